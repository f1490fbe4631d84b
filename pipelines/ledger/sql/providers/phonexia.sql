-- Grain: one row per counter and snapshot in which it moved.
with snapshot_times as (
    select account, observed_at, count(property) = count(*) as is_whole
    from phonexia_consumptions
    group by account, observed_at
    union all
    select distinct account, observed_at, true from phonexia_empty_snapshots
),

snapshots as (
    select
        account,
        observed_at,
        lag(observed_at) over (partition by account order by observed_at) as previous_snapshot_at,
        min(case when is_whole then observed_at end) over (partition by account) as opened_at
    from snapshot_times
),

counters as (
    select
        account, observed_at, label_set, property,
        min(technology) as technology,
        min(position) as first_position,
        as_quantity(sum(null_on_overflow(consumption))) as total,
        min(observed_at) over (partition by account, label_set, property) as first_seen_at
    from phonexia_consumptions
    group by account, observed_at, label_set, property
),

-- A counter that is missing or unreadable for a while is compared with its last good value.
steps as (
    select
        account, observed_at, property, technology, first_position, total, first_seen_at,
        lag(total) over counter as previous_total,
        lag(observed_at) over counter as previous_at
    from counters
    where total is not null
    window counter as (partition by account, label_set, property order by observed_at)
),

-- A restart sets all of a server's counters to zero, so those that were last seen together vote on
-- it. One that has fallen far speaks for it. One that is near its old value speaks against it,
-- since after a restart it would hardly land there, and one that has not moved at all rules it out.
votes as (
    select
        account, observed_at, previous_at,
        count(*) as voters,
        count(case when total * 2 < previous_total then 1 end) as halved,
        count(case when total * 10 < previous_total * 9 then 1 end) as fallen,
        count(
            case when total * 10 >= previous_total * 9 and total * 20 < previous_total * 21 then 1 end
        ) as near,
        count(
            case when total * 10 >= previous_total * 9 and total * 2 < previous_total * 3 then 1 end
        ) as not_far,
        count(case when total = previous_total then 1 end) as unmoved,
        sum(total) < sum(previous_total) as has_shrunk
    from steps
    where previous_total > 0
    group by account, observed_at, previous_at
),

restarts as (
    select account, observed_at, max(previous_at) as happened_after
    from votes
    where unmoved = 0
        and (halved > 0 or fallen * 2 > voters)
        and fallen > case when has_shrunk then near else not_far end
    group by account, observed_at
),

-- Also for a counter that was missing when the restart showed.
since_restart as (
    select
        steps.account, steps.observed_at, property, technology, first_position, total,
        first_seen_at, previous_total, previous_at,
        max(happened_after) over (
            partition by steps.account order by steps.observed_at
            range between unbounded preceding and current row
        ) as last_restart_after
    from steps
    left join restarts
        on restarts.account = steps.account and restarts.observed_at = steps.observed_at
),

rises as (
    select
        step.account, step.observed_at, property, technology, first_position,
        coalesce(previous_at, previous_snapshot_at) as since,
        case
            when previous_at <= last_restart_after then total
            -- This counter alone was set back to zero.
            when total * 10 <= previous_total and total >= 0 then total
            -- Any other fall is a correction, and counts as negative usage.
            when previous_total is not null then total - previous_total
            -- A counter that a whole snapshot lacked began at zero. Any other is an opening balance.
            when first_seen_at > opened_at then total
        end as rise
    from since_restart as step
    join snapshots
        on snapshots.account = step.account and snapshots.observed_at = step.observed_at
)

select
    account,
    position_id(observed_at, first_position) as record_id,
    since as period_start,
    observed_at as period_end,
    observed_at as recorded_at,
    local_date(observed_at) as usage_date,
    technology as product,
    cast(null as text) as subject,
    cast(null as text) as subject_name,
    case
        when property = 'processed_audio_length' then 'processed_audio' else snake_case(property)
    end as meter,
    as_quantity(rise) as quantity,
    case when property = 'processed_audio_length' then 'seconds' else 'units' end as unit,
    as_cost(null) as reported_cost,
    as_amount(null) as reported_amount,
    cast(null as text) as reported_currency,
    false as is_included
from rises
where rise <> 0

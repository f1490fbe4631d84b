-- Grain: one row per day, project, line item and key for money, and per endpoint and meter for usage.
with meters as (
    select 'hours' as meter, 'hours' as unit
    union all select 'agent_hours', 'hours'
    union all select 'tokens_in', 'tokens'
    union all select 'tokens_out', 'tokens'
    union all select 'tts_characters', 'characters'
    union all select 'requests', 'requests'
),

amounts as (
    select
        account, starting_at, project_id,
        as_cost(null_if_overflows_cost(dollars)) as total, as_cost(null) as part
    from deepgram_billing_totals
    union all
    select account, starting_at, project_id, as_cost(null), as_cost(null_if_overflows_cost(dollars))
    from deepgram_billing
),

days as (
    select
        account, starting_at, project_id,
        as_cost(sum(coalesce(total, as_cost(0))) - sum(coalesce(part, as_cost(0)))) as remainder,
        count(total) as totals,
        count(total) + count(part) as amounts
    from amounts
    group by account, starting_at, project_id
),

lines as (
    select
        account, starting_at, project_id, position,
        grouping__line_item as product, grouping__accessor as subject,
        'spend' as meter, as_quantity(null) as quantity, 'units' as unit,
        null_if_overflows_cost(dollars) as dollars, false as is_included, tag_columns
    from deepgram_billing
    where coalesce(dollars <> 0, true)
    union all
    select
        account, starting_at, project_id, 0, cast(null as text), cast(null as text),
        'other', as_quantity(null), 'units', remainder, false, cast(null as text) as tag_columns
    from days
    where totals > 0 and remainder <> 0
    union all
    select
        used.account, used.starting_at, used.project_id, position, grouping__endpoint,
        cast(null as text), meter,
        case meter
            when 'hours' then as_quantity(hours)
            when 'agent_hours' then as_quantity(agent_hours)
            when 'tokens_in' then as_quantity(null_on_overflow(tokens_in))
            when 'tokens_out' then as_quantity(null_on_overflow(tokens_out))
            when 'tts_characters' then as_quantity(null_on_overflow(tts_characters))
            when 'requests' then as_quantity(null_on_overflow(requests))
        end,
        unit, as_cost(null), coalesce(days.amounts > 0, false), tag_columns
    from deepgram_usage as used
    cross join meters
    left join days
        on days.account = used.account
        and days.starting_at = used.starting_at
        and days.project_id = used.project_id
)

select
    line.account,
    concat(project_id, '/', position_id(starting_at, position)) as record_id,
    starting_at as period_start,
    starting_at + interval '24' hour as period_end,
    starting_at as recorded_at,
    day_in_utc(starting_at) as usage_date,
    product,
    subject,
    case
        when subject is not null and project.name is not null
            then concat(project.name, ' (key ', substring(subject, 1, 8), ')')
    end as subject_name,
    meter,
    quantity,
    unit,
    as_cost(dollars) as reported_cost,
    as_amount(dollars) as reported_amount,
    'USD' as reported_currency,
    is_included,
    tag_columns
from lines as line
left join deepgram_projects as project
    on project.account = line.account and project.id = line.project_id
where quantity <> 0 or meter in ('spend', 'other');

-- What the raw tables say was charged, which the ledger is tied to.
with amounts as (
    select account, project_id, starting_at, dollars, true as is_total from deepgram_billing_totals
    union all
    select account, project_id, starting_at, dollars, false from deepgram_billing
)

select
    starting_at as recorded_at,
    cast(coalesce(sum(case when is_total then dollars end), sum(dollars)) as decimal(38, 18)) as cost,
    0 as records
from amounts
where not overflows_cost(dollars)
group by account, project_id, starting_at

-- Grain: one row per account or watched source.
-- It has no outer join, since a reader's settings decide what ClickHouse gives for a missing row.
with runs as (
    select
        provider, account, status, error, finished_at,
        -- A run that was interrupted says nothing of the account.
        row_number() over (
            partition by provider, account
            order by case when status = 'interrupted' then 1 else 0 end, finished_at desc
        ) as recency
    from sync_runs
),

days as (
    select
        provider, account, utc_day, status,
        min(case when status = 'differing' then utc_day end)
            over (partition by provider, account) as first_differing
    from reconciliations
),

facts as (
    select
        provider, account, 'feed' as fact, read_until as moment, cast(null as date) as tied_day,
        cast(null as text) as cause
    from sync_cursors
    union all
    select provider, account, status, finished_at, cast(null as date), error from runs where recency = 1
    union all
    select provider, account, 'tied', cast(null as timestamptz), utc_day, cast(null as text)
    from days
    where status in ('tied', 'repaired') and (first_differing is null or utc_day < first_differing)
    union all
    select
        provider, account, case when retired_at is null then 'refused' else 'retired' end,
        cast(null as timestamptz), cast(null as date), cast(null as text)
    from account_states
    where retired_at is not null or same_as is not null
),

accounts as (
    select
        provider as its_provider,
        account as its_account,
        count(case when fact = 'retired' then 1 end) as retirements,
        max(case when fact = 'failed' then cause end) as failure,
        -- An account is read as far as its slowest feed.
        case when count(case when fact = 'feed' and moment is null then 1 end) = 0
            then min(case when fact = 'feed' then moment end)
        end as reach,
        max(tied_day) as last_tied_day,
        max(case when fact in ('ok', 'failed', 'interrupted') then moment end) as ran_at
    from facts
    group by provider, account
    -- A name that was refused before it loaded anything is no account.
    having count(case when fact = 'refused' then 1 end) = 0
        or count(case when fact = 'feed' then 1 end) > 0
),

inputs as (
    select
        its_provider, its_account, retirements, failure, reach, last_tied_day, ran_at,
        reach + interval 'STALE_AFTER' second as due_at,
        case when reach is null then 1 else 0 end as never_read
    from accounts
    union all
    select
        'files', source, case when retired_at is null then 0 else 1 end, error, read_until,
        cast(null as date), cast(null as timestamptz), stale_at, 0
    from watched_sources
),

troubles as (
    select 1 as one from ledger_state where stale_from is not null or unsplit_days is not null
    union all
    select 1 from account_changes where finished_at is null
    union all
    select 1 from account_states where doubled_at is not null and same_as is not null
),

behind as (
    select count(*) as causes from troubles
)

select
    cast(its_provider as text) as provider,
    cast(its_account as text) as account,
    cast(
        case
            when retirements > 0 then 'retired'
            when failure is not null then 'failing'
            when never_read = 1 or due_at < current_timestamp then 'stale'
            else 'ok'
        end as text
    ) as state,
    reach as read_until,
    last_tied_day as proven_through,
    cast(failure as text) as last_error,
    cast(causes > 0 as boolean) as ledger_behind,
    ran_at as last_run_at,
    due_at as stale_at
from inputs
cross join behind

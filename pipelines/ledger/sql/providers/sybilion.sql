-- Grain: one row per billed event.
with events as (
    select
        account, id, created_at, endpoint, units, tag_columns,
        -- The limit is that of overflows_cost, in cents. Not / 100, which is floating point in DuckDB.
        case when abs(eur_cents_charged) < 100000000000 then
            cast(eur_cents_charged as decimal(28, 10)) * cast('0.01' as decimal(3, 2))
        end as euros
    from sybilion_usage_events
)

select
    account,
    cast(id as text) as record_id,
    created_at as period_start,
    created_at as period_end,
    created_at as recorded_at,
    local_date(created_at) as usage_date,
    endpoint as product,
    cast(null as text) as subject,
    cast(null as text) as subject_name,
    'billed_units' as meter,
    as_quantity(null_on_overflow(units)) as quantity,
    'units' as unit,
    as_cost(euros) as reported_cost,
    as_amount(euros) as reported_amount,
    'EUR' as reported_currency,
    false as is_included,
    tag_columns
from events;

-- What the raw tables say was charged, which the ledger is tied to.
select
    created_at as recorded_at,
    case when abs(eur_cents_charged) < 100000000000 then
        cast(eur_cents_charged as decimal(28, 10)) * cast('0.01' as decimal(3, 2))
    end as cost,
    1 as records
from sybilion_usage_events

-- Grain: one row per day, product, model, currency and meter. The cost is on one of the meters.
with meters as (
    select 'credits' as meter, 'credits' as unit, 'credits' as billing
    union all select 'billed_units', 'units', 'cost'
    union all select 'minutes', 'minutes', 'any'
    union all select 'usage_count', 'requests', 'any'
),

lines as (
    select
        account, starting_at, position, product_type, model, currency, meter, unit, billing, tag_columns,
        case meter
            when 'credits' then as_quantity(null_on_overflow(total_usage))
            when 'billed_units' then as_quantity(total_charge_count)
            when 'minutes' then as_quantity(total_minutes)
            when 'usage_count' then as_quantity(null_on_overflow(usage_count))
        end as quantity,
        case when billing = billed_in and currency is not null then null_if_overflows_cost(total_cost) end
            as line_cost
    from elevenlabs_usage
    cross join meters
    where billing = billed_in or billing = 'any'
)

select
    account,
    position_id(starting_at, position) as record_id,
    starting_at as period_start,
    starting_at + interval '24' hour as period_end,
    starting_at as recorded_at,
    day_in_utc(starting_at) as usage_date,
    product_type as product,
    model as subject,
    cast(null as text) as subject_name,
    meter,
    quantity,
    unit,
    as_cost(line_cost) as reported_cost,
    as_amount(line_cost) as reported_amount,
    upper(coalesce(currency, 'usd')) as reported_currency,
    billing = 'any' as is_included,
    tag_columns
from lines
where quantity <> 0 or line_cost <> 0;

-- What the raw tables say was charged, which the ledger is tied to.
select
    starting_at as recorded_at,
    cast(null_if_overflows_cost(total_cost) as decimal(38, 18)) as cost,
    0 as records
from elevenlabs_usage
where currency is not null

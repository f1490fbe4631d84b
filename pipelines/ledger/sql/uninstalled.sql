-- The mapping of a provider that is not installed. Grain: one row per row of daily_usage.
select
    account,
    concat('day/', cast(usage_date as text)) as record_id,
    local_midnight(usage_date) as period_start,
    local_midnight(usage_date) + interval '24' hour as period_end,
    as_stored_time(local_midnight(usage_date)) as recorded_at,
    usage_date, product, subject, subject_name, meter, quantity, unit,
    as_cost(cost) as reported_cost,
    as_amount(cost) as reported_amount,
    currency as reported_currency,
    false as is_included,
    cost_basis as reported_basis,
    charge_type as reported_charge_type,
    customer as reported_customer,
    tag_columns
from daily_usage
where provider = $provider

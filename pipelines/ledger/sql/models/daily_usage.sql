-- usage_records by day.
-- grain: usage_date, provider, account, product, subject, meter, unit, currency, cost_basis, customer, charge_type
-- inputs: usage_records
-- tie-out: raw tables
-- stored as: table
select
    usage_date,
    provider,
    account,
    product,
    subject,
    max(subject_name) as subject_name,
    meter,
    as_quantity(sum(quantity)) as quantity,
    unit,
    as_cost(sum(cost)) as cost,
    currency,
    cost_basis,
    as_amount(sum(reporting_cost)) as reporting_cost,
    $reporting_currency as reporting_currency,
    max(fx_rate_date) as fx_rate_date,
    count(*) as record_count,  -- How many rows of usage_records this adds up.
    customer,
    charge_type,
    tag_columns
from usage_records
group by
    usage_date, provider, account, product, subject, meter, unit, currency, cost_basis, customer,
    charge_type, tag_columns

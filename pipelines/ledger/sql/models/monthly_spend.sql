-- Spend by calendar month.
-- grain: usage_month, provider, account, product, subject, currency, cost_basis, customer, charge_type
-- inputs: daily_usage
-- tie-out: cost = sum(cost), reporting_cost = sum(reporting_cost), record_count = sum(record_count)
-- stored as: view
select
    month_of(usage_date) as usage_month,  -- The first day of the month.
    provider,
    account,
    product,
    subject,
    max(subject_name) as subject_name,
    as_cost(sum(cost)) as cost,
    currency,
    cost_basis,
    as_amount(sum(reporting_cost)) as reporting_cost,
    reporting_currency,
    cast(sum(record_count) as bigint) as record_count,
    customer,
    charge_type,
    tag_columns
from daily_usage
group by
    month_of(usage_date),
    provider, account, product, subject, currency, cost_basis, reporting_currency, customer,
    charge_type, tag_columns

-- What each customer cost, with shared cost split. It adds up to the ledger.
-- grain: usage_date, provider, account, product, customer, method, split_by, charge_type
-- inputs: daily_usage, shared_costs, shared_parts
-- tie-out: reporting_cost = sum(reporting_cost)
-- stored as: view
with left_over as (
    select usage_date, provider, account, product, charge_type, reporting_cost
    from daily_usage where customer is null
    union all
    select usage_date, provider, account, product, charge_type, as_amount(-reporting_cost)
    from shared_costs
    union all
    select usage_date, provider, account, product, charge_type, reporting_cost
    from shared_parts where customer is null
)

-- Each part has the same types, or PostgreSQL would apply a query's filter only to their union.
select
    usage_date,
    cast(provider as text) as provider,
    cast(account as text) as account,
    cast(product as text) as product,
    cast(customer as text) as customer,  -- Who bears the cost. Null for what is unassigned.
    as_amount(sum(reporting_cost)) as reporting_cost,
    cast('direct' as text) as method,  -- direct, unassigned, or how it was split: usage, cost, even or shares.
    cast(null as text) as split_by,  -- The measure that split it, such as calls/seconds.
    cast(charge_type as text) as charge_type
from daily_usage
where customer is not null and reporting_cost <> 0
group by usage_date, provider, account, product, customer, charge_type
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(product as text),
    cast(customer as text), as_amount(reporting_cost), cast(method as text), cast(split_by as text),
    cast(charge_type as text)
from shared_parts
where customer is not null
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(product as text),
    cast(null as text), as_amount(sum(reporting_cost)), cast('unassigned' as text), cast(null as text),
    cast(charge_type as text)
from left_over
group by usage_date, provider, account, product, charge_type
having sum(left_over.reporting_cost) <> 0

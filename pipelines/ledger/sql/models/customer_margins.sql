-- What each customer earned and cost in a calendar month, in the reporting currency.
-- grain: usage_month, customer
-- inputs: customer_days
-- tie-out: reporting_cost = sum(direct_cost + shared_cost)
-- stored as: view
with months as (
    select
        month_of(usage_date) as usage_month,
        customer,
        sum(unconverted) as unconverted,
        cast(coalesce(sum(revenue), 0) as decimal(36, 18)) as revenue,
        cast(coalesce(sum(case when origin = 'direct' then reporting_cost end), 0) as decimal(36, 18))
            as direct_cost,
        cast(coalesce(sum(case when origin = 'shared' then reporting_cost end), 0) as decimal(36, 18))
            as shared_cost
    from customer_days
    group by month_of(usage_date), customer
)

select
    cast(usage_month as date) as usage_month,  -- The first day of the month.
    cast(customer as text) as customer,  -- Null for the cost and the revenue that no customer has.
    as_amount(case when unconverted = 0 then revenue end) as revenue,  -- Null if some has no exchange rate.
    as_amount(direct_cost) as direct_cost,  -- Of usage that is the customer's own.
    as_amount(shared_cost) as shared_cost,  -- The customer's part of all other cost.
    as_amount(case when unconverted = 0 then revenue - direct_cost - shared_cost end) as margin  -- Revenue less both costs.
from months
where customer is not null or unconverted > 0 or revenue <> 0 or shared_cost <> 0

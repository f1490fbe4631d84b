-- Spend as the books have it. A later change to a closed month is booked in the next open one.
-- grain: booked_month, usage_month, provider, account, product, customer, charge_type
-- inputs: customer_costs, closed_months, closed_bookings, open_adjustments
-- tie-out: reporting_cost = sum(reporting_cost)
-- stored as: view
with booked as (
    select
        booked_month, usage_month, provider, account, product, customer, charge_type,
        reporting_cost, true as is_closed
    from closed_bookings
    union all
    select
        booked_month, usage_month, provider, account, product, customer, charge_type,
        reporting_cost, false
    from open_adjustments
    union all
    select
        month_of(usage_date), month_of(usage_date), provider, account, product, customer,
        charge_type, reporting_cost, false
    from customer_costs
    where month_of(usage_date) not in (select booked_month from closed_months)
)

select
    cast(booked_month as date) as booked_month,  -- The first day of the month whose books have it.
    cast(usage_month as date) as usage_month,  -- That of the month that it belongs to. In an adjustment, it is earlier.
    cast(provider as text) as provider,
    cast(account as text) as account,
    cast(product as text) as product,
    cast(customer as text) as customer,
    cast(charge_type as text) as charge_type,
    as_amount(sum(reporting_cost)) as reporting_cost,
    cast(is_closed as boolean) as is_closed  -- Whether booked_month is closed, so that the row stays as it is.
from booked
group by booked_month, usage_month, provider, account, product, customer, charge_type, is_closed
having sum(booked.reporting_cost) <> 0

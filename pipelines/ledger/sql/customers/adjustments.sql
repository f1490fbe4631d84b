-- The rows of open_adjustments: the ledger of some closed months, less all that was booked for them.
with both_sides as (
    select
        month_of(usage_date) as usage_month, provider, account, product, customer, charge_type,
        reporting_cost
    from customer_costs
    union all
    select usage_month, provider, account, product, customer, charge_type, as_amount(-reporting_cost)
    from closed_bookings
)

select
    $first_open as booked_month, cast(usage_month as date) as usage_month, provider, account, product,
    customer, charge_type, as_amount(sum(reporting_cost)) as reporting_cost
from both_sides
group by usage_month, provider, account, product, customer, charge_type
having sum(both_sides.reporting_cost) <> 0

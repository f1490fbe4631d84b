-- The rows of allocation_weights. Customers stand in a row, by name, and each takes the stretch
-- from share_before to share_until of a whole that is 1e18 long. So the shares leave no gap.
with weights as (
    select usage_date, split_by, customer, as_amount(sum(weight)) as weight
    from measured
    group by usage_date, split_by, customer
    -- A negative share would have the others pay more than the whole.
    having sum(measured.weight) > 0
),

whole_numbers as (
    select
        usage_date, split_by, customer, weight,
        to_fixed_point(cast(weight as decimal(37, 18))) as own
    from weights
),

running as (
    select
        usage_date, split_by, customer, weight, own,
        as_integer(sum(own) over (
            partition by usage_date, split_by order by in_byte_order(coalesce(customer, ''))
            rows between unbounded preceding and current row
        )) as so_far,
        as_integer(sum(own) over (partition by usage_date, split_by)) as everyones
    from whole_numbers
),

scaled as (
    select
        usage_date, split_by, customer, weight, own, so_far, everyones,
        as_integer(integer_divide(everyones, as_integer(1000000000000000000)) + 1) as divisor
    from running
)

select
    cast(usage_date as date) as usage_date,
    cast($measured_by as text) as measured_by,
    cast(split_by as text) as split_by,
    cast(customer as text) as customer,
    weight,
    as_share(so_far - own, everyones, divisor) as share_before,
    as_share(so_far, everyones, divisor) as share_until,
    cast(so_far = everyones as boolean) as is_last
from scaled

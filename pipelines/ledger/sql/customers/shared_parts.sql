-- Each customer's part of each shared cost.
-- A day's products stand in a row as the customers do, from units_before to units_until. A part is
-- the area where the two stretches cross, taken from its four corners. Each corner is rounded alike
-- for all who touch it, so the parts add up exactly, both by product and by customer.
select
    cost.usage_date, cost.provider, cost.account, cost.product, cost.charge_type, cost.method,
    cost.split_by, cost.measured_by, weight.customer,
    as_amount(
        cast(
            cast(cast(
                share_of(cost.units_until, weight.share_until) - share_of(cost.units_until, weight.share_before)
                - share_of(cost.units_before, weight.share_until) + share_of(cost.units_before, weight.share_before)
                as bigint
            ) as decimal(19, 0)) * cast(cost.unit as decimal(14, 10))
            as decimal(37, 18)
        ) + cast(case when weight.is_last then cost.remainder else 0 end as decimal(37, 18))
    ) as reporting_cost
from shared_costs as cost
join allocation_weights as weight
    on weight.usage_date = cost.measured_from
    and weight.measured_by = cost.measured_by
    and weight.split_by = cost.split_by

-- shared_costs without the products. A customer's part of one is the sum of its parts of those.
select
    usage_date, provider, account, cast(null as text) as product, charge_type, method, split_by,
    measured_by, measured_from,
    0 as units_before,
    cast(sum(units_until - units_before) as bigint) as units_until,
    max(unit) as unit,
    as_amount(sum(remainder)) as remainder
from shared_costs
group by usage_date, provider, account, charge_type, method, split_by, measured_by, measured_from

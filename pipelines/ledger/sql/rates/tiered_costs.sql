-- The rows of tiered_costs. A line costs what its month has come to after it, less what it had
-- before it. Each of those is rounded alike for both neighbours, so the month's total is exact.
with counted as (
    select
        usage_date, provider, account, record_id, meter, tiers, as_quantity(quantity) as quantity,
        as_quantity(sum(quantity) over (
            partition by account, month_of(usage_date), meter, coalesce(rate_product, '')
            order by usage_date, recorded_at, length(record_id), in_byte_order(record_id)
            rows between unbounded preceding and current row
        )) as used_after
    from rated_lines
    where meter in ($meters) and numerator is not null and quantity is not null
        and reported_cost is null and not coalesce(is_included, false)
),

by_tier as (
    select
        line.usage_date, line.provider, line.account, line.record_id, line.meter,
        tier.numerator, tier.denominator, tier.quantity_limit,
        within_tier(line.used_after, tier.from_quantity, tier.until_quantity) as after_line,
        within_tier(line.used_after - line.quantity, tier.from_quantity, tier.until_quantity)
            as before_line
    from counted as line
    join rate_tiers as tier on tier.tiers = line.tiers
    where $days
),

parts as (
    select
        usage_date, provider, account, record_id, meter,
        case
            when after_line = before_line then as_amount(0)
            when abs(after_line) < quantity_limit and abs(before_line) < quantity_limit then as_amount(
                multiply_by_fraction(after_line, numerator, denominator)
                - multiply_by_fraction(before_line, numerator, denominator)
            )
        end as cost
    from by_tier
)

select usage_date, provider, account, record_id, meter, as_amount(sum(cost)) as cost
from parts
group by usage_date, provider, account, record_id, meter
having count(parts.cost) = count(*)

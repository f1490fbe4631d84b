-- What customer_costs gives without its products, which takes far fewer rows, and the revenue.
-- It has no grain: add it up.
select
    usage_date, provider, account, customer, charge_type,
    case when customer is null then 'shared' else 'direct' end as origin,
    reporting_cost, as_amount(null) as revenue, 0 as unconverted
from daily_usage
where reporting_cost <> 0
union all
select
    usage_date, provider, account, cast(null as text), charge_type, 'shared',
    as_amount(-reporting_cost), as_amount(null), 0
from shared_costs
union all
select usage_date, provider, account, customer, charge_type, 'shared', reporting_cost, as_amount(null), 0
from pooled_parts
union all
select
    usage_date, provider, account, customer, cast(null as text), 'revenue', as_amount(null),
    reporting_revenue, case when reporting_revenue is null then 1 else 0 end
from daily_revenue

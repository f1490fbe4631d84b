-- What customer_costs gives without its products, which takes far fewer rows, and the revenue.
-- It has no grain: add it up. Each part has the same types, for the same reason as there.
select
    usage_date, cast(provider as text) as provider, cast(account as text) as account,
    cast(customer as text) as customer, cast(charge_type as text) as charge_type,
    cast(case when customer is null then 'shared' else 'direct' end as text) as origin,
    as_amount(reporting_cost) as reporting_cost, as_amount(null) as revenue, 0 as unconverted
from daily_usage
where reporting_cost <> 0
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(null as text),
    cast(charge_type as text), cast('shared' as text), as_amount(-reporting_cost), as_amount(null), 0
from shared_costs
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(customer as text),
    cast(charge_type as text), cast('shared' as text), as_amount(reporting_cost), as_amount(null), 0
from pooled_parts
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(customer as text),
    cast(null as text), cast('revenue' as text), as_amount(null), as_amount(reporting_revenue),
    case when reporting_revenue is null then 1 else 0 end
from daily_revenue

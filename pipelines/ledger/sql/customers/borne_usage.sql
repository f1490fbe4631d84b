-- daily_usage as its customers bear it. It has no grain: add it up. Cost is shared by product, so
-- a product's day that is shared loses its details, such as its meters.
select
    used.usage_date, cast(used.provider as text) as provider, cast(used.account as text) as account,
    cast(used.product as text) as product, cast(used.customer as text) as customer,
    cast(used.charge_type as text) as charge_type,
    cast(case when used.customer is null then 'shared' else 'direct' end as text) as origin,
    as_amount(used.reporting_cost) as reporting_cost, as_amount(used.cost) as cost,
    used.record_count, $details
from daily_usage as used
left join (
    select distinct
        usage_date as shared_on, provider as its_provider, account as its_account,
        coalesce(product, '') as its_product, charge_type as its_charge_type
    from shared_products
) as shared
    on shared_on = used.usage_date and its_provider = used.provider and its_account = used.account
    and its_product = coalesce(used.product, '') and its_charge_type = used.charge_type
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(product as text),
    cast(null as text), cast(charge_type as text), cast('shared' as text),
    as_amount(-reporting_cost), as_amount(0), cast(0 as bigint), $no_details
from shared_costs
union all
select
    usage_date, cast(provider as text), cast(account as text), cast(product as text),
    cast(customer as text), cast(charge_type as text), cast('shared' as text),
    as_amount(reporting_cost), as_amount(0), cast(0 as bigint), $no_details
from parts

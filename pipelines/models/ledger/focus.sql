-- FOCUS 1.2, with 1.4's two provider columns. Grain: one row per priced row of usage_records.
-- It runs in DuckDB only.
with priced as (
    select
        provider, account, record_id, product, subject, meter, unit, cost, currency, cost_basis,
        reporting_cost, reporting_currency, recorded_at, customer,
        coalesce(list_cost, cost) as list_cost,
        -- A unit price is never negative, so a refund is of a negative quantity.
        case
            when quantity = 0 and coalesce(list_cost, cost) <> 0 then null
            when coalesce(list_cost, cost) < 0 then -abs(quantity)
            when coalesce(list_cost, cost) > 0 then abs(quantity)
            else quantity
        end as consumed,
        regexp_extract(coalesce(pricing_unit, unit), '^[0-9]+ ') as pricing_block,
        regexp_replace(coalesce(pricing_unit, unit), '^[0-9]+ ', '') as pricing_noun,
        -- FOCUS times are whole seconds, and a period's end is the first one after it.
        date_trunc('second', least(period_start, period_end)) as charge_start,
        date_trunc('second', period_end + interval '999999' microsecond) as rounded_end,
        cast(month_of(usage_date) as timestamp) as billing_month,
        -- A whole day's total keeps its UTC date, and so its billing period is in UTC too.
        period_start = cast(usage_date as timestamp) at time zone 'UTC'
            and period_end = period_start + interval '24' hour as is_utc_day
    from usage_records
    where cost is not null
),

charges as (
    select
        priced.*,
        coalesce(vendor, provider) as vendor,
        vendors.name is null as is_other_bill,
        concat(provider, '/', coalesce(nullif(product, ''), 'all'), '/', meter) as sku,
        billing_month + interval '1' month as next_month,
        approximate_quotient(
            consumed,
            coalesce(try_cast(pricing_block as double), 1)
            * case when unit = 'seconds' and pricing_noun = 'minutes' then 60
                when unit = 'seconds' and pricing_noun = 'hours' then 3600 else 1 end
        ) as pricing_quantity
    from priced
    left join vendors on vendors.name = priced.provider
)

select
    cost as "BilledCost",
    concat(provider, '/', account) as "BillingAccountId",
    account as "BillingAccountName",
    'API account' as "BillingAccountType",
    currency as "BillingCurrency",
    case when is_utc_day then next_month at time zone 'UTC' else local_midnight(next_month) end
        as "BillingPeriodEnd",
    case when is_utc_day then billing_month at time zone 'UTC' else local_midnight(billing_month) end
        as "BillingPeriodStart",
    -- Usage must have a quantity, and none may be made up.
    case when consumed is null then 'Adjustment' else 'Usage' end as "ChargeCategory",
    cast(null as text) as "ChargeClass",
    concat(vendor, ' ', coalesce(nullif(product, ''), 'usage'), ': ', meter) as "ChargeDescription",
    'Usage-Based' as "ChargeFrequency",
    greatest(rounded_end, charge_start + interval '1' second) as "ChargePeriodEnd",
    charge_start as "ChargePeriodStart",
    consumed as "ConsumedQuantity",
    case when consumed is not null then focus_unit(unit) end as "ConsumedUnit",
    cost as "ContractedCost",
    cost as "EffectiveCost",
    vendor as "HostProviderName",
    cast(null as text) as "InvoiceId",
    vendor as "InvoiceIssuerName",
    list_cost as "ListCost",
    pricing_quantity as "PricingQuantity",
    case when consumed is not null then concat(pricing_block, focus_unit(pricing_noun)) end
        as "PricingUnit",
    vendor as "ProviderName",
    vendor as "PublisherName",
    case when is_other_bill then 'Other' else 'AI and Machine Learning' end as "ServiceCategory",
    case when is_other_bill then coalesce(product, vendor) else vendor end as "ServiceName",
    vendor as "ServiceProviderName",
    case when is_other_bill then 'Other (Other)' else 'Other (AI and Machine Learning)' end
        as "ServiceSubcategory",
    sku as "SkuId",
    meter as "SkuMeter",
    case when pricing_quantity = 0 then 0 else approximate_quotient(list_cost, pricing_quantity) end
        as "ListUnitPrice",
    concat(sku, case when cost_basis = 'included' then '/included' else '/standard' end) as "SkuPriceId",
    cost_basis as "x_CostBasis",
    cost_basis = 'rate_card' as "x_IsEstimate",
    nullif(product, '') as "x_Product",
    record_id as "x_RecordId",
    reporting_cost as "x_ReportingCost",
    reporting_currency as "x_ReportingCurrency",
    subject as "x_Subject",
    date_trunc('second', recorded_at) as "x_RecordedAt",
    customer as "x_Customer"
from charges

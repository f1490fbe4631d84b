-- FOCUS 1.2, with 1.4's two provider columns. Grain: one row per priced row of usage_records.
with charges as (
    select
        provider, account, record_id, product, subject, subject_name, meter, cost, currency,
        cost_basis, reporting_cost, reporting_currency, fx_rate_date,
        coalesce(quantity, as_quantity(0)) as quantity,
        concat(upper(substring(provider, 1, 1)), substring(provider, 2)) as vendor,
        concat(upper(substring(unit, 1, 1)), substring(unit, 2)) as focus_unit,
        concat(provider, '/', coalesce(product, 'all'), '/', meter) as sku,
        -- FOCUS times are whole seconds, and a period's end is the first second after it.
        date_trunc('second', least(period_start, period_end)) as charge_start,
        greatest(
            date_trunc('second', least(period_start, period_end)) + interval '1' second,
            date_trunc('second', period_end)
        ) as charge_end,
        month_of(usage_date) as billing_month
    from usage_records
    where cost is not null
)

select
    cost as "BilledCost",
    concat(provider, '/', account) as "BillingAccountId",
    account as "BillingAccountName",
    'API account' as "BillingAccountType",
    currency as "BillingCurrency",
    local_midnight(month_of(cast(billing_month + interval '31' day as date))) as "BillingPeriodEnd",
    local_midnight(billing_month) as "BillingPeriodStart",
    case when cost < 0 then 'Credit' else 'Usage' end as "ChargeCategory",
    cast(null as text) as "ChargeClass",
    concat(vendor, ' ', coalesce(product, 'usage'), ': ', meter) as "ChargeDescription",
    case when cost < 0 then 'One-Time' else 'Usage-Based' end as "ChargeFrequency",
    charge_end as "ChargePeriodEnd",
    charge_start as "ChargePeriodStart",
    case when cost >= 0 then quantity end as "ConsumedQuantity",
    case when cost >= 0 then focus_unit end as "ConsumedUnit",
    cost as "ContractedCost",
    cost as "EffectiveCost",
    vendor as "HostProviderName",
    cast(null as text) as "InvoiceId",
    vendor as "InvoiceIssuerName",
    cost as "ListCost",
    quantity as "PricingQuantity",
    focus_unit as "PricingUnit",
    vendor as "ProviderName",
    vendor as "PublisherName",
    'AI and Machine Learning' as "ServiceCategory",
    vendor as "ServiceName",
    vendor as "ServiceProviderName",
    'Other (AI and Machine Learning)' as "ServiceSubcategory",
    sku as "SkuId",
    meter as "SkuMeter",
    cost_basis as "x_CostBasis",
    cost_basis = 'rate_card' as "x_IsEstimate",
    product as "x_Product",
    record_id as "x_RecordId",
    reporting_cost as "x_ReportingCost",
    reporting_currency as "x_ReportingCurrency",
    subject as "x_Subject"
from charges

-- FOCUS 1.2, with 1.4's two provider columns. Grain: one row per priced row of usage_records.
-- It runs in DuckDB only.
with priced as (
    select
        provider, account, record_id, product, subject, meter, unit, cost, currency, cost_basis,
        reporting_cost, reporting_currency, recorded_at, customer, invoice_id, billing_period_start,
        billing_period_end, charge_class, charge_frequency, invoice_issuer, billed_unit,
        coalesce(charge_type, 'usage') as charge_type,
        -- The ledger's cost may have more decimals.
        case when effective_cost <> as_amount(cost) then effective_cost end as other_effective_cost,
        coalesce(list_cost, cost) as list_cost,
        -- A unit price is never negative, so a refund is of a negative quantity.
        case
            when charge_type in ('tax', 'credit', 'adjustment') then null
            when quantity = 0 and coalesce(list_cost, cost) <> 0 then null
            when coalesce(list_cost, cost) < 0 then -abs(quantity)
            when coalesce(list_cost, cost) > 0 then abs(quantity)
            else quantity
        end as consumed,
        -- A bill's quantity is in its own unit already, also if that is 10 Hours.
        case when pricing_unit <> unit then regexp_extract(pricing_unit, '^[0-9]+ ') end as pricing_block,
        case when pricing_unit <> unit then regexp_replace(pricing_unit, '^[0-9]+ ', '') else unit end
            as pricing_noun,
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
        -- Usage must have a quantity, and none may be made up. What a cloud has said stands.
        case
            when charge_type = 'usage' and consumed is null and billing_period_start is null
                then 'Adjustment'
            else capitalized(charge_type)
        end as category,
        concat(provider, '/', coalesce(nullif(product, ''), 'all'), '/', meter) as sku,
        billing_month + interval '1' month as next_month,
        approximate_quotient(
            consumed,
            coalesce(try_cast(pricing_block as double), 1)
            * coalesce(seconds_in(pricing_noun) / seconds_in(unit), 1)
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
    case
        when billing_period_end > billing_period_start + interval '1' second then billing_period_end
        when billing_period_start is not null then billing_period_start + interval '1' month
        when is_utc_day then next_month at time zone 'UTC'
        else local_midnight(next_month)
    end as "BillingPeriodEnd",
    case
        when billing_period_start is not null then billing_period_start
        when is_utc_day then billing_month at time zone 'UTC'
        else local_midnight(billing_month)
    end as "BillingPeriodStart",
    category as "ChargeCategory",
    charge_class as "ChargeClass",
    concat(vendor, ' ', coalesce(nullif(product, ''), 'usage'), ': ', meter) as "ChargeDescription",
    coalesce(charge_frequency, case when charge_type = 'usage' then 'Usage-Based' else 'One-Time' end)
        as "ChargeFrequency",
    greatest(rounded_end, charge_start + interval '1' second) as "ChargePeriodEnd",
    charge_start as "ChargePeriodStart",
    case when category = 'Usage' then consumed end as "ConsumedQuantity",
    case when category = 'Usage' and consumed is not null then coalesce(billed_unit, focus_unit(unit)) end
        as "ConsumedUnit",
    cost as "ContractedCost",
    coalesce(as_cost(other_effective_cost), cost) as "EffectiveCost",
    vendor as "HostProviderName",
    invoice_id as "InvoiceId",
    coalesce(invoice_issuer, vendor) as "InvoiceIssuerName",
    list_cost as "ListCost",
    pricing_quantity as "PricingQuantity",
    case
        when consumed is null then null
        when billed_unit is not null and cost_basis <> 'rate_card' then billed_unit
        else concat(pricing_block, focus_unit(pricing_noun))
    end as "PricingUnit",
    vendor as "ProviderName",
    vendor as "PublisherName",
    case when is_other_bill then 'Other' else 'AI and Machine Learning' end as "ServiceCategory",
    case when is_other_bill then coalesce(product, vendor) else vendor end as "ServiceName",
    vendor as "ServiceProviderName",
    case when is_other_bill then 'Other (Other)' else 'Other (AI and Machine Learning)' end
        as "ServiceSubcategory",
    case when category <> 'Tax' then sku end as "SkuId",
    case when category <> 'Tax' then meter end as "SkuMeter",
    unit_price(list_cost, pricing_quantity) as "ListUnitPrice",
    case when category <> 'Tax'
        then concat(sku, case when cost_basis = 'included' then '/included' else '/standard' end)
    end as "SkuPriceId",
    cost_basis as "x_CostBasis",
    cost_basis = 'rate_card' as "x_IsEstimate",
    nullif(product, '') as "x_Product",
    record_id as "x_RecordId",
    reporting_cost as "x_ReportingCost",
    reporting_currency as "x_ReportingCurrency",
    subject as "x_Subject",
    date_trunc('second', recorded_at) as "x_RecordedAt",
    customer as "x_Customer",
    cast(null as text) as "SkuPriceDetails",
    cast(null as text) as "CommitmentDiscountStatus",
    -- The ledger knows no other currency for a price than that of its cost.
    currency as "PricingCurrency",
    unit_price(cost, pricing_quantity) as "PricingCurrencyContractedUnitPrice",
    coalesce(as_cost(other_effective_cost), cost) as "PricingCurrencyEffectiveCost",
    unit_price(list_cost, pricing_quantity) as "PricingCurrencyListUnitPrice",
    charge_type as "x_ChargeType"
from charges

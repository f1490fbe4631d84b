-- The ledger, with a row for each provider record and meter.
-- grain: provider, account, record_id, meter
-- inputs: provider_lines, rate_card, fx_rates, customer_matches
-- tie-out: cost = sum(cost), reporting_cost = sum(reporting_cost), record_count = count(*)
-- stored as: view
with rated as (
    select
        line.provider, line.account, line.record_id, line.period_start, line.period_end,
        line.recorded_at, line.usage_date, line.product, line.subject, line.subject_name,
        line.meter, line.quantity, line.unit, line.reported_cost, line.reported_amount,
        line.reported_currency, line.is_included, line.reported_list_cost,
        line.reported_pricing_unit, line.reported_basis,
        line.reported_charge_type, line.invoice_id, line.billing_period_start,
        line.billing_period_end, line.effective_cost, line.charge_class, line.charge_frequency,
        line.invoice_issuer, line.billed_unit, line.reported_customer, line.tag_columns,
        case
            when abs(line.quantity) < coalesce(
                for_both.quantity_limit, for_account.quantity_limit, for_product.quantity_limit,
                for_any.quantity_limit
            ) then line.quantity
        end as rated_quantity,
        coalesce(for_both.numerator, for_account.numerator, for_product.numerator, for_any.numerator)
            as numerator,
        coalesce(
            for_both.denominator, for_account.denominator, for_product.denominator, for_any.denominator
        ) as denominator,
        coalesce(for_both.currency, for_account.currency, for_product.currency, for_any.currency)
            as rate_currency,
        coalesce(
            for_both.pricing_unit, for_account.pricing_unit, for_product.pricing_unit,
            for_any.pricing_unit, line.unit
        ) as rate_pricing_unit
    from provider_lines as line
    left join rate_card as for_both
        on for_both.provider = line.provider
        and for_both.meter = line.meter
        and for_both.only_account = lower(line.account)
        and for_both.product = lower(line.product)
        and line.usage_date >= for_both.valid_from and line.usage_date < for_both.valid_until
    left join (select * from rate_card where product is null) as for_account
        on for_account.provider = line.provider
        and for_account.meter = line.meter
        and for_account.only_account = lower(line.account)
        and line.usage_date >= for_account.valid_from and line.usage_date < for_account.valid_until
    left join (select * from rate_card where only_account is null) as for_product
        on for_product.provider = line.provider
        and for_product.meter = line.meter
        and for_product.product = lower(line.product)
        and line.usage_date >= for_product.valid_from and line.usage_date < for_product.valid_until
    left join (select * from rate_card where only_account is null and product is null) as for_any
        on for_any.provider = line.provider
        and for_any.meter = line.meter
        and line.usage_date >= for_any.valid_from and line.usage_date < for_any.valid_until
    where line.is_usage
),

costed as (
    select
        provider, account, record_id, period_start, period_end, recorded_at, usage_date,
        product, subject, subject_name, meter, quantity, unit, reported_list_cost, invoice_id,
        billing_period_start, billing_period_end, effective_cost, charge_class, charge_frequency,
        invoice_issuer, billed_unit, reported_customer, tag_columns,
        case
            when reported_charge_type is not null then reported_charge_type
            -- Money back for no usage. A remainder only evens out the lines beside it.
            when reported_amount < 0 and coalesce(quantity, 0) = 0 and meter <> 'other' then 'credit'
            else 'usage'
        end as charge_type,
        case
            when reported_cost is not null then reported_cost
            when is_included then as_cost(0)
            else as_cost(multiply_by_fraction(rated_quantity, numerator, denominator))
        end as cost,
        case
            when reported_cost is not null then reported_amount
            when is_included then as_amount(0)
            else as_amount(multiply_by_fraction(rated_quantity, numerator, denominator))
        end as amount,
        case
            when reported_cost is not null or is_included then reported_currency
            when rated_quantity is not null then rate_currency
        end as currency,
        case
            when reported_cost is not null then reported_basis
            when is_included then 'included'
            when rated_quantity is not null then 'rate_card'
            else 'unpriced'
        end as cost_basis,
        case
            when reported_cost is not null or is_included then reported_pricing_unit
            when rated_quantity is not null then rate_pricing_unit
        end as pricing_unit
    from rated
)

select
    costed.provider,  -- The provider's name, in lower case.
    costed.account,  -- The account's name in the settings, or in an imported bill.
    record_id,  -- Identifies the record within its provider and account.
    period_start,  -- When the usage began.
    period_end,  -- When the usage ended.
    costed.usage_date,  -- The day of recorded_at, in the ledger's time zone. A whole day's total keeps its UTC date.
    costed.product,  -- The model, endpoint or technology.
    costed.subject,  -- Whom or what it was for: a client reference, voice or business.
    costed.meter,  -- What was measured.
    as_quantity(quantity) as quantity,  -- How much was used, in unit.
    unit,  -- The unit of quantity. Never add up quantities of different meters.
    as_cost(cost) as cost,  -- In currency. Null if unknown, never zero.
    costed.currency,  -- The currency of cost.
    cost_basis,  -- reported, rate_card (an estimate), included (paid elsewhere) or unpriced.
    as_amount(
        case
            when costed.currency = $reporting_currency then amount
            else as_amount(multiply_by_fraction(amount, fx.numerator, fx.denominator))
        end
    ) as reporting_cost,  -- The cost in reporting_currency. Sum this one.
    cast($reporting_currency as text) as reporting_currency,  -- The currency of reporting_cost.
    cast(fx.rate_date as date) as fx_rate_date,  -- The day of the ECB rate used. Null if none was needed.
    costed.subject_name,  -- A readable name for subject, where the provider gives one.
    recorded_at,  -- The moment that decides usage_date. Filtering on it is fastest.
    as_cost(reported_list_cost) as list_cost,  -- What usage within a plan would have cost. Null if not known.
    pricing_unit,  -- What the price is quoted for, such as minutes or 1000000 tokens.
    cast(coalesce(reported_customer, matched.customer) as text) as customer,  -- Whom it was for, by its file or the customer rules. Null where neither says.
    cast(charge_type as text) as charge_type,  -- usage, purchase, tax, credit or adjustment.
    invoice_id,  -- The invoice that bills it. This and the later columns are null unless a bill gives them.
    billing_period_start,  -- When the period that bills it began. A late charge is dated before it.
    billing_period_end,  -- When that period ended.
    as_amount(effective_cost) as effective_cost,  -- In currency, with prepaid purchases spread over their use.
    charge_class,  -- Correction, if it corrects an earlier billing period.
    charge_frequency,  -- One-Time, Recurring or Usage-Based.
    invoice_issuer,  -- Who sends the invoice.
    billed_unit,  -- The unit as the bill spells it, such as GB.
    tag_columns
from costed
left join fx_rates as fx
    on fx.usage_date = costed.usage_date
    and fx.currency = costed.currency
    and fx.reporting_currency = $reporting_currency
left join customer_matches as matched
    on matched.usage_date = costed.usage_date
    and matched.provider = costed.provider
    and matched.account = costed.account
    and matched.product = coalesce(costed.product, '')
    and matched.subject = coalesce(costed.subject, '')
    and matched.subject_name = rule_key(costed.subject_name, $by_subject_name)
    and matched.meter = rule_key(costed.meter, $by_meter)
    and matched.tags = rule_key(tag_key(), $by_tags)

-- The ledger, with a row for each provider record and meter.
-- grain: provider, account, record_id, meter
-- inputs: rated_lines, fx_rates, customer_matches
-- tie-out: cost = sum(cost), reporting_cost = sum(reporting_cost), record_count = count(*)
-- stored as: view
with costed as (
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
            when tiered_cost is not null then as_cost(tiered_cost)
            else as_cost(multiply_by_fraction(rated_quantity, numerator, denominator))
        end as cost,
        case
            when reported_cost is not null then reported_amount
            when is_included then as_amount(0)
            when tiered_cost is not null then tiered_cost
            else as_amount(multiply_by_fraction(rated_quantity, numerator, denominator))
        end as amount,
        case
            when reported_cost is not null or is_included then reported_currency
            when rated_quantity is not null or tiered_cost is not null then rate_currency
        end as currency,
        case
            when reported_cost is not null then reported_basis
            when is_included then 'included'
            when rated_quantity is not null or tiered_cost is not null then 'rate_card'
            else 'unpriced'
        end as cost_basis,
        case
            when reported_cost is not null or is_included then reported_pricing_unit
            when rated_quantity is not null or tiered_cost is not null then rate_pricing_unit
        end as pricing_unit
    from rated_lines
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
    cost_basis,  -- reported, rate_card (an estimate), contract, included (paid elsewhere) or unpriced.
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

-- Each line of usage with the row of the rate card that holds for it.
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
    ) as rate_pricing_unit,
    case
        when for_both.numerator is not null then for_both.tiers
        when for_account.numerator is not null then for_account.tiers
        when for_product.numerator is not null then for_product.tiers
        else for_any.tiers
    end as tiers,
    case
        when for_both.numerator is not null then for_both.product
        when for_account.numerator is null then for_product.product
    end as rate_product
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

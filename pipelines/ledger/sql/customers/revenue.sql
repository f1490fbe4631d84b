-- The rows of daily_revenue. A line's customer and exchange rate are found as in usage_records.
with sales as (
    select
        line.usage_date, line.provider, line.account, line.product, line.revenue,
        coalesce(line.reported_customer, matched.customer) as customer,
        line.reported_currency as currency,
        case
            when line.reported_currency = $reporting_currency then line.revenue
            else as_amount(multiply_by_fraction(line.revenue, fx.numerator, fx.denominator))
        end as converted
    from provider_lines as line
    left join fx_rates as fx
        on fx.usage_date = line.usage_date
        and fx.currency = line.reported_currency
        and fx.reporting_currency = $reporting_currency
    left join customer_matches as matched
        on matched.usage_date = line.usage_date
        and matched.provider = line.provider
        and matched.account = line.account
        and matched.product = coalesce(line.product, '')
        and matched.subject = coalesce(line.subject, '')
        and matched.subject_name = rule_key(line.subject_name, $by_subject_name)
        and matched.meter = rule_key(line.meter, $by_meter)
        and matched.tags = rule_key(tag_key(), $by_tags)
    where line.revenue is not null
)

select
    usage_date, provider, account, product, customer, currency,
    as_amount(sum(revenue)) as revenue,
    as_amount(sum(converted)) as reporting_revenue
from sales
group by usage_date, provider, account, product, customer, currency

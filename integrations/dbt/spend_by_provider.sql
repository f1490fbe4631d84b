-- An example model: each provider's spend by month, and how far it can be trusted.
{{ config(materialized='table') }}

select
    usage_month,
    provider,
    reporting_currency,
    sum(reporting_cost) as spend,
    sum(case when cost_basis = 'rate_card' then reporting_cost else 0 end) as estimated_spend,
    -- sum() skips unknown costs, so say how many it skipped.
    sum(case when cost_basis = 'unpriced' then record_count else 0 end) as unpriced_records
from {{ source('usagehouse', 'monthly_spend') }}
group by usage_month, provider, reporting_currency

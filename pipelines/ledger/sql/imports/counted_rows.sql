-- The current rows that repeat nothing which an API has loaded. These are in the ledger.
with loaded as (
    select
        provider as api_provider, account as api_account, period_start as api_start,
        period_end as api_end
    from loaded_by_api
)
select line.*
from current_rows as line
left join loaded as api
    on api.api_provider = line.provider
    and api.api_account = line.account
    and line.ledger_period_start < api.api_end
    and (line.ledger_period_end > api.api_start or line.ledger_period_start >= api.api_start)
where api.api_end is null

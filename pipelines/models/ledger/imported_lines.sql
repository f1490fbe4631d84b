-- The mapping of every bill that came as a file. Grain: one row per row of the file.
with standing as (
    select distinct cast(import_id as bigint) as import_id from imports where undone_at is null
)

select
    line.provider,
    line.account,
    concat(
        'import/', cast(line.import_id as text), '/', cast(line.import_file as text), '/',
        cast(line.import_line as text)
    ) as record_id,
    line.ledger_period_start as period_start,
    line.ledger_period_end as period_end,
    line.ledger_recorded_at as recorded_at,
    coalesce(line.ledger_date, local_date(line.ledger_recorded_at)) as usage_date,
    line.ledger_product as product,
    line.ledger_subject as subject,
    line.ledger_subject_name as subject_name,
    line.ledger_meter as meter,
    as_quantity(line.ledger_quantity) as quantity,
    line.ledger_unit as unit,
    coalesce(as_cost(line.ledger_precise_cost), as_cost(line.ledger_cost)) as reported_cost,
    as_amount(line.ledger_cost) as reported_amount,
    line.ledger_currency as reported_currency,
    false as is_included,
    coalesce(line.ledger_cost_basis, 'reported') as reported_basis
from imported_rows as line
-- Rows count, and replace others, from the one commit that lists their import.
join standing as own on own.import_id = line.import_id
left join standing as successor on successor.import_id = line.replaced_by
left join loaded_by_api as api
    on api.provider = line.provider
    and api.account = line.account
    and line.ledger_period_start < api.period_end
    and (line.ledger_period_end > api.period_start or line.ledger_period_start >= api.period_start)
where successor.import_id is null and api.period_end is null

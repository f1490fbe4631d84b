-- The mapping of what contracts charge. Grain: one row per row of contract_charges.
select
    provider as provider,
    account, record_id, period_start, period_end,
    period_start as recorded_at,
    usage_date, product,
    cast(null as text) as subject,
    cast(null as text) as subject_name,
    meter,
    as_quantity(null) as quantity,
    cast('units' as text) as unit,
    as_cost(cost) as reported_cost,
    as_amount(cost) as reported_amount,
    currency as reported_currency,
    false as is_included,
    cast('contract' as text) as reported_basis,
    charge_type as reported_charge_type,
    cast(case meter when 'fee' then 'Recurring' else 'One-Time' end as text) as charge_frequency
from contract_charges;

-- What the ledger is tied to.
select cost, 1 as records from contract_charges where $days

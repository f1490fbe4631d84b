-- The mapping of every bill that came as a file. Grain: one row per row of the file.
with periods as (
    select import_id, import_file, period_start, max(period_end) as billed_until
    from imports
    group by import_id, import_file, period_start
)

select
    line.provider as provider,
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
    coalesce(line.ledger_currency, case when line.ledger_cost_basis = 'included' then $reporting_currency end)
        as reported_currency,
    coalesce(line.ledger_cost_basis = 'included', false) as is_included,
    as_cost(null_if_overflows_cost(line.ledger_list_cost)) as reported_list_cost,
    line.ledger_customer as reported_customer,
    as_amount(line.ledger_revenue) as revenue,
    line.ledger_meter is not null as is_usage,
    coalesce(line.ledger_cost_basis, 'reported') as reported_basis,
    -- These come from the cells as they were written, which every release has stored.
    coalesce(
        line.ledger_charge_type,
        charge_type_of(
            coalesce(
                line.x_charge_type, line.charge_category, line.line_item_line_item_type,
                line.line_item_line_item_type_field_7215bc, line.charge_type
            )
        )
    ) as reported_charge_type,
    filled(
        coalesce(
            line.ledger_invoice_id, line.invoice_id, line.bill_invoice_id,
            line.bill_invoice_id_field_13efd8
        )
    ) as invoice_id,
    case when line.ledger_billing_account is not null
            or (line.billed_cost is not null and line.billing_period_start is not null)
        then line.ledger_billed_at
    end as billing_period_start,
    case when line.ledger_billing_account is not null
            or (line.billed_cost is not null and line.billing_period_start is not null)
        then billing.billed_until
    end as billing_period_end,
    case
        when line.effective_cost = line.billed_cost then as_amount(line.ledger_cost)
        else coalesce(as_amount(line.ledger_effective_cost), as_written_amount(line.effective_cost))
    end as effective_cost,
    filled(line.charge_class) as charge_class,
    filled(line.charge_frequency) as charge_frequency,
    filled(
        coalesce(
            line.invoice_issuer_name, line.invoice_issuer, line.bill_invoicing_entity,
            line.bill_invoicing_entity_field_18446e
        )
    ) as invoice_issuer,
    case line.ledger_unit
        when lower(trim(line.consumed_unit)) then trim(line.consumed_unit)
        when lower(trim(line.pricing_unit)) then trim(line.pricing_unit)
        when lower(trim(line.pricing_unit_field_fc4e1a)) then trim(line.pricing_unit_field_fc4e1a)
        when lower(trim(line.unit_of_measure)) then trim(line.unit_of_measure)
        else filled(line.ledger_billed_unit)
    end as billed_unit,
    line.tag_columns
from counted_rows as line
left join periods as billing
    on billing.import_id = line.import_id
    and billing.import_file = line.import_file
    and billing.period_start = line.ledger_billed_at;

-- What the raw rows say was charged, which the ledger is tied to.
select
    case when ledger_cost_basis is null then ledger_cost end as cost,
    case when ledger_meter is null then 0 else 1 end as records,
    ledger_revenue as revenue
from counted_rows
where $in_days

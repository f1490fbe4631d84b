-- Grain: one row per day, project and line item. The usage reports describe the same activity.
select
    cost.account,
    position_id(cost.starting_at, cost.position) as record_id,
    cost.starting_at as period_start,
    cost.starting_at + interval '24' hour as period_end,
    cost.starting_at as recorded_at,
    day_in_utc(cost.starting_at) as usage_date,
    coalesce(cost.model, cost.line_item) as product,
    cost.project_id as subject,
    coalesce(project.name, cost.project_name) as subject_name,
    coalesce(cost.line_item, 'other') as meter,
    case
        when cost.quantity_unit = '1000_tokens' then as_quantity(
            cast(case when abs(cost.quantity) < 100000000000000 then cost.quantity end as decimal(33, 18))
            * cast(1000 as decimal(4, 0))
        )
        else as_quantity(null_on_overflow(cost.quantity))
    end as quantity,
    case
        when cost.quantity_unit = '1000_tokens' then 'tokens' else coalesce(cost.quantity_unit, 'units')
    end as unit,
    as_cost(null_if_overflows_cost(cost.amount__value)) as reported_cost,
    as_amount(null_if_overflows_cost(cost.amount__value)) as reported_amount,
    upper(coalesce(cost.amount__currency, 'usd')) as reported_currency,
    false as is_included,
    cost.tag_columns
from openai_costs as cost
left join openai_projects as project
    on project.account = cost.account and project.id = cost.project_id;

-- What the raw tables say was charged, which the ledger is tied to.
select
    starting_at as recorded_at,
    cast(null_if_overflows_cost(amount__value) as decimal(38, 18)) as cost,
    1 as records
from openai_costs

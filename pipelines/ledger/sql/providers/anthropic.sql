-- Grain: one row per day, workspace, model and meter, and one more for the priority tier's tokens.
with meters as (
    select 'uncached_input_tokens' as meter, 'tokens' as unit
    union all select 'cache_read_input_tokens', 'tokens'
    union all select 'cache_creation.ephemeral_5m_input_tokens', 'tokens'
    union all select 'cache_creation.ephemeral_1h_input_tokens', 'tokens'
    union all select 'output_tokens', 'tokens'
    union all select 'web_search', 'requests'
),

-- Adding both sides up together is their full outer join. Legacy cost has no model for a search.
sides as (
    select
        account, starting_at, workspace_id,
        case when cost_type = 'web_search' then cost_type else coalesce(model, cost_type) end as product,
        coalesce(token_type, cost_type, 'other') as meter,
        'billed' as tier,
        as_quantity(null) as quantity,
        -- The limit is that of overflows_cost, in cents.
        cast(case when abs(amount) < 100000000000 then amount end as decimal(30, 18))
            * cast('0.01' as decimal(3, 2)) as dollars,
        currency
    from anthropic_costs
    -- The zeros that fill out a priority group say nothing of the other tiers' cost.
    where not coalesce(service_tier = 'priority' and amount = 0, false)
    union all
    select
        account, starting_at, workspace_id,
        case when meter = 'web_search' then meter else coalesce(model, 'tokens') end,
        meter,
        case when service_tier = 'priority' and unit = 'tokens' then 'priority' else 'billed' end,
        as_quantity(null_on_overflow(
            case meter
                when 'uncached_input_tokens' then uncached_input_tokens
                when 'cache_read_input_tokens' then cache_read_input_tokens
                when 'cache_creation.ephemeral_5m_input_tokens' then cache_creation__ephemeral_5m_input_tokens
                when 'cache_creation.ephemeral_1h_input_tokens' then cache_creation__ephemeral_1h_input_tokens
                when 'output_tokens' then output_tokens
                when 'web_search' then server_tool_use__web_search_requests
            end
        )),
        cast(null as decimal(33, 20)),
        cast(null as text)
    from anthropic_usage
    cross join meters
),

lines as (
    select
        account, starting_at, workspace_id, product, meter, tier,
        nullif(as_quantity(sum(quantity)), 0) as quantity,
        null_if_overflows_cost(cast(sum(dollars) as decimal(38, 20))) as dollars,
        max(currency) as currency
    from sides
    group by account, starting_at, workspace_id, product, meter, tier
)

select
    line.account,
    concat(
        cast(microseconds(starting_at) as text), '/', coalesce(workspace_id, ''), '/',
        coalesce(product, ''), '/', tier
    ) as record_id,
    starting_at as period_start,
    starting_at + interval '24' hour as period_end,
    starting_at as recorded_at,
    day_in_utc(starting_at) as usage_date,
    product,
    workspace_id as subject,
    workspace.name as subject_name,
    line.meter,
    quantity,
    coalesce(meters.unit, 'units') as unit,
    as_cost(dollars) as reported_cost,
    as_amount(dollars) as reported_amount,
    upper(coalesce(currency, 'USD')) as reported_currency,
    -- A commitment that is billed elsewhere covers them.
    tier = 'priority' as is_included,
    case when meters.unit = 'tokens' then '1000000 tokens' else coalesce(meters.unit, 'units') end
        as reported_pricing_unit
from lines as line
left join meters on meters.meter = line.meter
left join anthropic_workspaces as workspace
    on workspace.account = line.account and workspace.id = line.workspace_id
where quantity <> 0 or dollars <> 0;

-- What the raw tables say was charged, which the ledger is tied to.
select
    starting_at as recorded_at,
    cast(case when abs(amount) < 100000000000 then amount end as decimal(30, 18))
        * cast('0.01' as decimal(3, 2)) as cost,
    0 as records
from anthropic_costs

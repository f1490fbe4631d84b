-- Grain: one row per record in the paged form, and per feature line in the cursor form.
with meters as (
    select 'call_minutes' as feature, 'call_time' as meter, 'seconds' as unit
    union all select 'stt_minutes', 'transcribed_audio', 'seconds'
    union all select 'api_requests', 'api_requests', 'requests'
    union all select 'tts_characters', 'tts_characters', 'characters'
    union all select 'llm_tokens', 'llm_tokens', 'tokens'
    union all select 'embedding_tokens', 'embedding_tokens', 'tokens'
),

lines as (
    select
        history.account,
        history.id,
        history.timestamp as recorded_at,
        history.business_id,
        history.tag_columns,
        coalesce(history.source_type, history.metric_type) as product,
        snake_case(coalesce(line.feature_key, history.metric_type)) as feature,
        coalesce(
            cast(line.quantity as decimal(38, 20)),
            -- Lower than null_on_overflow's limit, since minutes_to_seconds holds no more.
            case when abs(history.amount) < 100000000000000 then cast(history.amount as decimal(38, 20)) end
        ) as amount,
        line.list_path,
        line.type as line_type,
        case
            when line.type in ('PayAsYouGo', 'Overage') and not overflows_cost(line.total_usage)
                then line.total_usage
        end as billed,
        case
            when line.type = 'Included' and not overflows_cost(line.total_usage) then line.total_usage
        end as waived
    from iqra_usage_history as history
    left join iqra_usage_history__consumed_features as line
        on line.account = history.account and line.parent_id = history.id
    where line.list_path is not null or history.metric_type is not null or history.amount is not null
),

-- One call can use a feature twice: within the plan, then as overage.
numbered as (
    select
        account, id, recorded_at, business_id, product, feature, amount, line_type, billed, waived,
        tag_columns,
        row_number() over (partition by account, recorded_at, id, feature order by list_path) as nth
    from lines
)

select
    account,
    case when nth = 1 then id else concat(id, '/', cast(nth as text)) end as record_id,
    recorded_at as period_start,
    recorded_at as period_end,
    recorded_at,
    local_date(recorded_at) as usage_date,
    product,
    cast(business_id as text) as subject,
    cast(null as text) as subject_name,
    coalesce(meters.meter, numbered.feature) as meter,
    case
        when meters.unit = 'seconds' then minutes_to_seconds(amount) else as_quantity(amount)
    end as quantity,
    coalesce(meters.unit, 'units') as unit,
    as_cost(billed) as reported_cost,
    as_amount(billed) as reported_amount,
    'USD' as reported_currency,
    coalesce(line_type = 'Included', false) as is_included,
    as_cost(waived) as reported_list_cost,
    case
        when meters.unit = 'seconds' then 'minutes' else coalesce(meters.unit, 'units')
    end as reported_pricing_unit,
    tag_columns
from numbered
left join meters on meters.feature = numbered.feature;

-- What the raw tables say was charged, which the ledger is tied to.
select
    history.timestamp as recorded_at,
    case when line.type in ('PayAsYouGo', 'Overage') then
        cast(null_if_overflows_cost(line.total_usage) as decimal(38, 18))
    end as cost,
    case when line.list_path is null and history.amount is null then 0 else 1 end as records
from iqra_usage_history as history
left join iqra_usage_history__consumed_features as line
    on line.account = history.account and line.parent_id = history.id

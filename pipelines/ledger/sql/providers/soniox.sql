-- Grain: one row per log entry and meter that it used.
with meters as (
    select 'input_text' as meter, 'tokens' as unit
    union all select 'input_audio', 'tokens'
    union all select 'input_agent_text', 'tokens'
    union all select 'output_text', 'tokens'
    union all select 'output_audio', 'tokens'
    union all select 'input_audio_time', 'seconds'
    union all select 'output_audio_time', 'seconds'
    union all select 'session_time', 'seconds'
    union all select 'other', 'requests'
),

logs as (
    select
        account, uuid, start_time, end_time, model, client_reference_id, cost_usd, tag_columns,
        local_date(end_time) as usage_date,
        input_text_tokens, input_audio_tokens, output_text_tokens, output_audio_tokens,
        input_agent_text_tokens, input_audio_duration_ms, output_audio_duration_ms, duration_ms,
        input_text_cost_usd, input_audio_cost_usd, output_text_cost_usd, output_audio_cost_usd,
        input_agent_text_cost_usd, duration_cost_usd,
        coalesce(
            overflows_cost(cost_usd)
            or overflows_cost(input_text_cost_usd) or overflows_cost(input_audio_cost_usd)
            or overflows_cost(output_text_cost_usd) or overflows_cost(output_audio_cost_usd)
            or overflows_cost(input_agent_text_cost_usd) or overflows_cost(duration_cost_usd),
            false
        ) as overflows
    from soniox_usage_logs
),

reconciled as (
    select
        logs.*,
        case when not overflows then
            cost_usd
            - coalesce(input_text_cost_usd, 0) - coalesce(input_audio_cost_usd, 0)
            - coalesce(output_text_cost_usd, 0) - coalesce(output_audio_cost_usd, 0)
            - coalesce(input_agent_text_cost_usd, 0) - coalesce(duration_cost_usd, 0)
        end as residual
    from logs
),

lines as (
    select
        account, uuid, start_time, end_time, usage_date, model, client_reference_id, meter, unit,
        residual is not null as is_paid, tag_columns,
        case meter
            when 'input_text' then as_quantity(null_on_overflow(input_text_tokens))
            when 'input_audio' then as_quantity(null_on_overflow(input_audio_tokens))
            when 'input_agent_text' then as_quantity(null_on_overflow(input_agent_text_tokens))
            when 'output_text' then as_quantity(null_on_overflow(output_text_tokens))
            when 'output_audio' then as_quantity(null_on_overflow(output_audio_tokens))
            when 'input_audio_time' then milliseconds_to_seconds(null_on_overflow(input_audio_duration_ms))
            when 'output_audio_time' then milliseconds_to_seconds(null_on_overflow(output_audio_duration_ms))
            when 'session_time' then milliseconds_to_seconds(null_on_overflow(duration_ms))
            when 'other' then as_quantity(case when residual <> 0 or overflows then 1 else 0 end)
        end as quantity,
        case
            when overflows then null
            when meter = 'input_text' then input_text_cost_usd
            when meter = 'input_audio' then input_audio_cost_usd
            when meter = 'input_agent_text' then input_agent_text_cost_usd
            when meter = 'output_text' then output_text_cost_usd
            when meter = 'output_audio' then output_audio_cost_usd
            when meter = 'session_time' then duration_cost_usd
            when meter = 'other' then residual
        end as line_cost
    from reconciled
    cross join meters
)

select
    account,
    uuid as record_id,
    coalesce(start_time, end_time) as period_start,
    end_time as period_end,
    end_time as recorded_at,
    usage_date,
    model as product,
    nullif(client_reference_id, '') as subject,
    cast(null as text) as subject_name,
    meter,
    quantity,
    unit,
    as_cost(line_cost) as reported_cost,
    as_amount(line_cost) as reported_amount,
    'USD' as reported_currency,
    -- Audio time is paid for by the token. Another line with no cost of its own is paid on `other`.
    line_cost is null and (meter in ('input_audio_time', 'output_audio_time') or is_paid) as is_included,
    case when unit = 'tokens' then '1000000 tokens' else unit end as reported_pricing_unit,
    tag_columns
from lines
where quantity <> 0 or line_cost <> 0;

-- What the raw tables say was charged, which the ledger is tied to.
select
    end_time as recorded_at,
    case when not coalesce(
        overflows_cost(cost_usd)
        or overflows_cost(input_text_cost_usd) or overflows_cost(input_audio_cost_usd)
        or overflows_cost(output_text_cost_usd) or overflows_cost(output_audio_cost_usd)
        or overflows_cost(input_agent_text_cost_usd) or overflows_cost(duration_cost_usd),
        false
    ) then coalesce(
        cost_usd,
        coalesce(input_text_cost_usd, 0) + coalesce(input_audio_cost_usd, 0)
        + coalesce(output_text_cost_usd, 0) + coalesce(output_audio_cost_usd, 0)
        + coalesce(input_agent_text_cost_usd, 0) + coalesce(duration_cost_usd, 0)
    ) end as cost,
    0 as records
from soniox_usage_logs

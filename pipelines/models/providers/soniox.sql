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
        account, uuid, start_time, end_time, model, client_reference_id, cost_usd,
        local_date(end_time) as usage_date,
        input_text_tokens, input_audio_tokens, output_text_tokens, output_audio_tokens,
        input_agent_text_tokens, input_audio_duration_ms, output_audio_duration_ms, duration_ms,
        input_text_cost_usd, input_audio_cost_usd, output_text_cost_usd, output_audio_cost_usd,
        input_agent_text_cost_usd, duration_cost_usd,
        coalesce(
            is_too_dear(cost_usd)
            or is_too_dear(input_text_cost_usd) or is_too_dear(input_audio_cost_usd)
            or is_too_dear(output_text_cost_usd) or is_too_dear(output_audio_cost_usd)
            or is_too_dear(input_agent_text_cost_usd) or is_too_dear(duration_cost_usd),
            false
        ) as too_dear
    from soniox_usage_logs
),

reconciled as (
    select
        logs.*,
        case when not too_dear then
            cost_usd
            - coalesce(input_text_cost_usd, 0) - coalesce(input_audio_cost_usd, 0)
            - coalesce(output_text_cost_usd, 0) - coalesce(output_audio_cost_usd, 0)
            - coalesce(input_agent_text_cost_usd, 0) - coalesce(duration_cost_usd, 0)
        end as left_over
    from logs
),

lines as (
    select
        account, uuid, start_time, end_time, usage_date, model, client_reference_id, meter, unit,
        left_over is not null as is_paid,
        case meter
            when 'input_text' then as_quantity(countable(input_text_tokens))
            when 'input_audio' then as_quantity(countable(input_audio_tokens))
            when 'input_agent_text' then as_quantity(countable(input_agent_text_tokens))
            when 'output_text' then as_quantity(countable(output_text_tokens))
            when 'output_audio' then as_quantity(countable(output_audio_tokens))
            when 'input_audio_time' then milliseconds_to_seconds(countable(input_audio_duration_ms))
            when 'output_audio_time' then milliseconds_to_seconds(countable(output_audio_duration_ms))
            when 'session_time' then milliseconds_to_seconds(countable(duration_ms))
            when 'other' then as_quantity(case when left_over <> 0 or too_dear then 1 else 0 end)
        end as quantity,
        case
            when too_dear then null
            when meter = 'input_text' then input_text_cost_usd
            when meter = 'input_audio' then input_audio_cost_usd
            when meter = 'input_agent_text' then input_agent_text_cost_usd
            when meter = 'output_text' then output_text_cost_usd
            when meter = 'output_audio' then output_audio_cost_usd
            when meter = 'session_time' then duration_cost_usd
            when meter = 'other' then left_over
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
    line_cost is null and (meter in ('input_audio_time', 'output_audio_time') or is_paid) as is_included
from lines
where quantity <> 0 or line_cost <> 0

-- Grain: one row per hour, voice, model and key.
select
    bucket.account,
    position_id(bucket.starting_at, bucket.position) as record_id,
    bucket.starting_at as period_start,
    bucket.starting_at + interval '1' hour as period_end,
    bucket.starting_at as recorded_at,
    local_date(bucket.starting_at) as usage_date,
    bucket.model as product,
    bucket.voice_id as subject,
    coalesce(bucket.voice_name, voice.name) as subject_name,
    'generated_audio' as meter,
    minutes_to_seconds(bucket.minutes_used) as quantity,
    'seconds' as unit,
    as_cost(null) as reported_cost,
    as_amount(null) as reported_amount,
    cast(null as text) as reported_currency,
    false as is_included,
    bucket.tag_columns
from supertone_usage as bucket
left join supertone_voices as voice
    on voice.account = bucket.account and voice.voice_id = bucket.voice_id;

-- What the raw tables say was charged, which the ledger is tied to.
select starting_at as recorded_at, 0 as cost, 1 as records from supertone_usage

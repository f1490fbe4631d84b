-- Grain: one row per day, account or subaccount, and category of the set that does not overlap.
with flagged as (
    select
        account, starting_at, account_sid, position, product, usage_unit, includes_subaccounts,
        lower(category) as category, tag_columns,
        record.usage as used,
        null_if_overflows_cost(price) as price,
        coalesce(price_unit, max(price_unit) over whole_day) as price_unit,
        max(case when includes_subaccounts then 1 else 0 end) over whole_day as is_unsplit
    from twilio_usage_records as record
    window whole_day as (partition by account, starting_at)
),

-- Once a day is read with its subaccounts included, their own rows of that day count no more.
records as (select * from flagged where includes_subaccounts or is_unsplit = 0),

-- Each account's total less its categories, and with no account, the whole less those totals.
terms as (
    select account, starting_at, account_sid, price_unit, price, 1 as is_total
    from records where category = 'totalprice'
    union all
    select account, starting_at, account_sid, price_unit, -price, 0
    from records where product is not null
    union all
    select account, starting_at, cast(null as text), price_unit, null_if_overflows_cost(price), 1
    from twilio_totals where not equals_accounts
    union all
    select account, starting_at, cast(null as text), price_unit, -price, 0
    from records where category = 'totalprice'
),

lines as (
    select
        account, starting_at, account_sid, position, product, category as meter,
        case when category <> 'pv' then as_quantity(null_on_overflow(used)) end as quantity,
        coalesce(usage_unit, 'units') as unit,
        as_cost(price) as cost, as_amount(price) as amount, price_unit, tag_columns
    from records
    where product is not null and (used <> 0 or price <> 0)
    union all
    select
        account, starting_at, account_sid, 0, cast(null as text), 'other', as_quantity(null), 'units',
        as_cost(sum(price)), as_amount(sum(price)), max(price_unit), cast(null as text) as tag_columns
    from terms
    where price is not null
    group by account, starting_at, account_sid
    having sum(is_total) > 0 and sum(price) <> 0
)

select
    line.account,
    concat(coalesce(account_sid, 'all'), '/', position_id(starting_at, position)) as record_id,
    starting_at as period_start,
    starting_at + interval '24' hour as period_end,
    starting_at as recorded_at,
    day_in_utc(starting_at) as usage_date,
    product,
    account_sid as subject,
    named.name as subject_name,
    meter,
    quantity,
    unit,
    cost as reported_cost,
    amount as reported_amount,
    upper(coalesce(price_unit, 'usd')) as reported_currency,
    false as is_included,
    -- Rent and registrations, which are charged once or once a month.
    case when meter in ('phonenumbers', 'shortcodes', 'a2p-registration-fees') then 'purchase' end
        as reported_charge_type,
    tag_columns
from lines as line
left join twilio_accounts as named on named.account = line.account and named.id = line.account_sid;

-- What the raw tables say was charged, which the ledger is tied to.
with records as (
    select
        account, starting_at, account_sid, category, product, includes_subaccounts,
        null_if_overflows_cost(price) as price,
        max(case when includes_subaccounts then 1 else 0 end)
            over (partition by account, starting_at) as is_unsplit
    from twilio_usage_records
),

amounts as (
    select
        account, starting_at, as_amount(null) as whole,
        as_amount(sum(case when lower(category) = 'totalprice' then price end)) as stated,
        as_amount(sum(case when product is not null then price end)) as added
    from records
    where includes_subaccounts or is_unsplit = 0
    group by account, starting_at, account_sid
    union all
    select account, starting_at, null_if_overflows_cost(price), as_amount(null), as_amount(null)
    from twilio_totals where not equals_accounts
)

select
    starting_at as recorded_at,
    coalesce(sum(whole), sum(stated), 0) + coalesce(sum(case when stated is null then added end), 0)
        as cost,
    0 as records
from amounts
group by account, starting_at

-- Expanded into the models before they are rendered, so no engine needs to support macros.
-- The other files here replace those that SQLGlot cannot carry to their dialect.

create macro as_quantity(x) as cast(x as decimal(38, 18));

-- Every digit that a provider sends.
create macro as_cost(x) as cast(x as decimal(38, 28));

-- Room for large sums in any currency. Each mapping gives its cost in both types, because going
-- from that one to this is a 128-bit division that would take half of the ledger's time.
create macro as_amount(x) as cast(x as decimal(38, 18));

-- Raw tables hold larger values than these types do. Such a value is unknown to the ledger,
-- since a failed cast would stop every query.
create macro null_on_overflow(x) as case when abs(x) < 1000000000000000000 then x end;

-- For a measure in a column of another type. What is no plain number is unknown.
create macro as_number(x) as
    case when regexp_matches(cast(x as text), '^[-]?[0-9]{1,20}([.][0-9]+)?$')
        then cast(cast(x as text) as decimal(38, 18))
    end;

-- For a name in a column of decimals.
create macro as_numeral(x) as replace_all(cast(x as text), '[.]0*$', '');

-- For a cell of a bill, such as 0.25 or 2.5E-7.
create macro as_written_amount(x) as
    case
        when regexp_matches(x, '^[-+]?([0-9]{1,15}([.][0-9]{0,40})?|[.][0-9]{1,40})$')
            or regexp_matches(x, '^[-+]?[0-9]([.][0-9]{0,30})?[eE](-[0-9]{1,2}|[+]?0?[0-9]|[+]?1[0-4])$')
            then from_written(x)
    end;

create macro from_written(x) as cast(x as decimal(38, 18));

create macro filled(cell) as nullif(trim(cell), '');

create macro rule_key(value, is_used) as case when is_used = 'yes' then coalesce(value, '') else '' end;

create macro overflows_cost(cost) as abs(cost) >= 1000000000;

create macro null_if_overflows_cost(cost) as case when not overflows_cost(cost) then cost end;

-- Narrow casts before a product: some engines drop decimals to keep within 38 digits.
create macro minutes_to_seconds(x) as
    cast(cast(x as decimal(34, 20)) * cast(60 as decimal(2, 0)) as decimal(38, 18));

create macro milliseconds_to_seconds(x) as
    cast(cast(x as decimal(30, 10)) * cast('0.001' as decimal(4, 3)) as decimal(38, 18));

create macro scaled_quantity(x, scale) as
    as_quantity(
        cast(case when abs(x) < 100000000000000 then x end as decimal(26, 12))
        * cast(scale as decimal(10, 6))
    );

create macro as_integer(x) as cast(x as hugeint);

create macro integer_divide(a, b) as a // b;

-- x, which is not negative, in units of 1e-18.
create macro to_fixed_point(x) as
    as_integer(floor(x)) * as_integer(1000000000000000000)
    + as_integer(
        cast(x - cast(floor(x) as decimal(19, 0)) as decimal(19, 18))
        * cast(1000000000000000000 as decimal(19, 0))
    );

-- x * numerator / denominator, rounded once, half away from zero, at ten decimals.
-- In whole numbers, because dividing decimals is inexact in every engine, and a float in DuckDB.
create macro multiply_by_fraction(x, numerator, denominator) as
    cast(
        cast(
            integer_divide(
                to_fixed_point(cast(abs(x) as decimal(37, 18))) * as_integer(numerator)
                    + as_integer(denominator) * as_integer(50000000),
                as_integer(denominator) * as_integer(100000000)
            ) as decimal(26, 0)
        ) * case
            when x < 0 then cast('-0.0000000001' as decimal(11, 10))
            else cast('0.0000000001' as decimal(11, 10))
        end
        as decimal(38, 10)
    );

-- How much of a month's quantity lies in a tier. The first also takes what is below zero.
create macro within_tier(used, lowest, highest) as
    as_quantity(
        case
            when used > highest then highest - lowest
            when used < lowest and lowest > 0 then as_quantity(0)
            else used - lowest
        end
    );

-- units * share, where a whole share is 1e18, rounded half away from zero.
create macro share_of(units, share) as
    case when units = 0 then as_integer(0) else integer_divide(
        as_integer(units) * as_integer(share)
            + as_integer(case when units < 0 then -500000000000000000 else 500000000000000000 end),
        as_integer(1000000000000000000)
    ) end;

-- part / whole, where a whole share is 1e18. Both are first cut down to 18 digits.
create macro as_share(part, whole, divisor) as
    cast(
        integer_divide(
            integer_divide(part, divisor) * as_integer(1000000000000000000), integer_divide(whole, divisor)
        ) as bigint
    );

create macro in_byte_order(name) as name;

-- The pattern matches a quoted key, a colon and a value, and captures only the value.
create macro json_member(haystack, pattern) as regexp_extract(haystack, pattern, 1);

-- Of a JSON value that is a text, a number or a truth value.
create macro json_text(value) as
    case when substring(value, 1, 1) = '"' then from_json_string(value) else value end;

create macro from_json_string(value) as json_extract_string(value, '$');

create macro month_of(day) as cast(date_trunc('month', day) as date);

create macro day_in_utc(moment) as cast(moment at time zone 'UTC' as date);

-- zones.py writes to_wall_clock and from_wall_clock for the ledger's time zone.
create macro local_date(moment) as day_in_utc(to_wall_clock(moment));

create macro local_midnight(day) as from_wall_clock(cast(day as timestamp) at time zone 'UTC');

create macro as_stored_time(moment) as moment;

create macro microseconds(moment) as epoch_us(moment);

-- An id for a row that has none but its time and its place in the reply.
create macro position_id(moment, place) as
    concat(cast(microseconds(moment) as text), '/', cast(place as text));

create macro replace_all(haystack, pattern, replacement) as
    regexp_replace(haystack, pattern, replacement, 'g');

create macro split_groups(haystack, pattern) as replace_all(haystack, pattern, '\1_\2');

create macro snake_case(name) as
    coalesce(
        lower(
            replace_all(
                split_groups(split_groups(name, '([A-Z])([A-Z][a-z])'), '([a-z0-9])([A-Z])'),
                '[^A-Za-z0-9]+', '_'
            )
        ),
        'unknown'
    );

create macro capitalized(word) as concat(upper(substring(word, 1, 1)), substring(word, 2));

-- Such as Seconds for duration_seconds, and Gibibyte-Hours for gibibyte_hours.
create macro focus_unit(unit) as
    capitalized(
        replace(regexp_replace(regexp_replace(unit, '^duration_', ''), '[_-]hours$', '-Hours'), '_', ' ')
    );

-- To 15 digits, which is all that a float has. Never for an amount of money that is added up.
create macro approximate_quotient(a, b) as
    case
        when b = 1 then try_cast(a as decimal(38, 18))
        else try_cast(printf('%.15g', cast(a as double) / cast(b as double)) as decimal(38, 18))
    end;

create macro unit_price(cost, quantity) as
    case when quantity = 0 then 0 else approximate_quotient(cost, quantity) end;

create macro seconds_in(unit) as
    case rtrim(unit, 's') when 'second' then 1 when 'minute' then 60 when 'hour' then 3600 end;

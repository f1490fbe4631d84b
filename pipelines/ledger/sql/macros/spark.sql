create macro as_integer(x) as cast(x as decimal(38, 0));

create macro shortened(x) as as_integer(x * cast('0.00000001' as decimal(8, 8)));

create macro rough_quotient(a, b) as as_integer(shortened(a) / b * cast(100000000 as decimal(9, 0)));

-- Of a small multiple of b. Where b is long, the last digits of both cannot change it.
create macro small_quotient(a, b) as
    as_integer(case when abs(b) < 1000000000000000000 then a / b else shortened(a) / shortened(b) end);

-- Its own `div` gives 64 bits, and `/` adds decimals, for which a long dividend has no room. So the
-- quotient is estimated, and then corrected by what that leaves, less the remainder.
create macro integer_divide(a, b) as
    as_integer(rough_quotient(a, b) + small_quotient(a - a % b - rough_quotient(a, b) * b, b));

create macro microseconds(moment) as unix_micros(moment);

create macro replace_all(haystack, pattern, replacement) as
    regexp_replace(haystack, pattern, replacement);

create macro split_groups(haystack, pattern) as
    regexp_replace(regexp_replace(haystack, pattern, '$1 $2'), ' ', '_');

create macro from_json_string(value) as get_json_object(concat('[', value, ']'), '$[0]');

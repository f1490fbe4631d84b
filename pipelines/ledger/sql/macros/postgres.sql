create macro as_integer(x) as cast(x as numeric(60, 0));

create macro integer_divide(a, b) as div(a, b);

create macro microseconds(moment) as cast(extract(epoch from moment) * 1000000 as bigint);

-- A view's column may not even lose its precision.
create macro as_stored_time(moment) as cast(moment as timestamptz(6));

create macro in_byte_order(name) as name collate "C";

create macro json_member(haystack, pattern) as substring(haystack from pattern);

create macro from_json_string(value) as cast(concat('[', value, ']') as json) ->> 0;

create macro as_integer(x) as cast(x as decimal(38, 0));

-- Its own `div` gives 64 bits. Without the remainder, the division is exact.
create macro integer_divide(a, b) as cast((a - a % b) / b as decimal(38, 0));

create macro microseconds(moment) as unix_micros(moment);

create macro replace_all(haystack, pattern, replacement) as
    regexp_replace(haystack, pattern, replacement);

create macro split_groups(haystack, pattern) as
    regexp_replace(regexp_replace(haystack, pattern, '$1 $2'), ' ', '_');

create macro from_json_string(value) as get_json_object(concat('[', value, ']'), '$[0]');

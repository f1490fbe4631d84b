create macro as_integer(x) as cast(x as bignumeric);

create macro integer_divide(a, b) as div(a, b);

create macro microseconds(moment) as unix_micros(moment);

create macro month_of(day) as date_trunc(day, month);

create macro replace_all(haystack, pattern, replacement) as
    regexp_replace(haystack, pattern, replacement);

create macro json_member(haystack, pattern) as regexp_extract(haystack, pattern);

create macro from_json_string(value) as json_value(value, '$');

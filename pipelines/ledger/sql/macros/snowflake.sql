create macro as_integer(x) as cast(x as decimal(38, 0));

create macro integer_divide(a, b) as cast((a - mod(a, b)) / b as decimal(38, 0));

create macro microseconds(moment) as date_part(epoch_microsecond, moment);

create macro replace_all(haystack, pattern, replacement) as
    regexp_replace(haystack, pattern, replacement);

create macro from_json_string(value) as cast(parse_json(concat('[', value, ']'))[0] as text);

-- Its patterns are POSIX's, in which every group captures.
create macro json_member(haystack, pattern) as
    regexp_replace(regexp_substr(haystack, replace(pattern, '(?:', '(')), '^"[^"]*"\\s*:\\s*', '');

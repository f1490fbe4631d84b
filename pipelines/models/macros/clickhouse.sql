create macro integer_divide(a, b) as intDiv(a, b);

create macro microseconds(moment) as toUnixTimestamp64Micro(moment);

create macro day_in_utc(moment) as toDate(moment, 'UTC');

create macro replace_all(haystack, pattern, replacement) as
    replaceRegexpAll(haystack, pattern, replacement);

create macro integer_divide(a, b) as intDiv(a, b);

create macro microseconds(moment) as toUnixTimestamp64Micro(moment);

create macro local_day(moment, place) as toDate(moment, place);

create macro replace_all(haystack, pattern, replacement) as
    replaceRegexpAll(haystack, pattern, replacement);

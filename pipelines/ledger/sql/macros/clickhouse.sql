create macro as_number(x) as
    case when match(toString(x), '^[-]?[0-9]{1,20}([.][0-9]+)?$')
        then toDecimal128(round(toDecimal256OrNull(toString(x), 40), 18), 18)
    end;

create macro from_written(x) as toDecimal128(round(toDecimal256OrNull(x, 40), 18), 18);

-- Its division of decimals cuts off, so half of the last place is added first.
create macro multiply_by_fraction(x, numerator, denominator) as
    toDecimal128(
        (toDecimal256(abs(x), 18) * toDecimal256(numerator, 0) / toDecimal256(denominator, 0)
            + toDecimal256('0.00000000005', 18)) * sign(x),
        10
    );

create macro month_of(day) as toStartOfMonth(day);

create macro microseconds(moment) as toUnixTimestamp64Micro(moment);

create macro day_in_utc(moment) as toDate(moment, 'UTC');

create macro replace_all(haystack, pattern, replacement) as
    replaceRegexpAll(haystack, pattern, replacement);

-- A time zone's hundred comparisons would take it longer to plan than to run.
create macro shift_by_lookup(moment, starts, seconds) as
    addSeconds(
        moment,
        transform(roundDown(intDiv(toUnixTimestamp64Micro(moment), 1000000), starts), starts, seconds, 0)
    );

create macro json_member(haystack, pattern) as arrayElement(extractAll(ifNull(haystack, ''), pattern), 1);

create macro from_json_string(value) as JSONExtractString(value);

"""What bills call the kinds of charge, in lower case and without spaces or underscores."""

import re

CHARGE_TYPES = {
    "usage": (
        *("usage", "discountedusage", "unusedreservation", "unusedsavingsplan", "metered"),
        # AWS lists covered usage at its full price, and takes that off again hour by hour.
        *("savingsplancoveredusage", "savingsplannegation"),
    ),
    "purchase": (
        *("purchase", "fee", "rifee", "savingsplanupfrontfee", "savingsplanrecurringfee"),
        *("subscription", "commitment", "flatratesubscription", "onetime"),
    ),
    "tax": ("tax", "vat", "gst", "salestax"),
    "credit": (
        *("credit", "refund", "discount", "bundleddiscount", "edpdiscount", "sppdiscount"),
        *("privateratediscount", "distributordiscount"),
    ),
    "adjustment": ("adjustment", "roundingadjustment", "roundingerror"),
}
_BY_WORD = {word: kind for kind, words in CHARGE_TYPES.items() for word in words}


def charge_type_in(text: str) -> str | None:
    """Also for a phrase such as `VAT 19%` or `Monthly fees`, if its words point one way."""
    words = re.findall(r"[^\W\d_]+", text.lower())
    stems = {stem for word in words for stem in (word, word[:-1], word[:-2]) if word[-1] == "s"}
    kinds = {_BY_WORD[word] for word in (*words, *stems) if word in _BY_WORD}
    return charge_type(text) or (kinds.pop() if len(kinds) == 1 else None)


def charge_type(word: str) -> str | None:
    return _BY_WORD.get(re.sub(r"[\s_-]+", "", word).lower())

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


def charge_type(word: str) -> str | None:
    return _BY_WORD.get(re.sub(r"[\s_-]+", "", word).lower())

"""Suggests a map for a table. People paste it, so a column is named only where both its header
and its values fit, and no other column fits as well.
"""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ..common.core.errors import SettingsError
from .amounts import CURRENCY_SIGNS, written_amount
from .cells import moment_readings
from .charge_types import charge_type
from .sheet import Sheet, cleaned

_SAMPLE_ROWS = 1_000
_MOST_CHOICES = 5
_CODE = "usd|eur|gbp|jpy|cny|krw|inr|idr|vnd|cad|aud|chf|brl|sek|nok|dkk|pln|sgd"


def _mostly(fits: Callable[[str], object]) -> Callable[[Sequence[str]], bool]:
    """A total row or a note may be among them."""
    return lambda values: 2 * sum(bool(fits(value)) for value in values) > len(values)


def _named(*things: str) -> list[str]:
    """`PricingModel` is no model, and `user_sentiment` no user."""
    return [f"^({thing})( name| id| reference id| email)?$" for thing in things]


class _Role(NamedTuple):
    names: Sequence[str]
    """Patterns for the header's words, the likeliest first."""
    never: str = "$^"
    fits: Callable[[Sequence[str]], bool] = _mostly(str)


_are_times = _mostly(moment_readings)
_are_amounts = _mostly(written_amount)
_are_names = _mostly(lambda text: not written_amount(text) and not moment_readings(text))
_are_codes = _mostly(lambda text: text in CURRENCY_SIGNS or re.fullmatch("[A-Za-z]{3}", text))
_are_charge_types = _mostly(charge_type)
_NOT_OF_USAGE = r"bill|billing|invoice|due|export|updated|modified|reservation|expir\w*|paid"
_NOT_MONEY = (
    r"unit|per|rate|list|public|payg|blended|amortized|effective|contracted|tax|discount|credits?"
    r"|cents?|micros?|usage|tokens?|minutes|seconds|characters|requests|count|id|center|centre"
)
_ROLES = {
    "period_start": _Role(
        ("start|starting|from", "date|day|datum|tag", "time|timestamp|created|month"),
        f"{_NOT_OF_USAGE}|end|ending|until",
        _are_times,
    ),
    "period_end": _Role(("end|ending|until",), _NOT_OF_USAGE, _are_times),
    "cost": _Role(
        (f"costs?|amount|spend|charges?|betrag|kosten|total|price|{_CODE}",),
        _NOT_MONEY,
        _are_amounts,
    ),
    "currency": _Role(("currency|währung",), "pricing", _are_codes),
    "quantity": _Role(
        ("quantity|qty|tokens|minutes|seconds|characters|requests|^usage$|usage amount|units",),
        "cost|price|pricing",
        _are_amounts,
    ),
    "unit": _Role(("^unit$|unit of measure|usage unit",), fits=_are_names),
    "product": _Role(_named("model", "product|service", "sku"), fits=_are_names),
    "meter": _Role(("^meter( name)?$", "^(usage|token) type$"), fits=_are_names),
    "subject": _Role(_named("customer|tenant|client", "workspace|project|team", "user")),
    **dict.fromkeys(("subject_name", "customer", "revenue", "account", "provider"), _Role(())),
    "charge_type": _Role(("type|category|kind",), fits=_are_charge_types),
    "invoice_id": _Role(("^invoice( id| number| no)?$",)),
}
LEDGER_COLUMNS = tuple(_ROLES)


def suggested_flags(
    sheet: Sheet, given: Mapping[str, str], provider: str | None, currency: str | None
) -> str:
    sample, chosen = _sample(sheet), dict(given)
    doubts = {}
    for role in ("period_end", "currency", "unit", *LEDGER_COLUMNS):
        free = {name: values for name, values in sample.items() if name not in chosen.values()}
        fitting = [] if role in chosen else _fitting(_ROLES[role], free)
        if len(fitting) == 1:
            chosen[role] = fitting[0]
        elif fitting and role in ("period_start", "cost"):
            doubts[role] = fitting
    chosen.setdefault("period_start", "HEADER")
    if "quantity" not in chosen or "cost" in doubts or any(map(_may_be_money, sample)):
        chosen.setdefault("cost", "HEADER")
    words = ["--provider", provider or "NAME"]
    if "cost" in chosen and "currency" not in chosen:
        words += ["--currency", currency or currency_in(chosen["cost"]) or "CODE"]
    for role in (role for role in LEDGER_COLUMNS if role in chosen):
        words += ["--map", f"{role}={chosen[role]}"]
    likeliest = {role: sorted(names, key=len)[:_MOST_CHOICES] for role, names in doubts.items()}
    choices = (f"The {role} could be {' or '.join(names)}. " for role, names in likeliest.items())
    return f"{''.join(choices)}Try: {shlex.join(words)}"


def currency_in(header: str) -> str | None:
    """As in `cost_usd` or `Amount (EUR)`."""
    found = set(re.split("[^A-Z]+", header.upper())) & set(_CODE.upper().split("|"))
    return found.pop() if len(found) == 1 else None


def _fitting(role: _Role, sample: Mapping[str, Sequence[str]]) -> list[str]:
    allowed = [name for name in sample if not _has(role.never, name) and role.fits(sample[name])]
    found = ([name for name in allowed if _has(pattern, name)] for pattern in role.names)
    return next(filter(None, found), [])


def _may_be_money(header: str) -> bool:
    """Then a map without a cost would leave it unpriced."""
    return _has("costs?|spend|amount", header)


def _has(pattern: str, header: str) -> bool:
    words = re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", header).lower())
    return bool(re.search(rf"\b({pattern})\b", " ".join(words)))


def _sample(sheet: Sheet) -> dict[str, list[str]]:
    """The first cells that are not blank, by header."""
    with suppress(SettingsError, StopIteration):
        columns = next(sheet.batches(null_word=True)).columns
        return {
            name: list(filter(None, map(cleaned, column[:_SAMPLE_ROWS].tolist())))
            for name, column in zip(sheet.header, columns, strict=True)
        }
    return {}

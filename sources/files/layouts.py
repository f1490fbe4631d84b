"""Which of a file's columns hold what the ledger needs: as FOCUS says, or as the user does."""

import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ..common.core.errors import SettingsError, nearest, unknown_name
from .cells import DAY_FIRST, MONTH_FIRST
from .sheet import Sheet, name_key

# What a header is usually called, the likeliest first. These only make a suggestion.
_USUAL_NAMES = {
    "period_start": r"start|date|^day|month|time|datum",
    "period_end": r"\bend",
    "cost": r"cost|amount|spend|charge|total|price|betrag|kosten",
    "currency": r"currency|währung",
    "quantity": r"quantity|qty|tokens|minutes|seconds|characters|requests|^usage$|units",
    "unit": r"^unit$",
    "product": r"model|product|service|sku",
    "meter": r"meter|type",
    "subject": r"workspace|project|customer|tenant|client|user|team",
    "subject_name": None,
    "account": None,
    "provider": None,
}
LEDGER_COLUMNS = tuple(_USUAL_NAMES)

_FOCUS_MARKS = ("BilledCost", "BillingCurrency", "BillingPeriodStart", "ChargePeriodStart")
# The first that a row has counts. Those with x_ are in Usagehouse's own export.
_FOCUS = {
    "provider": ("ProviderName", "ServiceProviderName", "Provider"),
    "issuer": ("InvoiceIssuerName",),
    "billing_account": ("BillingAccountId",),
    "billed_from": ("BillingPeriodStart",),
    "billed_until": ("BillingPeriodEnd",),
    "period_start": ("ChargePeriodStart",),
    "period_end": ("ChargePeriodEnd",),
    "cost": ("BilledCost",),
    "currency": ("BillingCurrency",),
    "quantity": ("ConsumedQuantity",),
    "unit": ("ConsumedUnit",),
    "product": ("ServiceName",),
    "meter": ("SkuMeter", "SkuId", "ChargeCategory"),
    "subject": ("SubAccountId",),
    "subject_name": ("SubAccountName",),
    "detail": ("BillingAccountId", "ResourceId", "SkuId", "RegionId", "ChargeDescription"),
}
_OWN_EXPORT = {
    "product": ("x_Product",),
    "subject": ("x_Subject",),
    "recorded_at": ("x_RecordedAt",),
    "cost_basis": ("x_CostBasis",),
    "detail": ("BillingAccountId", "x_RecordId"),
}


@dataclass(frozen=True)
class BillOptions:
    provider: str | None = None
    account: str | None = None
    currency: str | None = None
    map: Mapping[str, str] = field(default_factory=dict)
    """From a column of the ledger to a header."""
    decimal_mark: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for column, header in self.map.items():
            if column not in LEDGER_COLUMNS:
                raise unknown_name("ledger column", column, LEDGER_COLUMNS, "the map")
            if not isinstance(header, str) or not header.strip():
                raise SettingsError(f"The map gives no header for {column}.")
        for name, value, valid in (
            ("decimal mark", self.decimal_mark, (".", ",")),
            ("date order", self.date_order, (DAY_FIRST, MONTH_FIRST)),
        ):
            if value not in (None, *valid):
                raise SettingsError(f"The {name} is '{value}'. Write '{valid[0]}' or '{valid[1]}'.")
        for name, value in (("provider", self.provider), ("account", self.account)):
            if value is not None and (complaint := name_complaint(value.strip(), name)):
                raise SettingsError(f"The {name} {value!r} {complaint}")
        if self.currency is not None and not re.fullmatch("[A-Za-z]{3}", self.currency):
            raise SettingsError(f"The currency '{self.currency}' is not a code such as USD.")

    def likeness(self, header: Sequence[str]) -> int:
        wanted = {*_FOCUS_MARKS, *self.map.values()}
        return len({*map(name_key, header)} & {*map(name_key, wanted)})


class Column(NamedTuple):
    place: int
    tag: str | None = None
    """If the cell is a JSON object, the key to take from it."""


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Sequence[Column]]
    """By role. `detail` has those that tell apart two rows that are equal in the ledger."""
    is_focus: bool = False
    is_own_export: bool = False


def name_complaint(name: str, kind: str) -> str | None:
    if kind == "provider" and name.lower() in ("total", "customer", "files"):
        return "is a word that the settings use. Choose another name."
    if not 0 < len(name) <= 200 or not name.isprintable() or (kind == "provider" and "/" in name):
        return "is no usable name. Choose one such as acme."
    return None


def layout_of(sheet: Sheet, options: BillOptions) -> Layout:
    mapped = {role: [_column(sheet, header)] for role, header in options.map.items()}
    keys = list(map(name_key, sheet.header))
    if all(name_key(mark) in keys for mark in _FOCUS_MARKS):
        is_own = name_key("x_CostBasis") in keys
        known = {
            role: [_column(sheet, header) for header in headers if name_key(header) in keys]
            for role, headers in (_FOCUS | (_OWN_EXPORT if is_own else {})).items()
        }
        if "subject" in mapped:
            del known["subject_name"]
        layout = Layout({role: c for role, c in (known | mapped).items() if c}, True, is_own)
    elif "period_start" in mapped and mapped.keys() & {"cost", "quantity"}:
        if "currency" not in mapped and keys.count("currency") == 1:
            mapped["currency"] = [Column(keys.index("currency"))]
        used = {
            column.place for role, [column] in mapped.items() if role not in ("account", "provider")
        }
        rest = sorted((key, n) for n, key in enumerate(keys) if n not in used)
        layout = Layout(mapped | {"detail": [Column(n) for _, n in rest]})
    else:
        need = "period_start, and cost or quantity" if mapped else "--provider and --map"
        what = "Its map needs" if mapped else "It is not a FOCUS file, so it needs"
        raise SettingsError(f"{sheet.path}: {what} {need}. {_advice(sheet, options)}")
    if not options.provider and "provider" not in layout.columns:
        raise SettingsError(f"{sheet.path} does not say whose bill it is. Pass --provider NAME.")
    return layout


def _column(sheet: Sheet, header: str) -> Column:
    for spelling in (str.strip, name_key):
        found = [n for n, name in enumerate(sheet.header) if spelling(name) == spelling(header)]
        if len(found) > 1:
            where = sheet.where(sheet.header_line)
            raise SettingsError(f"{where}: the column '{header}' appears twice. Rename one.")
        if found:
            return Column(found[0])
    outer, _, tag = header.partition(".")
    if tag and name_key(outer) in map(name_key, sheet.header):
        return _column(sheet, outer)._replace(tag=tag)
    names = {name.lower(): name for name in sheet.header}
    guess = f" Did you mean '{names[meant]}'?" if (meant := nearest(header, names)) else ""
    raise SettingsError(f"{sheet.path} has no column '{header}'.{guess} {_headers(sheet)}")


def _headers(sheet: Sheet) -> str:
    return f"Its headers are: {', '.join(name[:60] for name in sheet.header if name)}."


def _advice(sheet: Sheet, options: BillOptions) -> str:
    guesses = dict(options.map)
    for role in ("period_end", "currency", "unit", *LEDGER_COLUMNS):
        for word in (_USUAL_NAMES[role] or "").split("|"):
            free = (name for name in sheet.header if name not in guesses.values())
            fitting = (name for name in free if re.search(word, name.lower().replace("_", " ")))
            if word and role not in guesses and (name := next(fitting, None)):
                guesses[role] = name
    guesses.setdefault("period_start", "HEADER")
    if "quantity" not in guesses:
        guesses.setdefault("cost", "HEADER")
    words = ["--provider", options.provider or "NAME"]
    if "cost" in guesses and "currency" not in guesses:
        words += ["--currency", options.currency or currency_in(guesses["cost"]) or "CODE"]
    for role in (role for role in LEDGER_COLUMNS if role in guesses):
        words += ["--map", f"{role}={guesses[role]}"]
    return f"{_headers(sheet)} Try: {shlex.join(words)}"


def currency_in(header: str) -> str | None:
    """As in `cost_usd` or `Amount (EUR)`."""
    codes = "USD EUR GBP JPY CNY KRW INR IDR VND CAD AUD CHF BRL SEK NOK DKK PLN SGD"
    found = set(re.split("[^A-Z]+", header.upper())) & set(codes.split())
    return found.pop() if len(found) == 1 else None

"""Which of a file's columns hold what the ledger needs: as a known layout says, or the user."""

import logging
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import NamedTuple

from ..common.core.errors import SettingsError, nearest, unknown_name
from .cells import DAY_FIRST, MONTH_FIRST, YEAR_FIRST
from .companies import RESERVED_WORDS
from .sheet import NotABill, Sheet, name_key
from .suggestions import LEDGER_COLUMNS, suggested_flags

log = logging.getLogger("usagehouse")


@dataclass(frozen=True)
class KnownLayout:
    """An entry of layouts.toml."""

    marks: Sequence[Sequence[str]]
    columns: Mapping[str, Sequence[str]]
    provider: str | None = None
    date_order: str | None = None
    is_focus: bool = False


MEASURES = ("cost", "quantity", "revenue")
_LAYOUTS_FILE = resources.files(__package__) / "layouts.toml"
KNOWN_LAYOUTS = [KnownLayout(**e) for e in tomllib.loads(_LAYOUTS_FILE.read_text("utf-8")).values()]
_TAG_COLUMN = re.compile(r"[.:]|tags?[/_]", re.IGNORECASE)
# What Usagehouse's own FOCUS export adds.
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
    included: bool = field(default=False, repr=False)
    """Its usage is no spend of its own."""

    def __post_init__(self) -> None:
        for column, header in self.map.items():
            if column not in LEDGER_COLUMNS:
                raise unknown_name("ledger column", column, LEDGER_COLUMNS, "the map")
            if not isinstance(header, str) or not header.strip():
                raise SettingsError(f"The map gives no header for {column}.")
        for name, value, valid in (
            ("decimal mark", self.decimal_mark, (".", ",")),
            ("date order", self.date_order, (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)),
        ):
            if value not in (None, *valid):
                choices = " or ".join(map(repr, valid))
                raise SettingsError(f"The {name} is '{value}'. Write {choices}.")
        for name, value in (("provider", self.provider), ("account", self.account)):
            if value is not None and (complaint := name_complaint(value.strip(), name)):
                raise SettingsError(f"The {name} {value!r} {complaint}")
        for name in ("provider", "account"):
            if getattr(self, name) and name in self.map:
                log.warning(f"The {name} is given, so the map's {self.map[name]} is not read.")
        if self.currency is not None and not re.fullmatch("[A-Za-z]{3}", self.currency):
            raise SettingsError(f"The currency '{self.currency}' is not a code such as USD.")

    @property
    def maps_a_whole_table(self) -> bool:
        return "period_start" in self.map and bool(self.map.keys() & {*MEASURES})

    def likeness(self, header: Sequence[str]) -> int:
        keys = {*map(_key, header)}
        known = self.layout_with(keys)
        return len(keys & {*map(_key, self.map.values())}) + (len(known.marks) if known else 0)

    def layout_with(self, keys: set[str]) -> KnownLayout | None:
        """A whole map outranks a cloud's own layout, so that what it has imported stays alike."""
        for known in KNOWN_LAYOUTS:
            fits = all(keys.intersection(map(_key, names)) for names in known.marks)
            if fits and (known.is_focus or not self.maps_a_whole_table):
                return known
        return None


class Column(NamedTuple):
    place: int
    tag: str | None = None
    """If the cell is a JSON object, the key to take from it."""


@dataclass(frozen=True)
class Layout:
    columns: Mapping[str, Sequence[Column]]
    """By role. `detail` has those that tell apart two rows that are equal in the ledger."""
    known: KnownLayout | None = None
    is_own_export: bool = False


def name_complaint(name: str, kind: str) -> str | None:
    if kind == "provider" and name.lower() in RESERVED_WORDS:
        return "is a word that the settings use. Choose another name."
    if not 0 < len(name) <= 200 or not name.isprintable() or (kind == "provider" and "/" in name):
        return "is no usable name. Choose one such as acme."
    return None


def layout_of(sheet: Sheet, options: BillOptions) -> Layout:
    mapped = {role: _mapped(sheet, header) for role, header in options.map.items()}
    keys = list(map(name_key, sheet.header))
    if known := options.layout_with({*map(_key, sheet.header)}):
        layout = _known_layout(sheet, known, mapped)
    elif options.maps_a_whole_table:
        if "currency" not in mapped and keys.count("currency") == 1:
            mapped["currency"] = [Column(keys.index("currency"))]
        used = {
            found[0].place for role, found in mapped.items() if role not in ("account", "provider")
        }
        rest = sorted((key, n) for n, key in enumerate(keys) if n not in used)
        layout = Layout(mapped | {"detail": [Column(n) for _, n in rest]})
    else:
        need = "period_start, and cost or quantity or revenue" if mapped else "--provider and --map"
        what = "Its map needs" if mapped else "It is no FOCUS, AWS or Azure export, so it needs"
        flags = suggested_flags(sheet, options.map, options.provider, options.currency)
        raise NotABill(f"{sheet.path}: {what} {need}. {_headers(sheet)} {flags}")
    if not (options.provider or "provider" in layout.columns or (known and known.provider)):
        raise SettingsError(f"{sheet.path} does not say whose bill it is. Pass --provider NAME.")
    return layout


def _known_layout(sheet: Sheet, known: KnownLayout, mapped: Mapping[str, list[Column]]) -> Layout:
    written = {_key(header): header for header in sheet.header}
    is_own = known.is_focus and _key("x_CostBasis") in written
    found = {
        role: [_column(sheet, written[key]) for key in map(_key, names) if key in written]
        for role, names in {**known.columns, **(_OWN_EXPORT if is_own else {})}.items()
    }
    if "subject" in mapped:
        del found["subject_name"]
    return Layout({role: c for role, c in {**found, **mapped}.items() if c}, known, is_own)


def _key(header: str) -> str:
    return name_key(header).replace("/", "")


def _mapped(sheet: Sheet, header: str) -> list[Column]:
    """AWS's report and JSON have a column for each spelling of a tag's key."""
    alike = [n for n, name in enumerate(sheet.header) if name.casefold() == header.casefold()]
    if len({sheet.header[n] for n in alike}) > 1 and _TAG_COLUMN.search(header):
        return [Column(n) for n in sorted(alike, key=lambda n: sheet.header[n] != header)]
    return [_column(sheet, header)]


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
    raise NotABill(f"{sheet.path} has no column '{header}'.{guess} {_headers(sheet)}")


def _headers(sheet: Sheet) -> str:
    return f"Its headers are: {', '.join(name[:60] for name in sheet.header if name)}."

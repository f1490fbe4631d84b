"""`allocations.csv`: rules that say how cost without a customer is shared."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import groupby
from pathlib import Path

from ....sources.common import DATE, INTEGER, NUMBER, TEXT, Table
from ....sources.common.core.errors import SettingsError, nearest
from ....sources.files import cells
from ...warehouse import Reader
from ...warehouse.warehouse import digest
from ..customer_tables import ALLOCATION_WEIGHTS, SHARED_COSTS
from .customers import OrderedRules, read_rule_sheet, rule_on
from .pseudonyms import with_stored_pseudonyms
from .rule import Rule
from .rule_file import Reading
from .spreadsheet import VALIDITY, Spreadsheet, Warn

BY_COST, EVENLY, BY_SHARES, BY_USAGE = "cost", "even", "shares", "usage"
OWN_COST = "usage_cost"
"""In a meter's place, the cost of that provider's usage."""
_MATCHED = ("provider", "account", "subject", "product", "meter")
_LARGEST_SHARE = 10**12

ALLOCATION_RULES = Table(
    "allocation_rules",
    {"line": INTEGER, **dict.fromkeys((*_MATCHED, "tags"), TEXT), **dict.fromkeys(VALIDITY, DATE)}
    | {"split_by": TEXT, "customer": TEXT, "share": NUMBER},
    key=(),
    per_account=False,
)


@dataclass(frozen=True, order=True)
class Allocation(Rule):
    """A row of `allocation_rules`. Only one of `shares` has a customer."""

    split_by: str = ""
    """Fixed shares are told apart by a digest, as in `shares:1f0c22b7`."""
    share: Decimal | None = None

    @property
    def conditions(self) -> "Allocation":
        return replace(self, line=0, customer="", split_by="", share=None)


def method_of(split_by: str) -> str:
    return BY_USAGE if "/" in split_by else split_by.partition(":")[0]


class Allocations(OrderedRules[Allocation]):
    setting, usual_name, title = "allocations", "allocations.csv", "allocations"
    contents = "the allocation rules"
    tables = (ALLOCATION_RULES, SHARED_COSTS, ALLOCATION_WEIGHTS)

    def read(self, path: Path, reading: Reading) -> list[Allocation]:
        warn, tags = reading.warn, reading.tags
        sheet = read_rule_sheet(path, "split_by", _MATCHED, warn, tags, ("customer", "share"))
        rules = list(_allocations(sheet, tags, warn))
        return with_stored_pseudonyms(rules, reading.session)

    def stored(self, session: Reader) -> list[Allocation]:
        return sorted(Allocation(**row) for row in session.all_rows(ALLOCATION_RULES))

    def affects(self, old: Sequence[Allocation], new: Sequence[Allocation], provider: str) -> bool:
        """They move no row of a provider's own."""
        return False


ALLOCATIONS = Allocations()


def _allocations(sheet: Spreadsheet, tags: Sequence[str], warn: Warn) -> Iterator[Allocation]:
    rules = [
        Allocation(**vars(rule_on(sheet, line, tags)), split_by=_how(sheet, line))
        for line in sheet.rows
    ]
    first_lines: dict[Allocation, int] = {}
    for _, neighbours in groupby(rules, lambda rule: (rule.conditions, rule.split_by)):
        head = (group := list(neighbours))[0]
        # It would never match, so its customers would silently pay nothing.
        if (first := first_lines.setdefault(head.conditions, head.line)) != head.line:
            raise SettingsError(
                f"{sheet.sheet.path}: line {first} and line {head.line} have the same conditions, "
                "so the later would never count. One rule's shares go on neighbouring rows."
            )
        yield from _with_shares(sheet, group, warn) if head.split_by == BY_SHARES else group


def _how(sheet: Spreadsheet, line: int) -> str:
    row, cell = sheet.rows[line], sheet.cell(line, "split_by")
    provider, slash, meter = (part.strip() for part in cell.text.lower().partition("/"))
    how, words = provider + slash + meter, (BY_COST, EVENLY, BY_SHARES)
    if how not in words and not (provider and meter):
        guess = f" Did you mean '{meant}'?" if (meant := nearest(how, words)) else ""
        raise cell.problem(
            f"'{cell.text}' is not cost, even, shares, or a measure such as calls/seconds.{guess}"
        )
    for name in ("customer", "share"):
        if how == BY_SHARES and not row[name]:
            raise sheet.cell(line, name).problem("it is empty, and shares need it.")
        if how != BY_SHARES and row[name]:
            raise sheet.cell(line, name).problem(f"it is only for shares, and not for '{how}'.")
    return how


def _with_shares(sheet: Spreadsheet, group: Sequence[Allocation], warn: Warn) -> list[Allocation]:
    written = [sheet.cell(rule.line, "share") for rule in group]
    plain = [replace(cell, text=cell.text.removesuffix("%").strip()) for cell in written]
    mark = sheet.decimal_mark(cell.text for cell in plain)
    shares: dict[str, Decimal] = {}
    for rule, cell in zip(group, plain, strict=True):
        if rule.customer in shares:
            raise sheet.cell(rule.line, "customer").problem("it has a share in this rule already.")
        if (share := cells.number(cell, mark)) >= _LARGEST_SHARE:
            raise cell.problem(f"'{cell.text}' is too large. Only the shares' ratio matters.")
        shares[rule.customer] = round(share, 15)
    if not (whole := sum(shares.values(), Decimal(0))):
        raise written[0].problem("this rule's shares are all zero.")
    if any(in_percent := [cell.text.endswith("%") for cell in written]):
        if not all(in_percent):
            raise written[in_percent.index(False)].problem(
                "the rule's other shares are in percent."
            )
        if abs(whole - 100) > Decimal("0.5"):
            warn(
                f"{written[0].where}: this rule's shares add up to {whole.normalize():f}%. All of "
                "the cost is shared in their ratio."
            )
    split_by = f"{BY_SHARES}:{digest(repr(sorted(shares.items())))[:12]}"
    return [replace(rule, split_by=split_by, share=shares[rule.customer]) for rule in group]

"""A question about spend, as every front end asks it, and its answer."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import Decimal
from typing import Any

from ...sources.common.core.errors import SettingsError, nearest, unknown_name
from ...sources.common.core.times import DAY
from ...sources.files.amounts import known_total
from ..ledger.customer_tables import CUSTOMER_DAYS
from ..ledger.periods import Days
from .formatting import quantity
from .ledger_reader import BORNE, SHARED_BY, LedgerReader
from .periods import EVER
from .query import NOT_ZERO, PRESENT, Query, Sum

Scope = dict[str, list[str | None]]
"""By dimension, the values of which any will do. None stands for no value."""

PERIOD, STEPS = "period", ("day", "week", "month")
UNKNOWNS = {
    "unpriced_records": Sum("record_count", where={"cost": None}),
    "unconverted_records": Sum("record_count", where={"cost": NOT_ZERO, "reporting_cost": None}),
}
BEFORE_SHARING = (
    "Records are as they were billed: cost that is shared among customers is unassigned in them."
)
_MOST_VALUES = 50_000


@dataclass(frozen=True)
class Question:
    days: Days
    by: Sequence[str] = ()
    every: str | None = None

    def __post_init__(self) -> None:
        if self.every not in (None, *STEPS):
            raise unknown_name("step", str(self.every), STEPS, "every")

    @property
    def keys(self) -> list[str]:
        return [*[PERIOD] * bool(self.every), *self.by]


def dimensions_in(names: str | Iterable[str] | None) -> list[str]:
    """Also as `provider,product`."""
    texts = [names] if isinstance(names, str) else names or ()
    return list(dict.fromkeys(n.strip().lower() for text in texts for n in str(text).split(",")))


def scope_of(where: Mapping[str, object] | None) -> Scope:
    scope: Scope = defaultdict(list)
    if not isinstance(where, Mapping | None):
        raise SettingsError('Write `where` like {"product": "chat"}.')
    for name, given in (where or {}).items():
        own = scope[str(name).strip().lower()]
        for value in given if isinstance(given, list | tuple | set | frozenset) else [given]:
            if type(value) not in (str, int, type(None)):
                raise SettingsError(f"The filter on {name} takes text, a list of texts, or None.")
            text = None if value is None else str(value)
            own += [text.lower() if name.lower() == "provider" else text] if text else [None, ""]
    return dict(scope)


def parse_scope(conditions: Iterable[str]) -> Scope:
    """Each is `COLUMN=VALUE`. Nothing after the sign stands for no value."""
    where: Scope = defaultdict(list)
    for text in conditions:
        name, sign, value = text.partition("=")
        if not sign:
            raise SettingsError(f"The filter '{text}' is not COLUMN=VALUE, as in provider=openai.")
        where[name].append(value)
    return scope_of(where)


def describe_scope(scope: Mapping[str, list[str | None]]) -> str:
    named = (
        dict.fromkeys(f"{name} {value}" if value else f"no {name}" for value in own)
        for name, own in scope.items()
    )
    return ", ".join(" or ".join(own) or "an empty list" for own in named)


def spend(ledger: LedgerReader, question: Question) -> list[dict[str, Any]]:
    """By the question's keys, each `cost` and its `UNKNOWNS`. A cost that is unknown is None."""
    ledger.require_dimensions(question.by, "by")
    dated = {"month": ["usage_month"], None: []}.get(question.every, ["usage_date"])
    query = Query([question.days], [*dated, *question.by], {"cost": Sum(), **UNKNOWNS}, of=BORNE)
    groups = defaultdict(list)
    for row in ledger.totals(query):
        start = [_start(row[name], question.every) for name in dated]
        groups[*start, *map(row.get, question.by)].append(row)
    found = []
    for key in sorted(groups, key=lambda key: [(part is None, part or "") for part in key]):
        row = dict(zip(question.keys, key, strict=True))
        unknown = {name: sum(int(one[name] or 0) for one in groups[key]) for name in UNKNOWNS}
        cost = known_total(one["cost"] for one in groups[key])
        cost = Decimal(0) if cost is None and not any(unknown.values()) else cost
        # What is left of a cost that has been shared out.
        is_spent = cost == 0 and not any(unknown.values()) and not row.get("customer")
        if not (is_spent and key and ledger.shares_cost(question.by)):
            found.append(row | {"cost": cost} | unknown)
    return found


def values_of(ledger: LedgerReader, name: str, days: Days) -> list[str]:
    """The dearest come first."""
    ledger.require_dimensions([name], "the request")
    query = Query([days], [name], {"cost": Sum(days=days)}, {name: PRESENT}, ["cost"], _MOST_VALUES)
    return [row[name] for row in ledger.totals(replace(query, of=BORNE))]


def scope_notes(ledger: LedgerReader, days: Days, by: Sequence[str] = ()) -> Iterator[str]:
    """A filter that is misspelt must not pass for a cost of zero."""
    yield from (strangers := list(_strangers(ledger)))
    if ledger.scope and not strangers and not ledger.totals(Query([days], ["provider"])):
        yield f"Nothing matches {describe_scope(ledger.scope)} in this period."
    asked = dict.fromkeys([*by, *ledger.scope])
    details = " or ".join(name for name in asked if name not in SHARED_BY)
    if details and "customer" in asked and ledger.has_shared_costs:
        if ledger.shares_cost(by):
            yield f"Shared cost has no {details}. It is in the rows that have none."
        else:
            yield (
                f"Shared cost has no {details}, so here each customer has only its direct cost, "
                "and all that is shared among them counts as unassigned."
            )


def unknown_notes(ledger: LedgerReader, days: Days) -> Iterator[str]:
    by, sums = ["provider", "meter", "unit"], {"quantity": Sum("quantity", days)}
    for row in ledger.totals(Query([days], by, sums, {"cost": None})):
        used = quantity(row["quantity"], row["unit"] or "units")
        yield f"{row['provider']} has {used} of {row['meter']} that is unpriced, and in no total."


def _strangers(ledger: LedgerReader) -> Iterator[str]:
    whole = ledger.whole
    for name, values in ledger.scope.items():
        named = [value for value in values if value]
        query = Query([], [name], where={name: named})
        found = {row[name] for row in whole.totals(query)}
        if name == "customer" and found != {*named}:  # it may have only revenue, or a share
            found |= {row[name] for row in whole.totals(replace(query, of=CUSTOMER_DAYS))}
        for value in (value for value in named if value not in found):
            known = {other.casefold(): other for other in values_of(whole, name, EVER)}
            within = (text for text in known if value.casefold() in text)
            guess = nearest(value.casefold(), known) or next(within, None)
            advice = f"Did you mean '{known[guess]}'?" if guess else ""
            listed = f"There are: {', '.join(list(known.values())[:10])}." * bool(known)
            said = f"No {name} is called '{value}', so that matches nothing."
            yield f"{said} {advice or listed}".strip()


def _start(day: date, every: str | None) -> date:
    return day - day.weekday() * DAY if every == "week" else day

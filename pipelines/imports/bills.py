"""A delivery's rows, divided into bills: each is one payer's, for one billing period."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any, NamedTuple

from ...sources.common import Span, Spans
from ...sources.common.core.times import END_OF_TIME, EPOCH, SECOND
from ...sources.files.companies import company_key
from ..warehouse import Sql, all_of, any_of, equal
from ..warehouse.statement import EVERY_ROW, during
from .evidence import MOST_NAMES, Day, hull

ALWAYS = Spans([Span(EPOCH, END_OF_TIME)])

FileId = tuple[int, int]
"""An import's id, and the file's number in it."""


class Owner(NamedTuple):
    provider: str
    account: str
    billing_account: str | None
    billed_at: datetime | None
    """The billing period's start. Only a cloud's bill has these two."""

    @classmethod
    def of(cls, group: Mapping[str, Any]) -> "Owner":
        return cls._make(group[name] for name in cls._fields)


@dataclass
class Tally:
    """One owner's rows in one file."""

    period: Spans = field(default_factory=Spans)
    """The billing period, or else all from the file's first row to its last."""
    issuers: set[str] = field(default_factory=set)
    days: dict[date, Day] = field(default_factory=dict)
    names: dict[str, dict[str, Span] | None] = field(default_factory=dict)
    """By role, when each name's rows begin. None where there are too many."""

    def add_day(self, day: Day, issuer: str | None = None) -> None:
        key = day.starts.start.date()
        self.days[key] = self.days[key].plus(day) if key in self.days else day
        if issuer and issuer.strip():
            self.issuers.add(company_key(issuer))

    def add_names(self, role: str, found: Iterable[tuple[str, Span]] | None) -> None:
        known = self.names.setdefault(role, {})
        if found is None or known is None:
            self.names[role] = None
            return
        for name, starts in found:
            if role in ("sub_account", "payer"):  # Azure's are paths in FOCUS
                name = name.strip().rpartition("/")[2].lower()
            if name:
                known[name] = hull([known.get(name, starts), starts])
        if len(known) > MOST_NAMES:
            self.names[role] = None


@dataclass(eq=False)
class Bill(Tally):
    owners: set[Owner] = field(default_factory=set)
    replaced: Spans = field(default_factory=Spans)
    """The rows that begin in it are to give way, and are no longer among `days`."""

    @property
    def billing_account(self) -> str | None:
        return min(self.owners).billing_account

    @property
    def accounts(self) -> set[str]:
        return {owner.account for owner in self.owners}

    @property
    def label(self) -> str:
        """Of a marketplace's many sellers, the cloud's."""
        owner = min(self.owners, key=lambda o: (company_key(o.provider) not in self.issuers, o))
        return f"{owner.provider}/{owner.account}"

    @property
    def span(self) -> Span:
        """Of its rows. A late charge for an earlier month does not widen it."""
        spans = [day.span for day in self.days.values()]
        return hull([span for span in spans if span.start in self.period] or spans)

    @property
    def has_only_corrections(self) -> bool:
        days = self.days.values()
        return any(day.corrections for day in days) and not any(day.charges for day in days)

    def names_in(self, role: str, when: Spans = ALWAYS) -> set[str]:
        """Empty if they are not known."""
        when -= self.replaced
        return {name for name, starts in (self.names.get(role) or {}).items() if when & [starts]}

    def days_in(self, when: Spans) -> dict[date, Day]:
        """Those whose rows all begin in it."""
        return {key: day for key, day in self.days.items() if not Spans([day.starts]) - when}

    def equal_days(self, other: "Bill") -> set[date]:
        return {
            key
            for key in self.days.keys() & other.days.keys()
            if self.days[key].fingerprint == other.days[key].fingerprint
        }

    def is_same_payers(self, other: "Bill") -> bool:
        """A cloud's bill is known by its own account's id, whatever name it was given."""
        is_one_mapped_by_hand = bool(self.billing_account) != bool(other.billing_account)
        if is_one_mapped_by_hand and self.names_in("payer") & other.names_in("payer"):
            return True
        return any(
            company_key(ours.provider) == company_key(theirs.provider)
            and (
                ours.account == theirs.account
                or (ours.billing_account and ours.billing_account == theirs.billing_account)
            )
            for ours in self.owners
            for theirs in other.owners
        )

    def is_of_other_sub_accounts(self, other: "Bill") -> bool:
        ours, theirs = self.names_in("sub_account"), other.names_in("sub_account")
        return bool(ours and theirs and not ours & theirs)

    def has_rows_in(self, when: Spans) -> bool:
        return bool((when - self.replaced) & [day.starts for day in self.days.values()])

    def give_way(self, when: Spans) -> bool:
        """Returns whether that takes any row."""
        days = {}
        for key, day in self.days.items():
            if left := (Spans([day.starts]) - when).hull:
                is_cut = left != day.starts
                days[key] = day._replace(starts=left, end=left.end) if is_cut else day
        takes_rows = self.has_rows_in(when)
        self.days, self.replaced = days, self.replaced | when
        return takes_rows

    def condition(self, when: Spans, *, any_seller: bool = False) -> Sql:
        """For its rows in `imported_rows`."""
        first, providers = min(self.owners), sorted({owner.provider for owner in self.owners})
        sellers = Sql("provider IN ($providers)", providers=providers)
        if first.billing_account:
            own = equal(
                ledger_billing_account=first.billing_account, ledger_billed_at=first.billed_at
            )
            sellers = EVERY_ROW if any_seller else sellers
        else:
            own = Sql("account = $name AND ledger_billing_account IS NULL", name=first.account)
        return all_of(sellers, own, during("ledger_period_start", *when))


def bills_of(files: Iterable[Mapping[Owner, Tally]]) -> list[Bill]:
    """A marketplace's sellers belong to the bill of the cloud that invoices for them."""
    groups: dict[object, list[tuple[set[str], list[tuple[Owner, Tally]]]]] = {}
    for owner, tally in (item for file in files for item in file.items()):
        key = (owner.billing_account, owner.billed_at) if owner.billing_account else owner
        companies, members = {company_key(owner.provider), *tally.issuers}, [(owner, tally)]
        for group in [group for group in groups.setdefault(key, []) if group[0] & companies]:
            groups[key].remove(group)
            companies, members = companies | group[0], [*group[1], *members]
        groups[key].append((companies, members))
    return [_joined(members) for found in groups.values() for _, members in found]


def _joined(members: Sequence[tuple[Owner, Tally]]) -> Bill:
    bill = Bill(Spans(span for _, tally in members for span in tally.period))
    for owner, tally in members:
        bill.owners.add(owner)
        bill.issuers |= tally.issuers
        for day in tally.days.values():
            bill.add_day(day)
        for role, names in tally.names.items():
            bill.add_names(role, None if names is None else names.items())
    return bill


def in_files(files: Collection[FileId]) -> Sql:
    numbers: dict[int, list[int]] = {}
    for import_id, number in sorted(files):
        numbers.setdefault(import_id, []).append(number)
    template = "import_id = $id AND import_file IN ($numbers)"
    return any_of(*(Sql(template, id=id_, numbers=own) for id_, own in numbers.items()))


def days_of(period: Span) -> str:
    first, last = period.start.date(), max(period.start, period.end - SECOND).date()
    return str(first) if first == last else f"{first} to {last}"

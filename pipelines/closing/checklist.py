"""What must be true of a month before it is closed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Literal

from ...sources.common import Spans
from ...sources.common.core.times import DAY, EPOCH, Span
from ...sources.common.incremental.coverage import Coverage
from ..ledger.former_accounts import rules_left_behind
from ..ledger.inputs.contracted import BY_CONTRACT
from ..ledger.invoice_checks import check_invoices
from ..ledger.money import written
from ..ledger.periods import Days, month_of
from ..ledger.rules import RULE_FILES
from ..ledger.rules.invoices import INVOICES, Invoice
from ..ledger.settings import LedgerSettings
from ..reporting.books import adjustments
from ..reporting.caveats import unconverted
from ..reporting.commitments import contract_notes
from ..reporting.formatting import quantity
from ..reporting.ledger_reader import LedgerReader
from ..reporting.query import Extreme, Is, Query
from ..reporting.report import unpriced_usage
from ..state.accounts import AccountId, account_states
from ..state.cursors import saved_cursors
from ..state.proofs import day_results, describe_days

_SYNC = "Run `usagehouse sync`."

Status = Literal["ok", "noted", "failed"]
Findings = Iterator[tuple[Status, str]]

_UNPROVEN: dict[str, tuple[Status, str]] = {
    "differing": ("failed", "differs from its provider's totals on {}. Try `verify --repair`."),
    "not checkable": ("noted", "cannot be proven for {}."),
    "": ("noted", "is not yet proven for {}. `usagehouse verify` does that."),
}


@dataclass(frozen=True)
class Item:
    check: str
    status: Status
    detail: str


class Checklist:
    def __init__(
        self,
        ledger: LedgerReader,
        month: Days,
        settings: LedgerSettings,
        configured: Collection[AccountId],
    ) -> None:
        self._ledger, self._month, self._settings = ledger, month, settings
        session = ledger.session
        self._cursors, self._states = saved_cursors(session), account_states(session)
        self._invoices: Sequence[Invoice] = INVOICES.stored(session)
        refused = {name for name, state in self._states.items() if state.same_as}
        tried = {*configured, *(AccountId(s.provider, s.account) for s in ledger.statuses)}
        self._from_apis = sorted({feed.owner for feed in self._cursors} | (tried - refused))

    def items(self) -> list[Item]:
        checks = {
            "month": (self._is_over(), "The month is over."),
            "rules": (self._rules(), "The ledger has the current settings and rule files."),
            "read": (self._read(), "Each account is read to the month's end."),
            "proof": (self._proof(), "No day differs from its provider's totals."),
            "prices": (self._prices(), "Nothing is unpriced or unconverted."),
            "invoices": (self._invoiced(), ""),
        }
        return [
            Item(name, *finding)
            for name, (findings, otherwise) in checks.items()
            for finding in list(findings) or [("ok", otherwise)]
        ]

    def _is_over(self) -> Findings:
        if self._ledger.today <= self._month.last:
            yield "failed", f"{self._month.first:%B %Y} is not over in {self._ledger.timezone.key}."

    def _rules(self) -> Findings:
        """The invoices are taken from their file, since they move no total."""
        ledger, settings, said = self._ledger, self._settings, list[str]()
        for given, stored in (
            (settings.timezone, ledger.timezone.key),
            (settings.reporting_currency, ledger.currency),
        ):
            if given not in (None, stored):
                yield "failed", f"The ledger is in {stored}, and the settings say {given}. {_SYNC}"
        reading = settings.reading(ledger.session.providers, ledger.session, said.append)
        for kind in (kind for kind in RULE_FILES if kind.setting in settings.files):
            source = settings.files[kind.setting]
            if (rows := kind.read_if_ours(source, reading) if source else []) is None:
                yield "failed", f'{said[-1]} If that is right, set {kind.setting} = "none".'
            elif kind is INVOICES:
                self._invoices = rows
            elif kind.differ(kind.stored(ledger.session), rows):
                name = source.path if source else f"The setting {kind.setting}"
                yield "failed", f"{name} has changed since the ledger was built. {_SYNC}"
        for provider, terms in ledger.terms.items():
            if terms.today <= self._month.last < ledger.today:
                yield (
                    "failed",
                    f"{provider}'s contracts are charged only up to {terms.today}. {_SYNC}",
                )
        yield from (("failed", text) for text in rules_left_behind(ledger.session))
        yield from (("noted", note) for note in contract_notes(ledger, self._month))

    def _read(self) -> Findings:
        for account in self._from_apis:
            yield from self._read_from_api(account)
        before = month_of(self._month.first - DAY)
        last_days = Query(
            [before, self._month],
            ["provider", "account"],
            {"day": Extreme("max", "usage_date")},
            {"cost_basis": Is("<>", BY_CONTRACT)},
        )
        for row in self._ledger.totals(last_days):
            if (account := AccountId(row["provider"], row["account"])) not in self._from_apis:
                reach = f", and its last row is dated {row['day']}" * (
                    row["day"] < self._month.last
                )
                yield "noted", f"{account} comes from files, so it cannot be proven{reach}."

    def _read_from_api(self, account: AccountId) -> Findings:
        zone, month, feeds = (
            self._ledger.zone_of(account.provider),
            self._month,
            self._feeds(account),
        )
        whole = Spans([month.span(zone)])
        unread, excused = Spans() if feeds else whole, Spans()
        for feed in feeds:
            unread |= whole - feed.covered
            excused |= feed.unavailable | feed.accepted | [Span(EPOCH, feed.origin or EPOCH)]
        if (state := self._states.get(account)) and state.retired_at:
            if unread and unread != whole:
                yield "noted", f"{account} is retired, and lacks {month.within(unread, zone)}."
            return
        if days := month.within(unread - excused, zone):
            yield "failed", f"{account} is not read for {days}. {_SYNC}"
        if days := month.within(unread & excused, zone):
            yield "noted", f"{account} lacks {days}, which is before its start or was given up."

    def _proof(self) -> Findings:
        """Proofs are of UTC days."""
        for account in self._from_apis:
            span = self._month.span(self._ledger.zone_of(account.provider))
            read = Spans(own for feed in self._feeds(account) for own in feed.covered)
            if not (within := (read & [span]).hull):
                continue
            days = Days(within.start.date(), (within.end - timedelta.resolution).date())
            results = day_results(self._ledger.session, account)
            for result, (status, said) in _UNPROVEN.items():
                if some := [
                    d for d in days if (results[d].status if d in results else "") == result
                ]:
                    yield status, f"{account} {said.format(describe_days(some))}"

    def _prices(self) -> Findings:
        for usage in unpriced_usage(self._ledger, self._month):
            used = f"{quantity(usage.quantity, usage.unit)} of {usage.meter}"
            yield "failed", f"{usage.provider} has {used} unpriced. Add it to the rate card."
        for currency, cost in unconverted(self._ledger, self._month).items():
            advice = "Give its exchange rate under [usagehouse.units_per_usd]."
            yield "failed", f"{written(cost, currency)} is unconverted. {advice}"

    def _feeds(self, account: AccountId) -> list[Coverage]:
        return [saved.coverage for feed, saved in self._cursors.items() if feed.owner == account]

    def _invoiced(self) -> Findings:
        statuses: dict[str, Status] = {"tied": "ok", "missing": "noted", "different": "failed"}
        restated = {(a.usage_month, a.provider) for a in adjustments(self._ledger, self._month)}
        for first, provider in sorted(restated):
            checks = check_invoices(
                self._ledger.session, self._invoices, month_of(first), [provider]
            )
            yield from (("noted", str(check)) for check in checks if check.status == "different")
        if not any(invoice.usage_month == self._month.first for invoice in self._invoices):
            yield "noted", "No invoice is given for this month."
            return
        for check in check_invoices(self._ledger.session, self._invoices, self._month):
            yield statuses[check.status], str(check)

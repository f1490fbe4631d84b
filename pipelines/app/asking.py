"""What Python, the explorer and agents ask. Each question opens the warehouse, and closes it."""

import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from itertools import islice
from pathlib import Path
from typing import Any, Generic, TypeVar

from ..closing.close import ListedClose, Review
from ..imports.history import ListedImport
from ..ledger.invoice_checks import InvoiceCheck
from ..ledger.periods import Days
from ..ledger.problems import LedgerLag, raise_if_behind
from ..reporting.alert import Alert
from ..reporting.books import Books, books
from ..reporting.caveats import beside, limits_of
from ..reporting.commitments import Commitment, commitments
from ..reporting.drivers import Drivers, drivers
from ..reporting.exploring import Exploration, Overview, explore, overview
from ..reporting.ledger_reader import LedgerReader
from ..reporting.margins import Margins, all_margins, revenue_caveats
from ..reporting.periods import EVER, choose_period, month_named
from ..reporting.questions import BEFORE_SHARING, Question, Scope, spend, values_of
from ..reporting.records import Records, records
from ..reporting.report import invoices_in
from ..reporting.settings import serve_token
from ..reporting.statement_files import statement_of
from ..reporting.statements import Statement
from ..state.imports import import_parts
from ..warehouse.user_query import run_query
from .project import Project, open_project

# DuckDB's settings, such as the ban on files, hold for all of a process's connections to one file.
_ONE_AT_A_TIME = threading.RLock()
_MOST_CUSTOMERS = 10**6

Found = TypeVar("Found")


@dataclass(frozen=True)
class Answer(Generic[Found]):
    found: Found
    currency: str
    timezone: str
    period: Days
    caveats: list[str]


@dataclass(frozen=True)
class AccountHealth:
    provider: str
    account: str
    state: str
    """The last run's status, or `imported` or `retired`."""
    read_until: datetime | None
    proven_through: date | None = None
    differing_days: int = 0
    last_error: str | None = None
    ledger_behind: str | None = None


@dataclass(frozen=True)
class Health:
    accounts: list[AccountHealth]
    ledger_behind: list[LedgerLag]
    alerts: list[Alert]
    imports: list[ListedImport]


@dataclass(frozen=True)
class MonthEnd:
    review: Review
    invoices: list[InvoiceCheck]
    books: Books | None
    commitments: list[Commitment]
    closes: list[ListedClose]


@dataclass(frozen=True)
class Asking:
    """All but `status` and `health` raise if the ledger is behind."""

    database: str | Path | None
    destination: str | None
    dataset: str | None
    busy_wait: float | None = None
    """In seconds, in place of the setting."""

    @classmethod
    def of(
        cls,
        database: str | Path | None,
        destination: str | None,
        dataset: str | None,
        busy_wait: float | None = None,
    ) -> "Asking":
        """It stays with the warehouse that the settings choose now."""
        with open_project(database, destination, dataset) as project:
            (warehouse := project.warehouse).require_existing()
        file = warehouse.database.absolute() if warehouse.destination == "duckdb" else database
        return cls(file, warehouse.destination, warehouse.dataset, busy_wait)

    def spend(self, question: Question, scope: Scope) -> Answer[list[dict[str, Any]]]:
        with self._ledger(scope) as ledger:
            return _answer(ledger, spend(ledger, question), question.days, question.by)

    def overview(self) -> Overview:
        with self._ledger() as ledger:
            return overview(ledger)

    def values(self, name: str, scope: Scope, search: str) -> list[str]:
        with self._ledger(scope) as ledger:
            return [v for v in values_of(ledger, name, EVER) if search.casefold() in v.casefold()]

    def explore(
        self, by: str, scope: Scope, since: str | None, until: str | None
    ) -> Answer[Exploration]:
        with self._ledger(scope) as ledger:
            period, previous = choose_period(ledger.today, None, since, until)
            found = explore(ledger, by, period, previous)
            return _answer(ledger, found, period, [by], beside(ledger, period, previous))

    def why(self, scope: Scope, since: str | None, until: str | None) -> Answer[Drivers]:
        with self._ledger(scope) as ledger:
            period, previous = choose_period(ledger.today, None, since, until)
            found = drivers(ledger, period, previous)
            return _answer(ledger, found, period, (), beside(ledger, period, previous))

    def records(
        self, scope: Scope, since: str | None, until: str | None, most: int
    ) -> Answer[Records]:
        with self._ledger(scope) as ledger:
            period, _ = choose_period(ledger.today, None, since, until)
            said = [BEFORE_SHARING] * ledger.shares_cost(())
            return _answer(ledger, records(ledger, period, most), period, (), said)

    def margins(self, days: Days, scope: Scope | None = None) -> Answer[Margins]:
        with self._ledger(scope) as ledger:
            found = all_margins(ledger, days, _MOST_CUSTOMERS)
            return _answer(ledger, found, days, (), revenue_caveats(ledger, days))

    def statement(self, customer: str, month: str) -> Statement | None:
        with self._ledger() as ledger:
            return statement_of(ledger, customer, choose_period(ledger.today, month)[0])

    def month_end(self, month: str) -> MonthEnd:
        with self._ledger() as ledger:
            days = month_named(month, ledger.today, "The month")
            figures = invoices_in(ledger, days), books(ledger, days, None)
            prepaid = list(commitments(ledger, days))
        with self._project() as project:
            closing = project.closing
            return MonthEnd(closing.review(month), *figures, prepaid, closing.listing())

    def sql(
        self, query: str, *, no_files: bool = False, most: int | None = None
    ) -> tuple[list[str], list[tuple[Any, ...]]]:
        with self._ledger() as ledger, run_query(ledger.session, query, no_files=no_files) as found:
            return found[0], list(islice(found[1], most))

    def alerts(self) -> list[Alert]:
        """It posts none."""
        with self._project() as project:
            verdict = project.alerting.verdict()
        raise_if_behind(verdict.lag)
        return verdict.alerts

    def status(self) -> list[AccountHealth]:
        with self._project() as project:
            return _accounts(project)[0]

    def health(self) -> Health:
        with self._project() as project:
            return Health(*_accounts(project), project.alerting.verdict().alerts, project.imports())

    def serve_token(self) -> str | None:
        with self._project():
            return serve_token()

    @contextmanager
    def _project(self) -> Iterator[Project]:
        with _ONE_AT_A_TIME, open_project(self.database, self.destination, self.dataset) as project:
            wait = project.warehouse.busy_wait if self.busy_wait is None else self.busy_wait
            yield Project(replace(project.warehouse, busy_wait=wait))

    @contextmanager
    def _ledger(self, scope: Scope | None = None) -> Iterator[LedgerReader]:
        with self._project() as project, project.ledger(scope) as ledger:
            raise_if_behind(ledger.lag)
            yield ledger


def _answer(
    ledger: LedgerReader, found: Found, days: Days, by: Sequence[str], more: Iterable[str] = ()
) -> Answer[Found]:
    caveats = [*limits_of(ledger, days, by), *more]
    return Answer(found, ledger.currency, ledger.timezone.key, days, caveats)


def _accounts(project: Project) -> tuple[list[AccountHealth], list[LedgerLag]]:
    status, accounts = project.status(), {}
    with project.warehouse.reading() as session:
        # A bill's period may end after it was delivered.
        reach = (
            (p.provider, p.account, min(p.period_end, p.imported_at)) for p in import_parts(session)
        )
        for provider, account, end in sorted(reach):
            accounts[provider, account] = AccountHealth(provider, account, "imported", end)
    for s in status.accounts:
        accounts[s.provider, s.account] = AccountHealth(
            s.provider,
            s.account,
            "retired" if s.retired_at else s.last_status,
            s.cursor,
            s.proof.proven_through if s.proof else None,
            len(s.proof.differing_days) if s.proof else 0,
            s.last_error if s.last_status == "failed" else None,
        )
    why = {name: lag.message for lag in status.ledger_behind for name in lag.providers}
    rows = [
        replace(row, ledger_behind=why.get(row.provider)) for _, row in sorted(accounts.items())
    ]
    return rows, status.ledger_behind

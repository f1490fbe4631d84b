"""One method for each thing that a user does."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from ...sources.common import Provider, Registry
from ...sources.common.core.errors import SettingsError, Stopped, UsagehouseError
from ...sources.common.core.secret_files import UnreadableSecret
from ...sources.common.incremental.coverage import Backfill
from ...sources.files.layouts import BillOptions
from ..closing.close import Closing
from ..config.accounts import all_accounts
from ..config.providers import by_settings_alone, project_providers
from ..config.runtime import dlt_runtime
from ..config.settings import check_spelling, stale_after, unknown_sources
from ..files.writing import output_file
from ..imports.history import ListedImport, list_imports, undo_import
from ..imports.plan import Overlap
from ..imports.run import import_files
from ..imports.staging import OnProgress as OnImportProgress
from ..imports.watched.run import import_watched
from ..ledger.inputs.uninstalled import uninstalled_note
from ..ledger.models import MODELS
from ..ledger.old_rates import old_rates_warning
from ..ledger.problems import LedgerLag, ledger_problems, raise_if_behind
from ..ledger.settings import ledger_settings
from ..ledger.status_view import status_rows
from ..reporting.export import Exported, export_focus, export_models
from ..reporting.history import history
from ..reporting.journal import ChartOfAccounts, chart_of_accounts, export_journal
from ..reporting.ledger_reader import LedgerReader
from ..reporting.page import write_page
from ..reporting.periods import choose_period, days_between, month_named
from ..reporting.questions import BEFORE_SHARING, Scope, scope_notes
from ..reporting.report import Report, build_report
from ..reporting.settings import AlertSettings, alert_settings, webhook_url
from ..reporting.statement_files import Written, write_statements
from ..results import CheckResult, ImportResult, SyncResult
from ..state.accounts import AccountId
from ..state.builds import build_errors
from ..state.cursors import SYNC_CURSORS, refuse_mistyped_dataset, uninstalled_providers
from ..state.imports import import_parts
from ..state.runs import SYNC_RUNS
from ..state.status import AccountStatus, account_statuses
from ..sync.run import run_sync
from ..sync.settings import reconcile_settings
from ..sync.verify import Verification, verify, verify_and_repair
from ..sync.worker import OnProgress as OnSyncProgress
from ..upkeep.copy import CopyResult, copy_warehouse
from ..upkeep.copy import OnProgress as OnCopyProgress
from ..upkeep.forget import Erasure, Preview, forget, preview
from ..warehouse import Warehouse
from ..warehouse.backends import chosen_warehouse, copy_target
from ..warehouse.user_query import run_query
from ..writer import all_tables
from .accounts import Accounts
from .alerting import Alerting
from .checking import check
from .choosing import accounts_to_verify, choose, is_imported
from .providers import Providers, warn_of_unread

log = logging.getLogger("usagehouse")


@contextmanager
def open_project(
    database: str | Path | None = None,
    destination: str | None = None,
    dataset: str | None = None,
    spark_url: str | None = None,
    *,
    checks_spelling: bool = True,
) -> Iterator["Project"]:
    """The one in the current folder. Arguments win over its settings."""
    providers = project_providers(
        [table.name for table in (*all_tables(Registry()), *(m.table for m in MODELS))]
    )
    with ExitStack() as stack:
        stack.enter_context(dlt_runtime(providers))
        warehouse = chosen_warehouse(providers, database, destination, dataset, spark_url)
        if stored := _stored_only(warehouse, unknown_sources(providers)):
            warehouse = replace(warehouse, providers=providers.with_(stored))
            stack.enter_context(dlt_runtime(warehouse.providers))
        if checks_spelling:
            check_spelling(warehouse.providers)
        yield Project(warehouse)


def _stored_only(warehouse: Warehouse, names: Sequence[str]) -> list[Provider]:
    """A worker that has a provider's settings reads it, also without its file."""
    with suppress(UsagehouseError):  # which the command itself will meet, if it matters
        if names and warehouse.exists:
            with replace(warehouse, busy_wait=min(warehouse.busy_wait, 2)).reading() as session:
                return [
                    by_settings_alone(session.providers[n]) for n in names if n in session.providers
                ]
    return []


@dataclass(frozen=True)
class Status:
    accounts: list[AccountStatus]
    ledger_behind: list[LedgerLag]
    imported_accounts: int
    notes: list[str]


@dataclass(frozen=True)
class Project:
    warehouse: Warehouse

    @property
    def accounts(self) -> Accounts:
        return Accounts(self.warehouse)

    @property
    def providers(self) -> Providers:
        return Providers(self.warehouse)

    @property
    def alerting(self) -> Alerting:
        return Alerting(self.warehouse, self._alert_settings)

    @property
    def closing(self) -> Closing:
        configured = (a for a in all_accounts(self.warehouse.providers) if not a.is_implicit)
        return Closing(self.warehouse, ledger_settings(), list(map(AccountId.of, configured)))

    def check(self, providers: Sequence[str] = ()) -> list[CheckResult]:
        # Read only for their errors.
        self._alert_settings()
        reconcile_settings()
        webhook_url()
        self._chart_of_accounts()
        chosen = choose(self.warehouse, providers)
        warn_of_unread(self.warehouse.providers, chosen.accounts)
        return check(chosen, self.warehouse, ledger_settings())

    def sync(
        self,
        providers: Sequence[str] = (),
        accounts: Sequence[str] = (),
        backfill: Backfill | None = None,
        on_progress: OnSyncProgress = lambda result, done: None,
    ) -> SyncResult:
        """Reads the providers' APIs, and then the watched folders."""
        warehouse, ledger = self.warehouse, ledger_settings()
        chosen = choose(warehouse, providers, accounts)
        warn_of_unread(warehouse.providers, chosen.accounts)
        result = run_sync(
            chosen.accounts, backfill, warehouse, ledger, reconcile_settings(), on_progress
        )
        result.file_errors += chosen.mistakes
        if chosen.sources and not warehouse.stop.is_set():
            with suppress(Stopped):
                import_watched(chosen.sources, warehouse, ledger, result)
        return result

    def import_files(
        self,
        files: Sequence[str | Path],
        options: BillOptions,
        overlap: Overlap | None,
        on_progress: OnImportProgress = lambda what, rows: None,
        *,
        dry_run: bool = False,
    ) -> ImportResult:
        return import_files(
            files, options, overlap, self.warehouse, ledger_settings(), on_progress, dry_run=dry_run
        )

    def imports(self) -> list[ListedImport]:
        with self.warehouse.reading() as session:
            return list_imports(session)

    def undo_import(self, import_id: int) -> tuple[int, int]:
        return undo_import(self.warehouse, import_id)

    def status(self, metrics: str | None = None) -> Status:
        with self.warehouse.reading() as session:
            refuse_mistyped_dataset(session)
            session.require_readable([SYNC_CURSORS, SYNC_RUNS])
            configured, notes = [], [*map(uninstalled_note, uninstalled_providers(session))]
            try:
                configured = [a for a in all_accounts(session.providers) if not a.is_implicit]
            except UnreadableSecret as error:  # which whoever monitors need not be able to read
                notes.append(f"Warning: {error}")
            notes += (f"Warning: {text}" for text in old_rates_warning(session))
            status = Status(
                account_statuses(session, configured),
                ledger_problems(session, self.warehouse),
                len({(part.provider, part.account) for part in import_parts(session)}),
                notes,
            )
            rows = status_rows(session, stale_after()) if metrics else []
        if metrics:
            from ..reporting.metrics import write_metrics  # its library would slow each start

            write_metrics(output_file(metrics), rows, status.accounts, status.ledger_behind)
        return status

    def verify(
        self, providers: Sequence[str], within: Backfill | None, *, repair: bool
    ) -> Verification:
        accounts = accounts_to_verify(self.warehouse, providers)
        names = [name.lower() for name in providers]
        if repair:
            return verify_and_repair(accounts, names, self.warehouse, within, ledger_settings())
        return verify(accounts, names, self.warehouse, within)

    @contextmanager
    def sql(
        self, query: str, *, no_files: bool = False
    ) -> Iterator[tuple[list[str], Iterator[tuple[Any, ...]]]]:
        """The column names, and the rows as they come."""
        with self.warehouse.reading() as session:
            with suppress(UsagehouseError, *session.query_errors):  # this is how one looks into it
                for lag in ledger_problems(session, self.warehouse):
                    log.warning(lag.message)
            if failed := ", ".join(build_errors(session)):
                log.warning(f"The last build of {failed} failed, so the models may be wrong.")
            with run_query(session, query, no_files=no_files) as found:
                yield found

    def report(
        self,
        month: str | None = None,
        since: str | None = None,
        until: str | None = None,
        by: Sequence[str] = (),
        page: str | Path | None = None,
        settings: AlertSettings | None = None,
        scope: Scope | None = None,
        *,
        in_full: bool = True,
    ) -> Report:
        settings = settings or self._alert_settings()
        with self.ledger(scope) as ledger:
            periods = choose_period(ledger.today, month, since, until)
            report = build_report(ledger, *periods, settings, by, ranks_subjects=in_full)
            past = history(ledger, report.period) if page else None
        if page and past:
            write_page(report, past, self.warehouse.providers, output_file(str(page)))
        return report

    def statements(
        self, customer: str | None, month: str, markup: Decimal, out: str
    ) -> list[Written]:
        """Without a customer, for each."""
        with self.ledger() as ledger:
            raise_if_behind(ledger.lag)
            period, _ = choose_period(ledger.today, month)
            return write_statements(ledger, customer, period, markup, Path(out).expanduser())

    def export(
        self,
        layout: str,
        out: str,
        month: str | None,
        since: str | None,
        until: str | None,
        scope: Scope,
    ) -> list[Exported]:
        if layout == "journal":
            if since or until or scope:
                raise SettingsError("A journal is a whole month's, so it takes only --month.")
            return [self._journal(month or "last", output_file(out))]
        if month and (since or until):
            raise SettingsError("Give --month, or --since and --until, but not both.")
        with self.ledger(scope) as ledger:
            raise_if_behind(ledger.lag)  # files would carry wrong totals to where no one is told
            days = month_named(month, ledger.today) if month else days_between(since, until, "--")
            for note in scope_notes(ledger, days):
                log.warning(note)
            if ledger.shares_cost(()):
                log.warning(f"{BEFORE_SHARING} customer_costs has each customer's part.")
            if layout == "focus":
                return [export_focus(ledger, days, output_file(out))]
            return list(export_models(ledger, days, Path(out).expanduser(), layout))

    def copy(
        self,
        destination: str | None,
        database: str | None,
        dataset: str | None,
        on_progress: OnCopyProgress,
    ) -> CopyResult:
        target = copy_target(self.warehouse, destination, database, dataset)
        return copy_warehouse(self.warehouse, target, on_progress)

    def preview_forgetting(self, subject: str) -> Preview:
        return preview(self.warehouse, subject)

    def forget(self, subject: str) -> Erasure:
        return forget(self.warehouse, subject)

    def _journal(self, month: str, path: Path) -> Exported:
        chart = self._chart_of_accounts()
        with self.ledger() as ledger:
            raise_if_behind(ledger.lag)
            return export_journal(ledger, month_named(month, ledger.today), chart, path)

    def _chart_of_accounts(self) -> ChartOfAccounts:
        providers = self.warehouse.providers
        return chart_of_accounts(lambda n: n in providers or is_imported(self.warehouse, n))

    @contextmanager
    def ledger(self, scope: Scope | None = None) -> Iterator[LedgerReader]:
        with self.warehouse.reading() as session:
            yield LedgerReader(session, self.warehouse).narrowed(scope or {})

    def _alert_settings(self) -> AlertSettings:
        return alert_settings(self.warehouse.providers, partial(is_imported, self.warehouse))

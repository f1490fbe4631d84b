"""The demo: every provider, simulated, and some files, into a warehouse of its own."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.common.core.times import DAY, Span, ceil, floor, now
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.incremental.feed import FeedReader
from ...sources.common.interface.account_settings import make_account
from ...sources.common.records.batches import Batch
from ...sources.common.records.tables import Catalog
from ...sources.registry import IN_PYTHON
from ..closing.close import Closing
from ..imports.run import import_files
from ..ledger.rules.invoices import INVOICES
from ..ledger.rules.rule_file import Source
from ..ledger.settings import LedgerSettings, rule_files_in
from ..reporting.settings import AlertSettings
from ..results import SyncResult
from ..state.cursors import saved_cursors
from ..state.imports import import_parts
from ..sync.run import run_sync
from ..sync.settings import ReconcileSettings
from ..sync.verify import verify_and_repair
from ..sync.worker import OnProgress
from ..warehouse import Warehouse
from ..warehouse.loader import create_missing
from ..warehouse.planning import plan_changes
from ..writer import writing
from .bills import write_bills, write_console, write_invoices
from .simulator import Simulator

DATABASE = Path("usagehouse-demo.duckdb")
ACCOUNT = "demo"
DAYS = 75
LEDGER = LedgerSettings(files=rule_files_in(Path(__file__).parent))
ALERTS = AlertSettings(
    budgets={"total": Decimal(5000), "supertone": Decimal(300), "customer/Acme": Decimal(1500)}
)

_SPIKE = 4
_SPIKE_CYCLE = 37


def run_demo(warehouse: Warehouse, on_progress: OnProgress) -> SyncResult:
    """A second run goes on from the first, since a day's traffic depends only on its date."""
    earlier = _earlier_runs(warehouse)
    today = floor(now(), DAY)
    start = min((c.origin for c in earlier if c.origin), default=today - DAYS * DAY)
    days = [day.start.date() for day in Span(floor(start, DAY), today + DAY).split(DAY)]
    with Simulator() as simulator:
        accounts = []
        for n, (name, provider) in enumerate(IN_PYTHON.items()):
            spikes = {
                day: _SPIKE
                for day in days
                if day.toordinal() % _SPIKE_CYCLE == 7 * n % _SPIKE_CYCLE
            }
            simulator.apis[name].seed(len(days) - 1, spikes=spikes)
            settings = simulator.settings(name) | {"start_date": start}
            accounts.append(make_account(provider, ACCOUNT, settings))
        last_run = max((c.cursor for c in earlier if c.cursor), default=start)
        _replay_snapshots(simulator, accounts, Span(ceil(last_run, DAY), today), warehouse)
        result = run_sync(accounts, None, warehouse, LEDGER, ReconcileSettings(None), on_progress)
        with suppress(Stopped):  # a first sync leaves the proof to tomorrow's
            verify_and_repair(accounts, (), warehouse, None, LEDGER)
    with suppress(Stopped), tempfile.TemporaryDirectory() as folder:
        _import_and_close(warehouse, Path(folder), today.date())
    return result


def _import_and_close(warehouse: Warehouse, folder: Path, today: date) -> None:
    """The first run closes last month, and then one of its bills is restated."""
    closing = Closing(warehouse, LEDGER, ())
    is_closed = bool(closing.listing())
    for path, options in write_bills(folder, ACCOUNT, today, is_restated=is_closed):
        import_files([path], options, "replace", warehouse, LEDGER)
    if not is_closed:
        files = {**LEDGER.files, INVOICES.setting: Source(write_invoices(folder, today))}
        closing = replace(closing, settings=replace(LEDGER, files=files))
        closing.close("last", accept="The demo leaves some usage unpriced.")
        path, options = write_console(folder, ACCOUNT, today, is_restated=True)
        import_files([path], options, "replace", warehouse, LEDGER)


def _earlier_runs(warehouse: Warehouse) -> list[Coverage]:
    if not warehouse.exists:
        return []
    with warehouse.reading() as session:
        cursors, imports = saved_cursors(session), import_parts(session)
    if {feed.account for feed in cursors}.union(part.account for part in imports) - {ACCOUNT}:
        raise SettingsError(
            f"{warehouse} holds real accounts, and made-up usage does not belong beside them. "
            "Pass another --database."
        )
    return [saved.coverage for saved in cursors.values()]


def _replay_snapshots(
    simulator: Simulator, accounts: Sequence[Account], past: Span, warehouse: Warehouse
) -> None:
    """Counters have no history to ask for, so the simulator's clock visits each past evening."""
    batches: list[Batch] = []
    catalog = Catalog([], {})
    for account in accounts:
        provider = IN_PYTHON[account.provider]
        for feed in (feed for feed in provider.feeds if not feed.has_history):
            for day in past.split(DAY):
                simulator.clock_offset = day.end - timedelta(minutes=2) - now()
                with provider.connect(account) as api:
                    items = FeedReader(feed, api, Coverage()).run(catalog)
                    batches += [item for item in items if isinstance(item, Batch)]
    simulator.clock_offset = timedelta()
    with writing(warehouse, [ACCOUNT]) as writer, writer.as_found() as session:
        create_missing(session, layout := catalog.layout())
        warehouse.loader(session).load(plan_changes(session, batches, layout))

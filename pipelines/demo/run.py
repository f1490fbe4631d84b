"""The demo: every provider, simulated, into a warehouse of its own."""

import threading
from datetime import timedelta
from pathlib import Path

from usagehouse.sources.common.errors import SettingsError
from usagehouse.sources.common.settings import make_account
from usagehouse.sources.registry import PROVIDERS

from ..sync.bookkeeping import saved_cursors
from ..sync.results import SyncResult
from ..sync.run import run_sync
from ..sync.worker import OnProgress
from ..warehouse import Warehouse
from .simulator import Simulator

DATABASE = Path("usagehouse-demo.duckdb")
ACCOUNT = "demo"
DAYS = 100


def run_demo(warehouse: Warehouse, on_progress: OnProgress, stop: threading.Event) -> SyncResult:
    _refuse_real_usage(warehouse)
    with Simulator() as simulator:
        start = {"start_date": simulator.now().date() - timedelta(days=DAYS)}
        jobs = []
        for name, provider in PROVIDERS.items():
            simulator.apis[name].seed(DAYS)
            jobs.append((make_account(provider, ACCOUNT, simulator.settings(name) | start), None))
        return run_sync(jobs, warehouse, on_progress=on_progress, stop=stop)


def _refuse_real_usage(warehouse: Warehouse) -> None:
    if warehouse.exists:
        with warehouse.reading() as session:
            if any(feed.account != ACCOUNT for feed in saved_cursors(session)):
                raise SettingsError(
                    f"{warehouse} holds real accounts, and made-up usage does not belong beside "
                    "them. Pass another --database."
                )

"""What an operator must mend: failed syncs, rejected records, and usage without a price."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from ...sources.common import TEXT, Table
from ...sources.common.core.times import DAY
from ...sources.common.records import jsontext
from ...sources.common.records.flatten import flatten
from ...sources.common.records.tables import REJECTED_RECORDS
from ..config.lookup import FILES
from ..state.accounts import AccountId, account_states
from ..state.runs import latest_runs
from ..state.sources import source_states
from ..warehouse import Reader, Sql, equal
from ..warehouse.warehouse import digest
from .alert import Trouble
from .ledger_reader import LedgerReader
from .query import NOT_ZERO, Extreme, Query

RECENT = 7 * DAY
_MOST_LOOKED_UP = 200
_MOST_NAMED = 5


def failed_syncs(ledger: LedgerReader) -> Iterator[Trouble]:
    session, read = ledger.session, {watermark.name for watermark in ledger.watermarks}
    refused = {name for name, state in account_states(session).items() if state.same_as}
    for account, run in sorted(_last_runs(session).items()):
        is_no_account = account in refused and str(account) not in read
        if run["status"] == "failed" and account not in ledger.retired and not is_no_account:
            yield Trouble("sync_failed", str(account), f"{account} failed to sync. {run['error']}")
    for state in source_states(session):
        if state.error and not state.retired_at:
            scope = f"{FILES}/{state.source}"
            message = f"{scope} failed to sync. {state.error}"
            yield Trouble("sync_failed", scope, message, version=digest(state.error))


def new_unpriced_usage(ledger: LedgerReader) -> Iterator[Trouble]:
    """It fires for a week from a product's first such day, and lasts until it has a price."""
    by, first = ["provider", "account", "meter", "product"], {"day": Extreme("min", "usage_date")}
    meters: dict[tuple[AccountId, str], list[dict[str, Any]]] = defaultdict(list)
    for row in ledger.totals(
        Query([], by, first, {"cost_basis": "unpriced", "quantity": NOT_ZERO})
    ):
        meters[AccountId(row["provider"], row["account"]), row["meter"]].append(row)
    for (account, meter), products in meters.items():
        message = None
        if new := [row for row in products if row["day"] >= ledger.today - RECENT]:
            names = ", ".join([row["product"] for row in new if row["product"]][:_MOST_NAMED])
            message = (
                f"{account} has usage without a price since {min(row['day'] for row in new)}: "
                f"{meter}{f' of {names}' * bool(names)}. No total has it until the rate card does."
            )
        latest = max(row["day"] for row in products)
        yield Trouble("unpriced", str(account), message, meter, str(latest))


def rejected_records(ledger: LedgerReader) -> Iterator[Trouble]:
    """It fires for a week from the last rejection, and lasts until the records are loaded."""
    session = ledger.session
    query = (
        "SELECT provider, account, count(*) AS n, max(rejected_at) AS latest, min(reason) AS why "
        "FROM $records GROUP BY 1, 2 ORDER BY 1, 2"
    )
    found = session.rows(query, records=REJECTED_RECORDS) if session.has(REJECTED_RECORDS) else []
    runs = _last_runs(session) if found else {}
    for row in found:
        account = AccountId(row["provider"], row["account"])
        is_quiet = not runs.get(account, {}).get("rows_rejected")
        if is_quiet and row["n"] <= _MOST_LOOKED_UP and _have_been_loaded(session, account):
            continue
        message = (
            f"{account} has records that no total counts: {row['n']:,} in rejected_records, the "
            f"latest from {row['latest']:%Y-%m-%d}. One reason: {row['why']}."
        )
        fires = row["latest"] >= ledger.now - RECENT and account not in ledger.retired
        yield Trouble("rejected_records", str(account), message if fires else None)


def _last_runs(session: Reader) -> Mapping[AccountId, dict[str, Any]]:
    return latest_runs(session, Sql("status <> 'interrupted'"))


def _have_been_loaded(session: Reader, account: AccountId) -> bool:
    """Since the provider has mended them. Only a record with an id of its own can be found."""
    provider = session.providers.get(account.provider)
    tables = {table.name: table for table in (provider.usage_tables if provider else ())}
    for row in session.all_rows(REJECTED_RECORDS, equal(**account._asdict())):
        table = tables.get(row["table_name"])
        if not table or table.group or not session.may_read(table):
            return False
        key = _key_of(row["record"], table)
        if not key or not session.has_rows(table, equal(account=account.account, **key)):
            return False
    return True


def _key_of(record: str, table: Table) -> dict[str, Any] | None:
    with suppress(ValueError, TypeError, KeyError, AttributeError, ArithmeticError):
        fields = flatten(jsontext.loads(record.encode()), ())
        return {n: (str if table.columns[n] == TEXT else int)(fields[n]) for n in table.key}
    return None

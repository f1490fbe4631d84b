"""An import. Its rows are loaded unseen, and count from the one commit that lists it."""

import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path

import pyarrow as pa

from ...sources.common import Spans
from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.common.core.times import now
from ...sources.files.amounts import total
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.files.layouts import BillOptions
from ..models.imported import (
    IMPORT_TABLES,
    IMPORTS,
    ImportPart,
    api_spend,
    import_parts,
    loaded_by_api,
)
from ..models.refresh import refresh_ledger
from ..models.tables import RATE_CARD
from ..pricing.exchange_rates import is_convertible
from ..pricing.settings import LedgerSettings
from ..sync.bookkeeping import api_coverage
from ..sync.catalog import prepare
from ..sync.committer import Committer
from ..sync.results import ImportedSpend, ImportResult
from ..warehouse import Session, Warehouse
from ..warehouse.bulk import append_files
from ..warehouse.errors import WarehouseBusy, WarehouseError
from .history import LOCK, changing_import, tidy
from .plan import Intent, Plan, any_of, days_of, make_plan, warn_of_other_names
from .staging import OnProgress, StagedFile, stage

log = logging.getLogger("usagehouse")

MOST_RAW_COLUMNS = 1_000


def import_files(
    paths: Sequence[Path],
    options: BillOptions,
    intent: Intent,
    warehouse: Warehouse,
    ledger: LedgerSettings,
    on_progress: OnProgress = lambda what, rows: None,
    *,
    dry_run: bool = False,
) -> ImportResult:
    if dry_run:
        files = stage(paths, options, 0, None, warehouse.stop, on_progress)
        with warehouse.reading() if warehouse.exists else nullcontext() as found:
            return _Import(found, _next_id(found), files, options, intent, ledger).result("dry_run")

    with warehouse.exclusive([LOCK]) as folder:
        with warehouse.reading() if warehouse.exists else nullcontext() as found:
            import_id = _next_id(found)
        files = stage(paths, options, import_id, folder, warehouse.stop, on_progress)
        with warehouse.reading() if warehouse.exists else warehouse.writing() as session:
            if _next_id(session) != import_id:  # where the lock covers only this machine
                raise WarehouseBusy("Another import has just finished. Nothing is lost: try again.")
            work = _Import(session, import_id, files, options, intent, ledger)
        committer = Committer(warehouse, folder, ledger)
        if work.plan.files:
            with committer.writing() as session:
                work.make_columns(session)
        # Opened anew, because DuckDB's memory limit follows the widest table.
        with committer.writing() as session:
            tidy(session)
            work.load(session, warehouse, on_progress)
            commit = (lambda: work.commit(session)) if work.plan.files else None
            problems = refresh_ledger(session, ledger, api_coverage(session), commit)
    result = work.result("imported")
    result.file_errors = problems.messages
    return result


def _next_id(session: Session | None) -> int:
    if not session:
        return 1
    session.require_readable(table.name for table in IMPORT_TABLES)
    return max((part.import_id for part in import_parts(session, with_undone=True)), default=0) + 1


class _Import:
    def __init__(
        self,
        session: Session | None,
        import_id: int,
        files: Sequence[StagedFile],
        options: BillOptions,
        intent: Intent,
        ledger: LedgerSettings,
    ) -> None:
        self.plan = make_plan(session, files, intent) if session and files else Plan(files)
        self._id = import_id
        self._parts = list(self._described(options, intent))
        self._by_api: dict[tuple[str, str], Spans] = {}
        if session and self._parts:
            warn_of_other_names(session, self.plan.files)
            self._compare_with_apis(session)
        for code in sorted({part.currency for part in self._parts if part.cost and part.currency}):
            if not is_convertible(code) and code not in ledger.units_per_usd:
                log.warning(
                    f"The ECB has no rate for {code}. Those costs add up in {code}, and are in no "
                    "converted total until you give one under [usagehouse.units_per_usd]."
                )

    def make_columns(self, session: Session) -> None:
        own = {name: kind for file in self.plan.files for name, kind in file.columns.items()}
        columns = IMPORTED_ROWS.all_columns | own
        stored = session.columns((IMPORTED_ROWS.name,)).get(IMPORTED_ROWS.name, {})
        if len({*columns, *stored}) > MOST_RAW_COLUMNS:
            raise SettingsError(
                f"With these files, {IMPORTED_ROWS.name} would be past the limit of "
                f"{MOST_RAW_COLUMNS:,} columns. Leave out some that you do not need."
            )
        layout = {table: pa.schema(table.all_columns) for table in IMPORT_TABLES}
        prepare(session, layout | {IMPORTED_ROWS: pa.schema(columns)})

    def load(self, session: Session, warehouse: Warehouse, on_progress: OnProgress) -> None:
        done = 0

        def on_rows(count: int) -> None:
            nonlocal done
            if warehouse.stop.is_set():
                raise Stopped
            on_progress(IMPORTED_ROWS.name, done := done + count)

        files = [spooled for file in self.plan.files for spooled in file.spooled]
        with session.loading_wide_text():
            append_files(session, IMPORTED_ROWS, files, warehouse.rows_per_load, on_rows)
        if self._parts:
            self._require_all_rows(session)
        if self.plan.replaced:
            scope = any_of(self.plan.scope)
            # What those rows had replaced would come back beside ours, if their import was undone.
            session.delete(IMPORTED_ROWS, {}, f"replaced_by IS NOT NULL AND {scope}")
            theirs = f"import_id IN ({', '.join(map(str, self.plan.replaced))}) AND {scope}"
            session.update(IMPORTED_ROWS, {}, "replaced_by", self._id, theirs)

    def commit(self, session: Session) -> None:
        with changing_import(session, self._id):
            session.upsert(IMPORTS, list(map(asdict, self._parts)))

    def result(self, status: str) -> ImportResult:
        groups: dict[tuple[str, str, str], list[ImportPart]] = defaultdict(list)
        for part in self._parts:
            groups[part.provider, part.account, part.currency or ""].append(part)
        spend = [
            ImportedSpend(
                provider,
                account,
                min(part.period_start for part in parts),
                max(part.period_end for part in parts),
                sum(part.row_count for part in parts),
                None if all(p.cost is None for p in parts) else total(p.cost for p in parts),
                currency or None,
                list(self._by_api.get((provider, account), ())),
            )
            for (provider, account, currency), parts in sorted(groups.items())
        ]
        return ImportResult(
            status=status if self._parts else "unchanged",
            import_id=self._id if self._parts and status == "imported" else None,
            files=[name_of(file.path) for file in self.plan.files],
            rows=sum(part.row_count for part in self._parts),
            rows_replaced=sum(self.plan.replaced.values()),
            same_as=list(self.plan.same_as),
            spend=spend,
        )

    def _described(self, options: BillOptions, intent: Intent) -> Iterator[ImportPart]:
        keyed = ((file, key) for file in self.plan.files for key in file.parts)
        at = now()
        for part, (file, key) in enumerate(keyed, 1):
            yield ImportPart(
                import_id=self._id,
                part=part,
                import_file=file.number,
                file=name_of(file.path),
                file_digest=file.digest,
                provider=key.provider,
                account=key.account,
                billing_account=key.billing_account,
                period_start=file.period(key).start,
                period_end=file.period(key).end,
                row_count=file.parts[key][0],
                cost=file.parts[key][1],
                currency=key.currency,
                is_apart_from_api=key.is_resold or bool(options.account),
                delivery=intent.delivery,
                imported_at=at,
            )

    def _compare_with_apis(self, session: Session) -> None:
        rated = {rate["provider"] for rate in session.all_rows(RATE_CARD.name)}
        providers = {part.provider for part in self._parts}
        spend = api_spend(session, api_coverage(session), rated, providers)
        for (provider, account), spans in loaded_by_api(self._parts, spend).items():
            own = [p.period for p in self._parts if (p.provider, p.account) == (provider, account)]
            if hull := (both := spans & own).hull:
                self._by_api[provider, account] = both
                log.warning(
                    f"The API of {provider} already loads {days_of(hull)}, so the rows of "
                    f"{provider}/{account} for that time are stored and not counted. If they are "
                    "another account's, import them with an --account name of their own."
                )
        for name in sorted({(p.provider, p.account) for p in self._parts} - self._by_api.keys()):
            own = [p.period for p in self._parts if (p.provider, p.account) == name]
            for other in (o for o, spans in spend.items() if o[0] == name[0] and spans & own):
                log.warning(
                    f"{'/'.join(name)} counts beside {'/'.join(other)}, which the API loads for "
                    "the same days. If they are one account, undo this import."
                )

    def _require_all_rows(self, session: Session) -> None:
        """The tie-out starts from the raw table, so it would not miss rows that never arrived."""
        expected = sum(part.row_count for part in self._parts)
        if (found := session.count(IMPORTED_ROWS.name, import_id=self._id)) != expected:
            raise WarehouseError(
                f"Nothing was imported: the files have {expected:,} rows, and {found:,} arrived "
                f"in {IMPORTED_ROWS.name}."
            )


def name_of(path: Path) -> str:
    """A name in another encoding than the system's is no valid text."""
    return os.fsencode(path).decode(errors="replace")

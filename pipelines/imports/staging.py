"""Reads a file to its end before the warehouse is changed, and sums it up."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import count
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import INTEGER, TEXT, Span, Spans
from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.files.amounts import known_total
from ...sources.files.bill import Charges, read_bill
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.files.layouts import BillOptions
from ...sources.files.locations import File
from ..state.forgotten import Forgotten
from ..state.scrubbing import scrubbed
from ..warehouse.local_duckdb import in_memory
from ..warehouse.spool import Spool, with_value
from .bills import FileId, Owner
from .evidence import SAMPLE_SIZE, Sample, hull
from .row_hash import key_hashes, row_hashes
from .tallying import Tallier
from .versions import BillFile, refuse_repeated_days

MOST_PARTS = 2_000
MOST_PROVIDERS = 50
MOST_SELLERS = 500
_SAMPLE_SHIFT = 23  # the rest tells a thousand million rows apart, and is shorter to store

OnProgress = Callable[[str, int], None]
"""Called with what is under way, and its rows so far."""
Renames = Mapping[tuple[str, str], str]
"""By provider and the account's name in files, the name that it has now."""


class PartKey(NamedTuple):
    provider: str
    account: str
    billing_account: str | None
    currency: str | None
    is_apart_from_api: bool
    billing_period: Span | None


class PartSums(NamedTuple):
    rows: int = 0
    cost: Decimal | None = None
    revenue: Decimal | None = None


@dataclass(eq=False)
class StagedFile(BillFile):
    spooled: list[Path] = field(default_factory=list)
    columns: dict[str, pa.DataType] = field(default_factory=dict)
    hull: Span | None = None
    parts: dict[PartKey, PartSums] = field(default_factory=dict)
    is_included: bool = False
    row_sample: Sample = field(default_factory=Sample)
    key_sample: Sample = field(default_factory=Sample)

    def period(self, part: PartKey) -> Span:
        """Without billing periods, a file stands for all from its first row to its last."""
        assert self.hull
        return part.billing_period or self.hull

    def move_to(self, import_id: int) -> None:
        """For a file that was staged under another id than its import gets."""
        if import_id != self.id[0] and self.spooled:
            self.spooled = with_value(IMPORTED_ROWS, self.spooled, "import_id", import_id)
        self.id = import_id, self.id[1]


class Stage:
    def __init__(
        self,
        engine: duckdb.DuckDBPyConnection,
        folder: Path | None,
        stop: threading.Event,
        on_progress: OnProgress,
        forgotten: Forgotten,
    ) -> None:
        self._engine, self._folder, self._stop = engine, folder, stop
        self._on_progress, self._forgotten = on_progress, forgotten
        self._spools = count()

    def read(
        self,
        source: File,
        id_: FileId,
        options: BillOptions,
        renames: Renames,
        *,
        sample: bool = False,
    ) -> StagedFile:
        file, last = StagedFile(str(source), id_, is_included=options.included), None
        members: dict[str, BillFile] = {}
        talliers: dict[str | None, Tallier] = {None: Tallier(file.tallies)}
        stem = self._folder and self._folder / str(next(self._spools))
        spool = Spool(IMPORTED_ROWS, stem) if stem else None

        def add(charges: Charges) -> None:
            charges = _renamed(charges, renames)
            # Of the rows as they came, so that a file is still known as a repeat.
            hashes = row_hashes(charges, self._engine)
            rows = scrubbed(IMPORTED_ROWS, charges.rows, self._forgotten)
            file.columns |= dict(zip(rows.column_names, rows.schema.types, strict=True))
            _add_to_parts(file, charges, is_named=bool(options.account))
            if (member := charges.member) and member not in members:
                members[member] = BillFile(member, id_)
                talliers[member] = Tallier(members[member].tallies)
            for key in {None, member}:
                talliers[key].add(rows, hashes)
            if sample:
                file.row_sample = file.row_sample.plus(_least(hashes))
                file.key_sample = file.key_sample.plus(_least(key_hashes(charges, self._engine)))
            if spool:
                for name, value in zip(("import_id", "import_file"), id_, strict=True):
                    rows = rows.append_column(name, pa.repeat(pa.scalar(value, INTEGER), len(rows)))
                spool.write(rows.append_column("row_hash", hashes))

        with (
            source.on_disk(self._folder) as path,
            spool or nullcontext(),
            ThreadPoolExecutor(2) as pool,
        ):
            for charges in read_bill(path, options, file.name):
                if not last:  # only now is it known to be a file within the limits
                    digest = pool.submit(file_digest, path)
                else:
                    last.result()  # the next batch is read meanwhile, and no further
                    self._on_progress(file.name, sum(part.rows for part in file.parts.values()))
                if self._stop.is_set():
                    raise Stopped
                last = pool.submit(add, charges)
            if last:
                last.result()
            file.digest = digest.result() if last else file_digest(path)
        for tallier in talliers.values():
            tallier.flush()
        pa.default_memory_pool().release_unused()
        refuse_repeated_days(members.values(), "Unpack the archive into a watched folder")
        file.spooled = spool.files if spool else []
        for key in file.parts:
            period = file.period(key)
            billed_at = period.start if key.billing_account else None
            file.tallies[Owner(*key[:3], billed_at)].period |= Spans([period])
            file.apart_from_api.add((key.provider, key.is_apart_from_api))
        return file


@contextmanager
def staging(
    folder: Path | None, stop: threading.Event, on_progress: OnProgress, forgotten: Forgotten
) -> Iterator[Stage]:
    """Without a folder, the rows are not kept."""
    with in_memory(threads=1) as engine:
        yield Stage(engine, folder, stop, on_progress, forgotten)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _least(hashes: pa.ChunkedArray) -> list[int]:
    distinct = hashes.unique()
    least = distinct.take(pc.bottom_k_unstable(distinct, SAMPLE_SIZE))
    return [value >> _SAMPLE_SHIFT for value in least.tolist()]


def _renamed(charges: Charges, renames: Renames) -> Charges:
    rows, accounts = charges.rows, charges.rows["account"]
    for (provider, account), name in renames.items():
        is_it = pc.and_(pc.equal(rows["provider"], provider), pc.equal(rows["account"], account))
        accounts = pc.if_else(is_it, pa.scalar(name, TEXT), accounts)
    return replace(
        charges, rows=rows.set_column(rows.column_names.index("account"), "account", accounts)
    )


def _add_to_parts(file: StagedFile, charges: Charges, *, is_named: bool) -> None:
    rows, has_periods = charges.rows, charges.has_billing_periods
    keys = [rows[name] for name in ("provider", "account", "ledger_billing_account")]
    keys += [rows["ledger_currency"], pc.or_(charges.is_resold, is_named)]
    keys += [rows["ledger_billed_at"], charges.billed_until] * has_periods
    names = list(map(str, range(len(keys))))
    sums = [name for name in ("ledger_cost", "ledger_revenue") if name in rows.column_names]
    times = [rows["ledger_billed_at"], charges.billed_until]
    table = pa.table([*keys, *times, *rows.select(sums).columns], [*names, "start", "end", *sums])
    groups = table.group_by(names, use_threads=False).aggregate(
        [([], "count_all"), ("start", "min"), ("end", "max"), *((name, "sum") for name in sums)]
    )
    for group in groups[: MOST_PARTS + 1].to_pylist():
        span = Span(group["start_min"], group["end_max"])
        key = PartKey._make([*map(group.get, names[:5]), span if has_periods else None])
        count, cost, revenue = file.parts.get(key, PartSums())
        file.parts[key] = PartSums(
            count + group["count_all"],
            known_total([cost, group["ledger_cost_sum"]]),
            known_total([revenue, group.get("ledger_revenue_sum")]),
        )
        file.hull = hull([file.hull or span, span])
    most_providers = MOST_SELLERS if has_periods else MOST_PROVIDERS
    if len(file.parts) > MOST_PARTS or len({key.provider for key in file.parts}) > most_providers:
        raise SettingsError(
            f"{file.name} is past the limit of {most_providers} providers, or of {MOST_PARTS:,} "
            "combinations of account, billing period and currency. Is the right column mapped?"
        )

"""Reads a delivery's files to their end before the warehouse is changed, and sums them up."""

import hashlib
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

from ...sources.common import INTEGER, Span
from ...sources.common.core.errors import SettingsError, Stopped
from ...sources.files.amounts import total
from ...sources.files.bill import Charges, read_bill
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.files.layouts import BillOptions
from ..warehouse.local_duckdb import in_memory
from ..warehouse.spool import Spool
from .row_hash import row_hashes

log = logging.getLogger("usagehouse")

MOST_PARTS = 2_000
MOST_PROVIDERS = 50

OnProgress = Callable[[str, int], None]
"""Called with what is under way, and its rows so far."""


class Fingerprint(NamedTuple):
    """The same for the same rows, in any order and however they were saved."""

    rows: int = 0
    hashes: int = 0

    def plus(self, other: "Fingerprint") -> "Fingerprint":
        return Fingerprint(self.rows + other.rows, self.hashes + other.hashes)


class PartKey(NamedTuple):
    provider: str
    account: str
    billing_account: str | None
    currency: str | None
    is_resold: bool
    billing_period: Span | None


@dataclass
class StagedFile:
    path: Path
    number: int
    """Its place in the delivery, from 1."""
    digest: str = ""
    spooled: list[Path] = field(default_factory=list)
    columns: dict[str, pa.DataType] = field(default_factory=dict)
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    hull: Span | None = None
    parts: dict[PartKey, tuple[int, Decimal | None]] = field(default_factory=dict)
    """The rows and the cost of each."""

    def period(self, part: PartKey) -> Span:
        """Without billing periods, a file stands for all from its first row to its last."""
        assert self.hull
        return part.billing_period or self.hull


def stage(
    paths: Sequence[Path],
    options: BillOptions,
    import_id: int,
    folder: Path | None,
    stop: threading.Event,
    on_progress: OnProgress,
) -> list[StagedFile]:
    """Without a folder, the rows are not kept. Files without any, and copies, are left out."""
    staged: dict[object, StagedFile] = {}
    with in_memory(threads=1) as engine:
        for number, path in enumerate(paths, 1):
            file, last = StagedFile(path, number), None
            spool = Spool(IMPORTED_ROWS, folder / str(number)) if folder else None
            with spool or nullcontext(), ThreadPoolExecutor(2) as pool:
                for charges in read_bill(path, options):
                    if not last:  # only now is it known to be a file within the limits
                        digest = pool.submit(file_digest, path)
                    else:
                        last.result()  # the next batch is read meanwhile, and no further
                        on_progress(str(path), file.fingerprint.rows)
                    if stop.is_set():
                        raise Stopped
                    last = pool.submit(_add, file, charges, import_id, engine, spool)
            if not last:
                log.warning("%s has a header and no charges.", path)
                continue
            last.result()
            file.digest, file.spooled = digest.result(), spool.files if spool else []
            content = file.fingerprint, frozenset(file.parts)
            if (same := staged.setdefault(content, file)) is not file:
                log.warning("%s holds the same data as %s, and is left out.", path, same.path)
    return list(staged.values())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _add(
    file: StagedFile,
    charges: Charges,
    import_id: int,
    engine: duckdb.DuckDBPyConnection,
    spool: Spool | None,
) -> None:
    rows, hashes = charges.rows, row_hashes(charges, engine)
    added = Fingerprint(len(rows), int(pc.sum(hashes.cast(pa.decimal128(38, 0))).as_py()))
    file.fingerprint = file.fingerprint.plus(added)
    file.columns |= dict(zip(rows.column_names, rows.schema.types, strict=True))
    _add_to_parts(file, charges)
    if spool:
        for name, value in (("import_id", import_id), ("import_file", file.number)):
            rows = rows.append_column(name, pa.repeat(pa.scalar(value, INTEGER), len(rows)))
        spool.write(rows.append_column("row_hash", hashes))


def _add_to_parts(file: StagedFile, charges: Charges) -> None:
    rows = charges.rows
    keys = [rows[name] for name in ("provider", "account", "ledger_billing_account")]
    keys += [rows["ledger_currency"], charges.is_resold]
    keys += [rows["ledger_billed_at"], charges.billed_until] * charges.is_focus
    names = list(map(str, range(len(keys))))
    measures = {"cost": rows["ledger_cost"], "start": rows["ledger_billed_at"]}
    table = pa.table(dict(zip(names, keys, strict=True)) | measures | {"end": charges.billed_until})
    groups = table.group_by(names, use_threads=False).aggregate(
        [([], "count_all"), ("cost", "sum"), ("start", "min"), ("end", "max")]
    )
    for group in groups[: MOST_PARTS + 1].to_pylist():
        span = Span(group["start_min"], group["end_max"])
        key = PartKey._make([*map(group.get, names[:5]), span if charges.is_focus else None])
        count, cost = file.parts.get(key, (0, None))
        cost = cost if group["cost_sum"] is None else total([cost, group["cost_sum"]])
        file.parts[key] = count + group["count_all"], cost
        hull = file.hull or span
        file.hull = Span(min(hull.start, span.start), max(hull.end, span.end))
    if len(file.parts) > MOST_PARTS or len({key.provider for key in file.parts}) > MOST_PROVIDERS:
        raise SettingsError(
            f"{file.path} is past the limit of {MOST_PROVIDERS} providers, or of {MOST_PARTS:,} "
            "combinations of account, billing period and currency. Is the right column mapped?"
        )

"""Reads a delivery's files to their end before the warehouse is touched, and sums them up."""

import hashlib
import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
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
from ...sources.files.charges import LEDGER_VALUES
from ...sources.files.layouts import BillOptions
from ..warehouse.local_duckdb import in_memory

log = logging.getLogger("usagehouse")

MOST_PARTS = 2_000
MOST_PROVIDERS = 50
# Stored, and compared with in later releases: it must never change.
_ROW_HASH = """
    SELECT CAST(md5_number_lower(concat_ws(
        chr(31), epoch_us(ledger_period_start), epoch_us(ledger_period_end),
        epoch_us(ledger_billed_at), ledger_product, ledger_subject, ledger_meter, ledger_unit,
        ledger_currency, 'c' || ledger_cost, 'q' || ledger_quantity, detail
    )) >> 1 AS BIGINT) FROM charges
"""
_HASHED = ["ledger_billed_at", *LEDGER_VALUES]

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
    digest: str = ""
    batches: list[Path] = field(default_factory=list)
    columns: dict[str, pa.DataType] = field(default_factory=dict)
    fingerprint: Fingerprint = field(default_factory=Fingerprint)
    hull: Span | None = None
    parts: dict[PartKey, tuple[int, Decimal | None]] = field(default_factory=dict)
    """The rows and the cost of each."""

    def period(self, part: PartKey) -> Span:
        """Without billing periods, a file stands for all from its first row to its last."""
        assert self.hull
        return part.billing_period or self.hull

    def read(self) -> Iterator[pa.Table]:
        for batch in self.batches:
            with pa.OSFile(str(batch)) as file:
                yield pa.ipc.open_file(file).read_all()


def stage(
    paths: Sequence[Path],
    options: BillOptions,
    folder: Path | None,
    stop: threading.Event,
    on_progress: OnProgress,
) -> list[StagedFile]:
    """Without a folder, the rows are not kept. Files without any, and copies, are left out."""
    staged: dict[object, StagedFile] = {}
    with in_memory(threads=1) as engine, ThreadPoolExecutor(2) as pool:
        for n, path in enumerate(paths):
            file, last = StagedFile(path), None
            for charges in read_bill(path, options):
                if not last:  # only now is it known to be a file within the limits
                    digest = pool.submit(file_digest, path)
                else:
                    last.result()  # the next batch is read meanwhile, and no further
                    on_progress(str(path), file.fingerprint.rows)
                if stop.is_set():
                    raise Stopped
                place = folder and folder / f"{n}-{len(file.batches)}.arrow"
                last = pool.submit(_add, file, charges, engine, place)
            if not last:
                log.warning("%s has a header and no charges.", path)
                continue
            last.result()
            file.digest = digest.result()
            content = file.fingerprint, frozenset(file.parts)
            if (same := staged.setdefault(content, file)) is not file:
                log.warning("%s holds the same data as %s, and is left out.", path, same.path)
    return list(staged.values())


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def _add(
    file: StagedFile, charges: Charges, engine: duckdb.DuckDBPyConnection, place: Path | None
) -> None:
    engine.register("charges", charges.rows.select(_HASHED).append_column("detail", charges.detail))
    hashes = engine.sql(_ROW_HASH).to_arrow_table()[0].cast(INTEGER)
    rows = charges.rows.append_column("row_hash", hashes)
    added = Fingerprint(len(rows), int(pc.sum(hashes.cast(pa.decimal128(38, 0))).as_py()))
    file.fingerprint = file.fingerprint.plus(added)
    file.columns |= dict(zip(rows.column_names, rows.schema.types, strict=True))
    _add_to_parts(file, charges)
    if place:
        options = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
        with pa.ipc.new_file(str(place), rows.schema, options=options) as writer:
            writer.write_table(rows)
        file.batches.append(place)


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

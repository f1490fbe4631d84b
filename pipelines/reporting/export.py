"""The ledger as files. Each is written beside its place, then swapped in whole."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from ...sources.common.core.errors import SettingsError, UsagehouseError
from ...sources.registry import PROVIDERS
from ..files.paths import for_duckdb
from ..files.writing import FORMULA_START, atomic_write
from ..models import render
from ..models.large_costs import has_large_costs, with_large_costs
from ..models.tables import MODELS, USAGE_RECORDS
from ..warehouse.dialect import DUCKDB
from ..warehouse.errors import root_cause
from ..warehouse.local_duckdb import in_memory
from .ledger_reader import LedgerReader


@dataclass(frozen=True)
class Exported:
    path: Path
    rows: int
    left_out: int = 0
    """Unpriced rows, which FOCUS cannot express."""


def export_models(ledger: LedgerReader, folder: Path, suffix: str) -> Iterator[Exported]:
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"{folder} is a file. For this format, --out names a folder.")
    for model in map(with_large_costs, MODELS) if has_large_costs(ledger.session) else MODELS:
        path = folder / f"{model.name}.{suffix}"
        yield Exported(path, _write(ledger.session.stream(model), "FROM ledger", path))


def export_focus(ledger: LedgerReader, path: Path) -> Exported:
    session = ledger.session
    [unpriced] = session.rows(
        f"SELECT count(*) AS n FROM {session.name(USAGE_RECORDS.name)} WHERE cost IS NULL"
    )
    records, variables = USAGE_RECORDS, {"timezone": ledger.timezone.key}
    if has_large_costs(session):
        records, variables = with_large_costs(records), variables | render.LARGE_COSTS
    renderer = render.Renderer(DUCKDB, variables, lambda table: "ledger")
    vendors = (f"SELECT '{p.name}' AS name, '{p.title}' AS vendor" for p in PROVIDERS.values())
    query = renderer.model("focus", vendors=" UNION ALL ".join(vendors))
    rows = _write(session.stream(records), query, path, keep_point=True)
    return Exported(path, rows, unpriced["n"])


def _write(rows: pa.RecordBatchReader, query: str, path: Path, *, keep_point: bool = False) -> int:
    """A DuckDB in memory writes the files, so they are the same from every destination."""
    with atomic_write(path) as file, for_duckdb(file) as draft, in_memory(threads=1) as writer:
        options = "FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 50000"
        if path.suffix.lower() != ".parquet":
            writer.register("ledger", rows.schema.empty_table())
            columns = _as_text(writer.sql(query).to_arrow_table().schema, keep_point)
            query, options = f"SELECT {', '.join(columns)} FROM ({query})", "FORMAT csv, HEADER"
        writer.register("ledger", rows)
        try:
            copy = f"COPY ({query}) TO {DUCKDB.literal(str(draft))} ({options})"
            return int(writer.execute(copy).fetchall()[0][0])
        except duckdb.IOException as error:
            raise UsagehouseError(f"Cannot write {path}: {root_cause(error)}") from None


def _as_text(fields: Iterable[pa.Field], keep_point: bool) -> Iterator[str]:
    for field in fields:
        name = text = f'"{field.name}"'
        if pa.types.is_decimal(field.type) and field.type.scale:
            # FOCUS readers take "3" for an integer, and so the whole column.
            text = f"regexp_replace(rtrim({name}::text, '0'), '\\.$', '{'.0' * keep_point}')"
        elif pa.types.is_timestamp(field.type):
            text = f"replace(strftime({name}, '%Y-%m-%dT%H:%M:%S.%fZ'), '.000000', '')"
        elif pa.types.is_string(field.type) or pa.types.is_large_string(field.type):
            text = f"if(regexp_matches({name}, '{FORMULA_START.pattern}'), '''' || {name}, {name})"
        yield f"{text} AS {name}"

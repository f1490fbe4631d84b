"""The ledger as files. Each is written beside its place, then swapped in whole."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from usagehouse.sources.common.errors import SettingsError

from ..errors import root_cause
from ..files import FORMULA_START, replacing
from ..models import render
from ..models.tables import MODELS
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
    for model in MODELS:
        path = folder / f"{model}.{suffix}"
        query = f"SELECT * FROM {ledger.session.name(model)}"
        yield Exported(path, _write(ledger.session.arrow(query), path))


def export_focus(ledger: LedgerReader, path: Path) -> Exported:
    session = ledger.session
    variables = {"timezone": ledger.timezone.key, "reporting_currency": ledger.currency}
    query = render.Renderer(session.dialect, variables, session.name).model("focus")
    [unpriced] = session.rows(
        f"SELECT count(*) AS n FROM {session.name('usage_records')} WHERE cost IS NULL"
    )
    rows = _write(session.arrow(query), path, keep_point=True)
    return Exported(path, rows, unpriced["n"])


def _write(rows: pa.RecordBatchReader, path: Path, *, keep_point: bool = False) -> int:
    with replacing(path) as draft, duckdb.connect() as writer:
        writer.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
        writer.register("ledger", rows)
        columns, options = "*", "FORMAT parquet, COMPRESSION zstd"
        if path.suffix.lower() != ".parquet":
            columns, options = ", ".join(_as_text(rows.schema, keep_point)), "FORMAT csv, HEADER"
        target = str(draft).replace("'", "''")
        try:
            copy = writer.execute(f"COPY (SELECT {columns} FROM ledger) TO '{target}' ({options})")
        except duckdb.IOException as error:
            raise OSError(0, f"Cannot write {path}: {root_cause(error)}") from None
        return int(copy.fetchall()[0][0])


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

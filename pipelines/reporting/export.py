"""The ledger as files. Each is written beside its place, then swapped in whole."""

import logging
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError, UsagehouseError
from ..files.paths import for_duckdb
from ..files.writing import FORMULA_START, atomic_write
from ..ledger.models import MODELS, PROVIDER_MODELS, USAGE_RECORDS
from ..ledger.periods import Days, month_of
from ..ledger.precision import has_large_costs
from ..ledger.render import Renderer, sql_file
from ..ledger.rules.invoices import INVOICE_CHECKS
from ..ledger.tags import tag_columns
from ..warehouse import Column, Sql, all_of
from ..warehouse.dialect import DUCKDB
from ..warehouse.errors import root_cause
from ..warehouse.local_duckdb import in_memory
from ..warehouse.statement import Quoting, aliased, union
from .ledger_reader import LedgerReader
from .query import matching, within

log = logging.getLogger("usagehouse")

_ALL = Sql("FROM ledger")


@dataclass(frozen=True)
class Exported:
    path: Path
    rows: int
    left_out: int = 0
    """Unpriced rows, which FOCUS cannot express."""


def export_models(
    ledger: LedgerReader, days: Days, folder: Path, suffix: str
) -> Iterator[Exported]:
    if folder.exists() and not folder.is_dir():
        raise SettingsError(f"{folder} is a file. For this format, --out names a folder.")
    if gone := [model.name for model in PROVIDER_MODELS if not ledger.session.has(model.table)]:
        raise SettingsError(f"The ledger lacks {', '.join(gone)}. Run `usagehouse sync`.")
    session = ledger.session
    is_large, tags = has_large_costs(session), tag_columns(session)
    models = dict.fromkeys([*PROVIDER_MODELS, *MODELS])  # a new one moves no file from its place
    tables = [model.typed(has_large_costs=is_large, tags=tags) for model in models]
    for model in [*tables, *filter(session.has, [INVOICE_CHECKS])]:
        # A job that was set up before a model came must go on working.
        is_later = model.name not in (own.name for own in PROVIDER_MODELS)
        if is_later and not (session.has(model) and session.may_read(model)):
            log.warning("%s is left out. It needs a sync, and the right to read it.", model.name)
            continue
        path = folder / f"{model.name}.{suffix}"
        if why := _cannot_narrow(model, days, ledger.scope):
            left = " The file of that name is from an earlier export." * path.exists()
            log.warning(f"{model.name} is left out, because {why}.{left}")
            continue
        with session.scan(model, _narrowed(model, days, ledger)) as rows:
            count = _write(rows, _ALL, path)
        yield Exported(path, count)


def _cannot_narrow(model: Table, days: Days, scope: Collection[str]) -> str | None:
    if lacking := [name for name in scope if name not in model.columns]:
        return f"it has no {lacking[0]}"
    cuts_a_month = days.first.day != 1 or days.last != month_of(days.last).last
    return (
        "it has only whole months" if cuts_a_month and "usage_date" not in model.columns else None
    )


def _narrowed(model: Table, days: Days, ledger: LedgerReader) -> Sql:
    dated_by = "usage_date" if "usage_date" in model.columns else "usage_month"
    return all_of(within(days, dated_by), matching(ledger.scope))


def export_focus(ledger: LedgerReader, days: Days, path: Path) -> Exported:
    session, is_large = ledger.session, has_large_costs(ledger.session)
    where = _narrowed(USAGE_RECORDS.table, days, ledger)
    unpriced = session.count(USAGE_RECORDS.table, all_of(where, Sql("cost IS NULL")))
    template = "SELECT $name AS name, $title AS vendor"
    vendors = [Sql(template, name=p.name, title=p.title) for p in session.providers.values()]
    tables = {USAGE_RECORDS.name: _ALL, "vendors": union(vendors)}
    query = Renderer(ledger.timezone.key, is_large).query(sql_file("exports/focus.sql"), tables)
    with session.scan(USAGE_RECORDS.typed(has_large_costs=is_large, tags=()), where) as records:
        return Exported(path, _write(records, query, path, keep_point=True), unpriced)


def _write(rows: pa.RecordBatchReader, query: Sql, path: Path, *, keep_point: bool = False) -> int:
    """A DuckDB in memory writes the files, so they are the same from every destination."""
    text = Quoting(DUCKDB).text
    with atomic_write(path) as file, for_duckdb(file) as draft, in_memory(threads=1) as writer:
        how = Sql("FORMAT parquet, COMPRESSION zstd, ROW_GROUP_SIZE 50000")
        if path.suffix.lower() != ".parquet":
            writer.register("ledger", rows.schema.empty_table())
            cells = list(_as_text(writer.sql(text(query)).to_arrow_table().schema, keep_point))
            query = Sql("SELECT $cells FROM ($q)", cells=cells, q=query)
            how = Sql("FORMAT csv, HEADER")
        writer.register("ledger", rows)
        try:
            copy = Sql("COPY ($query) TO $file ($how)", query=query, file=str(draft), how=how)
            return int(writer.execute(text(copy)).fetchall()[0][0])
        except duckdb.IOException as error:
            raise UsagehouseError(f"Cannot write {path}: {root_cause(error)}") from None


def _as_text(fields: Iterable[pa.Field], keep_point: bool) -> Iterator[Sql]:
    # FOCUS readers take "3" for an integer, and so the whole column.
    values = {"point": ".0" * keep_point, "formula": FORMULA_START.pattern}
    for field in fields:
        text = "$it"
        if pa.types.is_decimal(field.type) and field.type.scale:
            text = r"regexp_replace(rtrim($it::text, '0'), '\.$$', $point)"
        elif pa.types.is_timestamp(field.type):
            text = "replace(strftime($it, '%Y-%m-%dT%H:%M:%S.%fZ'), '.000000', '')"
        elif pa.types.is_string(field.type) or pa.types.is_large_string(field.type):
            text = "if(regexp_matches($it, $formula), '''' || $it, $it)"
        yield aliased(Sql(text, it=Column(field.name), **values), field.name)

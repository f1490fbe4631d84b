"""`check --deep`: tests a destination by comparing its results on hard cases with DuckDB's."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...sources.common.core.errors import Stopped, UsagehouseError
from ...sources.common.core.times import DAY, Span
from ...sources.registry import BUILT_IN
from ..config.logs import without_warnings
from ..ledger.models import MODELS
from ..ledger.periods import Days
from ..ledger.tags import tag_columns
from ..reporting.history import history
from ..reporting.ledger_reader import LedgerReader
from ..reporting.report import build_report
from ..reporting.settings import AlertSettings
from ..results import CheckResult
from ..state.raw_rows import StoredRows
from ..warehouse import Reader, Warehouse
from ..warehouse.backends import chosen_warehouse
from ..warehouse.statement import table_named
from .hard_cases import AWKWARD, DAYS, KNOWN_ANSWERS, HardCases
from .simulator import Simulator

# These tell when a sync ran, and no two run at the same moment.
_SNAPSHOT_TIMES = {"record_id", "period_start", "period_end", "recorded_at"}
_REPORT_TIMES = {"generated_at", "cut_offs", "stale"}

Row = frozenset[tuple[str, Any]]
Results = dict[str, Counter[Row]]


def deep_check(warehouse: Warehouse, on_step: Callable[[str], None]) -> list[CheckResult]:
    warehouse.check()
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulator() as simulator,
        warehouse.scratch() as scratch,
        without_warnings(),  # they would be about the made-up usage, such as its new field
    ):
        file = Path(folder, "reference.duckdb")
        reference = replace(
            chosen_warehouse(BUILT_IN, file, "duckdb", "usage", ""), stop=warehouse.stop
        )
        cases = HardCases(simulator, Path(folder))
        on_step(f"Loading the hard cases into {scratch}, and into a DuckDB to compare with.")
        try:
            for result in cases.load([scratch, reference]):
                result.raise_on_failure()
            on_step("Comparing the results.")
            expected, found = _results(reference, cases), _results(scratch, cases)
            with scratch.reading() as session:
                answers = list(_known_answers(session))
        except Stopped:
            raise
        except UsagehouseError as error:
            return [CheckResult("loading", False, str(error))]
    compared = (_compared(name, rows, found[name]) for name, rows in expected.items())
    return [
        CheckResult("loading", True, "two syncs, two imports and a new rule"),
        *answers,
        *compared,
    ]


def _known_answers(session: Reader) -> Iterator[CheckResult]:
    names = {name: table_named(name) for name in session.relation_names}
    for case, (query, right) in KNOWN_ANSWERS.items():
        [row] = session.rows(query, **names, awkward=AWKWARD)
        is_right = row["answer"] == right
        yield CheckResult(
            case, is_right, str(right) if is_right else f"{row['answer']}, not {right}"
        )


def _results(warehouse: Warehouse, cases: HardCases) -> Results:
    with warehouse.reading() as session:
        shape: dict[str, Any] = {"has_large_costs": False, "tags": tag_columns(session)}
        results = {
            m.name: Counter(map(_cells, session.stream(m.typed(**shape)).read_all().to_pylist()))
            for m in MODELS
        }
        span = Span(cases.today - 2 * DAYS * DAY, cases.today)
        stored = StoredRows(session, "check")
        results["the days that verify compares"] = Counter(
            _cells({"table": provider.table.name, "day": day, "rows": rows})
            for provider in BUILT_IN.values()
            for day, rows in stored.daily(provider.table, span).items()
        )
        ledger, today = LedgerReader(session, warehouse), cases.today.date()
        period, before = Days(today - 3 * DAY, today - DAY), Days(today - 6 * DAY, today - 4 * DAY)
        report = asdict(
            build_report(ledger, period, before, AlertSettings(), ["customer", "subject"])
        )
        parts = {name: part for name, part in report.items() if name not in _REPORT_TIMES}
        parts |= asdict(history(ledger, period))
        results["report"] = Counter(frozenset([figure]) for figure in _figures("", parts))
    return results


def _cells(row: dict[str, Any]) -> Row:
    provider = BUILT_IN.get(row.get("provider", ""))
    skipped = _SNAPSHOT_TIMES if provider and not provider.has_history else ()
    return frozenset(cell for cell in row.items() if cell[0] not in skipped)


def _figures(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict | list):
        yield path.lstrip("."), value
        return
    for key, part in value.items() if isinstance(value, dict) else enumerate(value):
        yield from _figures(f"{path}.{key}", part)


def _compared(name: str, expected: Counter[Row], found: Counter[Row]) -> CheckResult:
    wrong, missing = found - expected, expected - found
    if not wrong and not missing:
        return CheckResult(name, True, f"{found.total():,} rows equal DuckDB's")
    detail = f"{missing.total():,} of DuckDB's {expected.total():,} rows are missing or differ"
    detail += f", and {wrong.total():,} are not DuckDB's"
    if wrong and missing:
        ours = dict(next(iter(wrong)))
        theirs = dict(
            min(missing, key=lambda row: (len(ours.keys() - dict(row)), len(row - ours.items())))
        )
        cells = (c for c in sorted(ours) if ours[c] != theirs.get(c))
        detail += ". In one, " + "; ".join(f"{c} is {ours[c]}, not {theirs.get(c)}" for c in cells)
    return CheckResult(name, False, detail)

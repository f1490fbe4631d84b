"""Each takes the page's own query string, asks the app, and gives JSON or CSV."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from ...sources.common.core.errors import SettingsError
from ...sources.files.amounts import EXACT, total
from ..app.asking import Asking
from ..app.plain import plain
from ..files.writing import csv_text
from ..reporting.groups import rest_of
from ..reporting.periods import days_between
from ..reporting.questions import Scope, parse_scope
from ..reporting.records import COLUMNS
from ..reporting.statement_files import as_table

_USUAL_ROWS, _MOST_ROWS = 50, 5_000

Row = dict[str, Any]


class Views:
    def __init__(self, asking: Asking) -> None:
        self._asking = asking

    def overview(self, request: Request) -> Response:
        return _json(self._asking.overview())

    def values(self, request: Request) -> Response:
        name, search = (request.query_params.get(key, "") for key in ("name", "q"))
        others = {key: values for key, values in _scope(request).items() if key != name}
        found = self._asking.values(name, others, search)
        return _json({"values": found[:_USUAL_ROWS], "count": len(found)})

    def spend(self, request: Request) -> Response:
        by = request.query_params.get("by", "provider")
        answer = self._asking.explore(by, _scope(request), *_period(request))
        groups, chart = answer.found.groups, answer.found.chart
        every = [{"name": group.names[0], **vars(group)} for group in groups.rows]
        rows = _arranged(every, request, "-cost")
        if _wants_csv(request):
            names = "name", "cost", "previous_cost", "change", "unknown_records"
            if groups.count > len(every) and not request.query_params.get("q"):
                rest = rest_of(groups, groups.rows)
                rows.append({"name": f"({groups.count - len(every)} others)", **vars(rest)})
            cells = ([*map(row.get, names), answer.currency] for row in rows)
            return _csv("spend", [by, *names[1:], "currency"], cells)
        found = {
            **{"rows": rows[: _limit(request)], "matches": len(rows), "count": groups.count},
            **{"total": groups.total, "why": answer.found.why},
            "matched": _added(rows, "cost", "previous_cost", "change"),
            "chart": vars(chart) | {"groups": every[: len(chart.series)]},
        }
        return _json(vars(answer) | {"found": found})

    def records(self, request: Request) -> Response:
        answer = self._asking.records(_scope(request), *_period(request), _limit(request))
        if _wants_csv(request):
            cells = ([*row.values(), answer.currency] for row in answer.found.rows)
            return _csv("records", [*COLUMNS, "reporting_currency"], cells)
        return _json(answer)

    def customers(self, request: Request) -> Response:
        scope = {name: own for name, own in _scope(request).items() if name == "customer"}
        answer = self._asking.margins(days_between(*_period(request)), scope)
        margins = answer.found
        every = [
            {"name": m.customer, "cost": EXACT.add(m.direct_cost, m.shared_cost), **vars(m)}
            for m in (*margins.rows, margins.total)
        ]
        whole = every.pop()
        rows = _arranged(every, request, "-cost")
        if _wants_csv(request):
            names = "customer", "revenue", "direct_cost", "shared_cost", "cost", "margin"
            cells = ([*map(row.get, names), answer.currency] for row in rows)
            return _csv("customers", [*names, "currency"], cells)
        found = {"rows": rows[: _limit(request)], "matches": len(rows), "total": whole}
        sums = _added(rows, "cost", "direct_cost", "shared_cost", "revenue", "margin")
        more = {"count": margins.count, "matched": sums}
        return _json(vars(answer) | {"found": found | more})

    def statement(self, request: Request) -> Response:
        customer, month = (request.query_params.get(key, "") for key in ("customer", "month"))
        found = self._asking.statement(customer, month or "last")
        if found and _wants_csv(request):
            return _download("statement", csv_text(*as_table(found)))
        return _json(found)

    def month_end(self, request: Request) -> Response:
        found = self._asking.month_end(request.query_params.get("month", "last"))
        outlooks = [vars(one) | {"outlook": one.outlook} for one in found.commitments]
        return _json(vars(found) | {"commitments": outlooks})

    def health(self, request: Request) -> Response:
        found = self._asking.health()
        return _json(replace(found, imports=found.imports[::-1][:_USUAL_ROWS]))


def _scope(request: Request) -> Scope:
    return parse_scope(request.query_params.getlist("where"))


def _period(request: Request) -> tuple[str | None, str | None]:
    return request.query_params.get("since"), request.query_params.get("until")


def _limit(request: Request) -> int:
    if not re.fullmatch("[1-9][0-9]{0,8}", text := request.query_params.get("limit", "50")):
        raise SettingsError(f"The limit is '{text}'. It must be a number of rows.")
    return min(int(text), _MOST_ROWS)


def _arranged(rows: Sequence[Row], request: Request, usual_order: str) -> list[Row]:
    """Searched and sorted here, so that it holds for the rows that are not shown too."""
    search = request.query_params.get("q", "").strip().casefold()
    column = (order := request.query_params.get("sort", usual_order)).removeprefix("-")
    if rows and (column not in rows[0] or column == "names"):
        raise SettingsError(f"There is no column '{column}' to sort by.")

    def key(row: Row) -> Any:
        shown = (row.get("label") or row["name"]) if column == "name" else row[column]
        return shown.casefold() if isinstance(shown, str) else shown

    found = [r for r in rows if search in f"{r['name'] or ''}\n{r.get('label') or ''}".casefold()]
    known = sorted((r for r in found if r[column] is not None), key=key, reverse=order != column)
    return known + [row for row in found if row[column] is None]


def _added(rows: Sequence[Row], *names: str) -> Row:
    """Unknown if any part is."""
    columns = {name: [row[name] for row in rows] for name in names}
    return {name: None if None in parts else total(parts) for name, parts in columns.items()}


def _wants_csv(request: Request) -> bool:
    return request.query_params.get("format") == "csv"


def _json(value: object) -> Response:
    return JSONResponse(plain(value))


def _csv(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Response:
    def cell(value: object) -> object:
        return Decimal(plain(value)) if isinstance(value, Decimal) else plain(value)

    return _download(name, csv_text(header, (map(cell, row) for row in rows)))


def _download(name: str, text: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(text, media_type="text/csv", headers=headers)

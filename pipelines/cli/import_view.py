"""An import's outcome, for a person to read."""

from ...sources.common import Span
from ..imports.bills import days_of
from ..results import ImportedSpend, ImportResult
from .output import cell_text, print_line, print_table
from .text import counted, plain_number, some


def print_import(result: ImportResult) -> None:
    earlier = f"import {' and '.join(map(str, result.same_as))}"
    if result.status == "unchanged":
        print_line(
            f"Nothing to do: this is already in {earlier}." if result.same_as else "Nothing to do."
        )
        return
    has_revenue = any(spend.revenue is not None for spend in result.spend)
    print_table(
        ("Account", "Period", "Rows", "Cost", *["Revenue"] * has_revenue, "Currency"),
        (
            (
                *(f"{s.provider}/{s.account}", days_of(Span(s.period_start, s.period_end))),
                *(f"{s.rows:,}", _cost(s), *[cell_text(s.revenue)] * has_revenue),
                s.currency or "",
            )
            for s in result.spend
        ),
        numeric=range(2, 4 + has_revenue),
    )
    files = result.files[0] if len(result.files) == 1 else counted(len(result.files), "file")
    what = f"{counted(result.rows, 'row')} from {files}"
    if result.rows_replaced:
        what += f", in place of {counted(result.rows_replaced, 'earlier row')}"
    print_line()
    if result.same_as:
        print_line(f"The other files are already in {earlier}.")
    for total in (t for t in result.restated if t.currency or t.before or t.after):
        when = days_of(Span(total.period_start, total.period_end))
        amounts = f"{plain_number(total.before)} before, {plain_number(total.after)} after"
        currency = total.currency or "no currency"
        print_line(f"Total of {some(total.accounts)}, {when}, in {currency}: {amounts}.")
    if result.status == "dry_run":
        print_line(f"Would import {what}. Nothing was changed.")
    else:
        print_line(f"Imported {what}. `usagehouse imports undo {result.import_id}` takes it back.")
    for remark in result.notes:
        print_line(remark)


def _cost(spend: ImportedSpend) -> str:
    if spend.included:
        return "included"
    return cell_text(spend.cost) or "unpriced" * (spend.revenue is None)

"""An import's outcome, for a person to read."""

from ...sources.common import Span
from ..imports.bills import days_of
from ..results import ImportResult
from .output import print_line, print_table
from .text import counted, plain_number, some


def print_import(result: ImportResult) -> None:
    earlier = f"import {' and '.join(map(str, result.same_as))}"
    if result.status == "unchanged":
        print_line(
            f"Nothing to do: this is already in {earlier}." if result.same_as else "Nothing to do."
        )
        return
    print_table(
        ("Account", "Period", "Rows", "Cost", "Currency"),
        (
            (
                *(f"{s.provider}/{s.account}", days_of(Span(s.period_start, s.period_end))),
                *(f"{s.rows:,}", "unpriced" if s.cost is None else plain_number(s.cost)),
                s.currency or "",
            )
            for s in result.spend
        ),
        numeric=(2, 3),
    )
    files = result.files[0] if len(result.files) == 1 else counted(len(result.files), "file")
    what = f"{counted(result.rows, 'row')} from {files}"
    if result.rows_replaced:
        what += f", in place of {counted(result.rows_replaced, 'earlier row')}"
    print_line()
    if result.same_as:
        print_line(f"The other files are already in {earlier}.")
    for total in result.restated:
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

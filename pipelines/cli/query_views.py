"""A query's rows as a table, CSV or JSON."""

import csv
import sys
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain, islice
from typing import Any

from ..files.writing import FORMULA_START
from .output import ROWS_THAT_SET_THE_LAYOUT, cell_text, json_text, print_table
from .text import printable


def print_rows(names: Sequence[str], rows: Iterator[Sequence[Any]], layout: str) -> None:
    if layout == "csv":
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(map(_csv_text, names))
        writer.writerows(map(_csv_text, row) for row in rows)
    elif layout == "json":
        keys = [f"{name}_{n + 1}" if name in names[:n] else name for n, name in enumerate(names)]
        sys.stdout.write("[")
        for n, row in enumerate(rows):
            sys.stdout.write(
                f"{',' if n else ''}\n  {json_text(dict(zip(keys, row, strict=True)))}"
            )
        sys.stdout.write("\n]\n")
    else:
        held = list(islice(rows, ROWS_THAT_SET_THE_LAYOUT))
        numeric = {n for row in held for n, v in enumerate(row) if type(v) in (int, float, Decimal)}
        texts = (
            ["NULL" if value is None else cell_text(value) for value in row]
            for row in chain(held, rows)
        )
        print_table(names, texts, numeric)


def _csv_text(value: Any) -> str:
    if not isinstance(value, str):
        return cell_text(value)
    text = f"'{value}" if FORMULA_START.match(value) else value
    return printable(text, keep_lines=True) if sys.stdout.isatty() else text

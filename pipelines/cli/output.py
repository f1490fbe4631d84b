"""Results on stdout."""

import codecs
import csv
import dataclasses
import io
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date, datetime
from decimal import Decimal
from functools import cache
from itertools import chain, islice, takewhile
from typing import Any

import click
import msgspec
from rich.cells import cell_len

from ...sources.common.core.errors import SettingsError, UsagehouseError
from ...sources.common.core.times import iso
from ..files.writing import FORMULA_START
from .streams import note, stdout_error
from .text import UNPRINTABLE, plain_number, printable

_NOT_PLAIN_ASCII = re.compile("[^ -~]")

ROWS_THAT_SET_THE_LAYOUT = 5_000
"""Later rows are printed as they come, so that a table of any length fits in memory."""


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], numeric: Collection[int] = ()
) -> None:
    """Never wraps or cuts a cell: half an amount is worse than a long line."""
    rest = ([printable(cell) for cell in row] for row in rows)
    cells = [list(map(printable, headers)), *islice(rest, ROWS_THAT_SET_THE_LAYOUT)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def line(row: Sequence[str]) -> str:
        padding = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = (padding[n] + c if n in numeric else c + padding[n] for n, c in enumerate(row))
        return "  ".join(padded).rstrip()

    click.secho(line(cells[0]), bold=True)
    click.secho(line(["-" * width for width in widths]), dim=True)
    sys.stdout.writelines(f"{line(row)}\n" for row in chain(cells[1:], rest))
    sys.stdout.flush()


def print_section(
    headers: Sequence[str], rows: Sequence[Sequence[str]], numeric: Collection[int] = ()
) -> None:
    """A table after a blank line, without its empty columns. Nothing if it has no rows."""
    if rows:
        kept = [n for n in range(len(headers)) if any(row[n] for row in rows)]
        print_line()
        header, *cells = ([row[n] for n in kept] for row in (headers, *rows))
        print_table(header, cells, [place for place, n in enumerate(kept) if n in numeric])


def print_line(text: str = "") -> None:
    click.echo(printable(text))


def print_json(value: Any) -> None:
    click.echo(msgspec.json.format(json_text(value)))


def json_text(value: Any) -> str:
    text = msgspec.json.encode(_jsonable(value), enc_hook=str).decode()
    # Escapes mean the same in whichever encoding the reader expects.
    escaped = UNPRINTABLE if _is_utf8(sys.stdout.encoding) else _NOT_PLAIN_ASCII
    return escaped.sub(lambda found: _json_escape(found[0]), text)


def _json_escape(character: str) -> str:
    return "\\u" + character.encode("utf-16-be").hex(" ", 2).replace(" ", "\\u")


@cache
def _is_utf8(encoding: str | None) -> bool:
    return codecs.lookup(encoding or "utf-8").name == "utf-8"


def cell_text(value: Any) -> str:
    if isinstance(value, Decimal):
        return plain_number(value)
    if isinstance(value, datetime):
        return iso(value) if value.tzinfo else value.isoformat()
    if isinstance(value, bool | list | dict):
        return json_text(value)
    return "" if value is None else str(value)


def _jsonable(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {str(name): _jsonable(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, Decimal):
        return msgspec.Raw(plain_number(value))
    return cell_text(value) if isinstance(value, date) else value


def print_rows(names: Sequence[str], rows: Iterator[Sequence[Any]], layout: str) -> None:
    rows = takewhile(lambda _: not stdout_error(), rows)
    if layout == "csv":
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8", newline="")  # CSV has no escapes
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


def confirm(question: str, done: str) -> None:
    note(f"{question} [y/N]")
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        raise SettingsError(f"No answer came, so nothing was {done}. In a script, pass --yes.")
    if answer.strip().lower() not in ("y", "yes"):
        raise UsagehouseError(f"Nothing was {done}.")

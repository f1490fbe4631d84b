"""The one way to put names and values into SQL."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from ...sources.common import Span, Table
from ...sources.common.core.times import END_OF_TIME, EPOCH
from .dialect import Dialect

_PLACE = re.compile(r"\$(\$|\w+)")


class Sql:
    """A statement or a part of one, such as `Sql("FROM $t WHERE day > $d", t=TABLE, d=today)`.

    A value is written by its type. A `Table` or a `Column` gives its quoted name, a list its items
    with commas, an `Sql` itself, and a function what it returns for the engine's `Dialect`. All
    else is a literal. `$$` is a dollar sign.
    """

    def __init__(self, template: str, /, **values: Any) -> None:
        self.template, self.values = template, values


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Quoting:
    """Writes statements out for one engine."""

    dialect: Dialect
    table: Callable[[str], str] = str
    column: Callable[[str], str] = '"{}"'.format

    def text(self, value: Any) -> str:
        match value:
            case Sql(template=template, values=values):
                return _PLACE.sub(
                    lambda m: "$" if m[1] == "$" else self.text(values[m[1]]), template
                )
            case Table():
                return self.table(value.name)
            case Column():
                return self.column(value.name)
            case list() | tuple():
                return ", ".join(map(self.text, value))
        return self.text(value(self.dialect)) if callable(value) else self.dialect.literal(value)


EVERY_ROW, NO_ROW = Sql("1 = 1"), Sql("1 = 0")


def table_named(name: str) -> Table:
    return Table(name, {}, key=(), per_account=False)


def columns(names: Iterable[str]) -> list[Column]:
    return list(map(Column, names))


def aliased(value: Any, name: str) -> Sql:
    return Sql("$value AS $name", value=value, name=Column(name))


def joined(separator: str, parts: Sequence[Sql]) -> Sql:
    places = {f"part_{n}": part for n, part in enumerate(parts)}
    return Sql(separator.join(f"${name}" for name in places), **places)


def union(queries: Iterable[Sql]) -> Sql:
    return joined(" UNION ALL ", list(queries))


def rows_in(table: Table, where: Sql) -> Sql:
    return Sql("SELECT * FROM $table WHERE $where", table=table, where=where)


def equal(**values: Any) -> Sql:
    return all_of(*(Sql("$column = $v", column=Column(name), v=v) for name, v in values.items()))


def all_of(*conditions: Sql) -> Sql:
    return joined(" AND ", [Sql("($it)", it=it) for it in conditions]) if conditions else EVERY_ROW


def any_of(*conditions: Sql) -> Sql:
    """As a balanced tree, because engines limit how deep an expression may be."""
    if len(conditions) <= 1:
        return Sql("($it)", it=conditions[0]) if conditions else NO_ROW
    half = len(conditions) // 2
    return Sql("($a OR $b)", a=any_of(*conditions[:half]), b=any_of(*conditions[half:]))


def during(column: str, *spans: Span) -> Sql:
    """Open ends stay open, since not every engine's times reach as far as ours."""

    def bound(template: str, moment: datetime) -> Sql:
        is_open = not EPOCH < moment < END_OF_TIME
        return EVERY_ROW if is_open else Sql(template, column=Column(column), at=moment)

    bounds = ((bound("$column >= $at", s.start), bound("$column < $at", s.end)) for s in spans)
    return any_of(*(all_of(*pair) for pair in bounds))


def utc_day(column: str) -> Sql:
    return Sql("$day", day=lambda dialect: Sql(dialect.utc_day, moment=Column(column)))


def as_decimal(value: Any, scale: int) -> Sql:
    kind = f"decimal(38, {scale})"
    return Sql("CAST($value AS $kind)", value=value, kind=lambda dialect: Sql(dialect.type(kind)))


def key_in(key: Sequence[str], table: Table, where: Sql) -> Sql:
    """A condition: a row of `table` that meets `where` has the same values in `key`."""
    others = {f"key_{n}": Column(name) for n, name in enumerate(key)}
    values = {
        **{"key": columns(key), "table": table, "where": where},
        "renamed_key": [aliased(column, name) for name, column in others.items()],
        "is_same": equal(**others),
    }
    return Sql("$condition", condition=lambda dialect: Sql(dialect.key_in, **values))

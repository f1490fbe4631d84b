"""An endpoint's raw table, with a column for each field that the description uses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import pyarrow as pa

from ..common import (
    FLAG,
    NUMBER,
    PRECISE_NUMBER,
    TEXT,
    TIME,
    ChildTable,
    Table,
    daily_table,
    with_fields,
)
from ..common.records.by_record import ENGINE_COLUMNS, OUR_COLUMNS
from ..common.records.flatten import flatten
from .fields import Choice, Path, choice_of, path_of, pieces_of, with_value
from .grammar import Conditions, Endpoint, Line, Listing

# Ours, so that a table has the same shape whichever fields a description names for them.
KEY, WHEN = "record_key", "recorded_at"
COUNT = "count"
"""Stands for the number of records in `totals.compare`."""
_RECORD = "record"
_DEAR_CURRENCIES = ("USD", "EUR", "GBP", "CHF")

Role = Literal["text", "number", "cost", "flag"]
_ROLE_BY_TYPE: dict[type, Role] = {str: "text", bool: "flag"}


class Field(NamedTuple):
    each: Path
    """The list whose items have it. Empty for the record itself."""
    path: Path

    @classmethod
    def of(cls, path: Path, line: Line | None = None) -> "Field":
        if not (each := path_of(line.each) if line else ()):
            return cls((), path)
        return cls((), path[1:]) if path[0] == _RECORD and path[1:] else cls(each, path)

    def __str__(self) -> str:
        return ".".join((*self.each, *self.path))


@dataclass(frozen=True)
class Layout:
    provider: str
    name: str
    endpoint: Endpoint
    currency: str

    @property
    def is_daily(self) -> bool:
        return self.endpoint.kind == "days"

    @property
    def key_paths(self) -> list[Path]:
        key = self.endpoint.primary_key
        return list(filter(None, map(path_of, [key] if isinstance(key, str) else key)))

    @cached_property
    def uses(self) -> list[tuple[Field, Role]]:
        endpoint = self.endpoint
        uses = [
            *_texts(None, endpoint.product, endpoint.subject, endpoint.subject_name),
            *_fields(choice_of(endpoint.currency), "text"),
            *_fields(choice_of(endpoint.total), "cost"),
            *_compared(endpoint.pending, None),
        ]
        for line in endpoint.lines:
            uses += _texts(
                line, line.product, line.subject, line.subject_name, line.meter, line.unit
            )
            uses += _fields(choice_of(line.cost) + choice_of(line.list_cost), "cost", line)
            if isinstance(line.quantity, str):
                uses += _fields(choice_of(line.quantity), "number", line)
            uses += (*_compared(line.when, line), *_compared(line.unless, line))
        if endpoint.totals:
            for ours in sorted(endpoint.totals.compare.keys() - {COUNT}):
                uses += _fields(choice_of(ours), "number")
        return uses

    @cached_property
    def roles(self) -> Mapping[Field, Role]:
        keys: dict[Field, Role] = {Field((), path): "text" for path in self.key_paths}
        return keys | dict(self.uses) | {field: role for field, role in self.uses if role == "cost"}

    @property
    def kept(self) -> list[Path] | None:
        if self.endpoint.keep is None:
            return None
        used = [(*field.each, *field.path) for field in self.roles]
        named = map(path_of, (*self.endpoint.keep, *self.endpoint.fingerprint, self.endpoint.time))
        return sorted({*used, *filter(None, named)})

    @cached_property
    def table(self) -> Table:
        name, root = f"{self.provider}_{self.name}", self._part(())
        lists = {path_of(line.each) for line in self.endpoint.lines} - {()}
        children = {self.column(Field((), each)): self._part(each) for each in sorted(lists)}
        currency = next(
            (self.column(Field((), p)) for p in choice_of(self.endpoint.currency)), None
        )
        if self.is_daily:
            table = daily_table(name, root.columns, signature=tuple(root.columns))
        else:
            columns = {KEY: TEXT, WHEN: TIME, **root.columns}
            table = Table(name, columns, key=(KEY,), time=WHEN, signature=(KEY, WHEN, *root.costs))
        return replace(
            table, costs=root.costs, currency=currency, lists=children, names=self._names
        )

    def reads_more_than(self, other: "Layout") -> bool:
        """Whether it may store records or fields that the other did not."""
        request = (*Listing.__struct_fields__, "primary_key", "fingerprint")
        if any(getattr(self.endpoint, key) != getattr(other.endpoint, key) for key in request):
            return True
        return other.kept is not None and (self.kept is None or not {*self.kept} <= {*other.kept})

    def table_of(self, each: Path) -> Table:
        return (
            self.table.child(f"{self.table.name}__{self.column(Field((), each))}")
            if each
            else self.table
        )

    def column(self, field: Field) -> str:
        """As flattening names it, beside the columns of our own."""
        own = ("starting_at", "position") if self.is_daily else (KEY, WHEN)
        record, reserved = with_value({}, field.path, True), OUR_COLUMNS | ENGINE_COLUMNS
        if field.each:
            reserved |= {"list_path", *(f"parent_{name}" for name in own)}
        else:
            record = with_fields(record, **dict.fromkeys(own, ""))
        return next(name for name, value in flatten(record, reserved).items() if value)

    @property
    def _names(self) -> dict[str, tuple[str, ...]]:
        def columns(template: str) -> tuple[str, ...]:
            return tuple(self.column(field) for field, _ in _texts(None, template))

        counted_by = columns(self.endpoint.product)
        names = (name for name in columns(self.endpoint.subject_name) if name not in counted_by)
        return dict.fromkeys(names, columns(self.endpoint.subject))

    def _part(self, each: Path) -> ChildTable:
        roles = {
            self.column(field): role for field, role in self.roles.items() if field.each == each
        }
        costs = tuple(name for name, role in roles.items() if role == "cost")
        return ChildTable({name: self._type(role) for name, role in roles.items()}, costs)

    def _type(self, role: Role) -> pa.DataType:
        if role == "cost" and self.endpoint.cost_scale == 1 and self.currency in _DEAR_CURRENCIES:
            return PRECISE_NUMBER  # which holds a printed float whole, and no large amount
        return {"text": TEXT, "flag": FLAG}.get(role, NUMBER)


def _fields(choice: Choice, role: Role, line: Line | None = None) -> list[tuple[Field, Role]]:
    return [(Field.of(path, line), role) for path in choice]


def _texts(line: Line | None, *templates: str) -> Iterator[tuple[Field, Role]]:
    for piece in (piece for template in templates for piece in pieces_of(template)):
        if isinstance(piece, tuple):
            yield from _fields(piece, "text", line)


def _compared(conditions: Conditions, line: Line | None) -> Iterator[tuple[Field, Role]]:
    for name, wanted in conditions.items():
        for value in wanted if isinstance(wanted, list) else [wanted]:
            yield Field.of(path_of(name), line), _ROLE_BY_TYPE.get(type(value), "number")

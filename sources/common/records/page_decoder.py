"""Decodes large pages straight into Arrow, with the shape that earlier pages had.

Arrow's reader makes no Python object of each value and does not hold the GIL, but it must be told
every field's type. A page that does not fit goes to `jsontext.loads`, and the shape learns from it.
Fractions and lists are left to msgspec: Arrow would round the digits, or crash on an odd exponent.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from itertools import chain, repeat
from types import GenericAlias
from typing import Any, TypedDict

import msgspec
import pyarrow as pa
import pyarrow.json

from ..core.secrets import holds_secret
from . import jsontext
from .columns import DecodedColumn, Values, characters_of
from .tables import FLAG, INTEGER, TEXT

_MAX_FIELDS = 500
_MAX_LEVELS = 16
_FRACTION = pa.float64()
_SCALARS: dict[pa.DataType, set[type]] = {TEXT: {str}, FLAG: {bool}, INTEGER: {int}}
_SHAPE_ERRORS = (
    *(ValueError, TypeError, ArithmeticError, RecursionError),
    *(pa.ArrowException, msgspec.MsgspecError),
)


class TransposedRecords(Sequence[Any]):
    """JSON objects, held by field. Taken singly they serve only for paging: absent fields are
    null, and fractions are floats.
    """

    def __init__(
        self, objects: pa.StructArray, exact: list[Any], as_sent: Callable[[], list[Any]]
    ) -> None:
        self.as_sent = as_sent
        self._objects = objects
        self._exact = exact

    def __len__(self) -> int:
        return len(self._objects)

    def __getitem__(self, index: Any) -> Any:
        found = self._objects[index]
        return found.to_pylist() if isinstance(index, slice) else found.as_py()

    @property
    def fields(self) -> dict[str, Values]:
        columns = zip(self._objects.type.names, self._objects.flatten(), strict=True)
        return {name: self._values(name, column) for name, column in columns}

    def _values(self, name: str, column: pa.Array) -> Values:
        if column.null_count == len(column):
            return Values([None] * len(column), set())
        if column.type in _SCALARS:
            return Values(DecodedColumn(column), _SCALARS[column.type])
        exact = _field(self._exact, name)
        if not pa.types.is_struct(column.type):
            return Values.of(exact)
        return Values(
            TransposedRecords(column, exact, lambda: _field(self.as_sent(), name)), {dict}
        )


def as_sent(records: Sequence[Any]) -> Sequence[Any]:
    return records.as_sent() if isinstance(records, TransposedRecords) else records


class PageDecoder:
    """For one endpoint's replies, which hold their records in the list `list_name`."""

    def __init__(self, list_name: str) -> None:
        self._list_name = list_name
        self._shape: pa.DataType = pa.null()
        self._decode: Callable[[bytes], Any] | None = None

    def loads(self, body: bytes) -> Any:
        if self._decode and not holds_secret(body):
            with suppress(*_SHAPE_ERRORS):
                return self._decode(body)
        reply = jsontext.loads(body)
        with suppress(KeyError, AttributeError, *_SHAPE_ERRORS):
            self._learn(reply)
        return reply

    def _learn(self, reply: Any) -> None:
        shape = _widened(self._shape, [reply], _MAX_LEVELS)
        record = shape.field(self._list_name).type.value_type
        if shape != self._shape and pa.types.is_struct(record):
            records = {self._list_name: GenericAlias(list, _msgspec_shape(record))}
            wanted = _typed_dict(dict.fromkeys(shape.names, Any) | records)
            decoder = msgspec.json.Decoder(wanted, float_hook=Decimal)
            self._shape, self._decode = shape, partial(self._transposed, pa.schema(shape), decoder)

    def _transposed(
        self, schema: pa.Schema, decoder: msgspec.json.Decoder[Any], body: bytes
    ) -> Any:
        # First, since it proves that the body is a JSON object: `null` crashes Arrow's reader.
        reply = decoder.decode(body)
        table = pyarrow.json.read_json(
            pa.BufferReader(body.replace(b"\n", b" ").replace(b"\r", b" ")),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(body) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="error"),
        )
        table.validate(full=True)  # for broken UTF-8
        if b"\\" in body:  # an escape can spell a NUL, or hide a key
            texts = (text for column in table.columns for text in _characters(*column.chunks))
            if any(b"\0" in text or holds_secret(text) for text in texts):
                raise ValueError("the page needs a closer look")
        if exact := reply.get(self._list_name):
            sent = cache(lambda: jsontext.loads(body)[self._list_name])
            reply[self._list_name] = TransposedRecords(
                table[self._list_name][0].values, exact, sent
            )
        return reply


def _widened(shape: pa.DataType, values: Sequence[Any], levels_left: int) -> pa.DataType:
    """The type that holds both what `shape` holds, and `values`."""
    values = [value for value in values if value is not None]
    types, is_new = set(map(type, values)), pa.types.is_null(shape)
    if not types:
        return shape
    if types == {list} and levels_left and (is_new or pa.types.is_list(shape)):
        items = list(chain.from_iterable(values))
        return pa.list_(_widened(shape if is_new else shape.value_type, items, levels_left - 1))
    if types == {dict} and levels_left and (is_new or pa.types.is_struct(shape)):
        fields = {} if is_new else {field.name: field.type for field in shape}
        fields = dict.fromkeys(chain(fields, *values), pa.null()) | fields
        if len(fields) <= _MAX_FIELDS:
            return pa.struct(
                (name, _widened(known, _field(values, name), levels_left - 1))
                for name, known in fields.items()
            )
    for scalar in _SCALARS if is_new else _SCALARS.keys() & {shape}:
        if types == _SCALARS[scalar]:
            return scalar
    if types <= jsontext.NUMBER_TYPES and (is_new or shape in (INTEGER, _FRACTION)):
        return _FRACTION
    raise ValueError("no one type holds these values")


def _msgspec_shape(shape: pa.StructType) -> Any:
    """For msgspec: an object with only the fields that are not taken from Arrow."""
    return _typed_dict(
        {
            field.name: _msgspec_shape(field.type) | None if pa.types.is_struct(field.type) else Any
            for field in shape
            if _needs_msgspec(field.type)
        }
    )


def _needs_msgspec(kind: pa.DataType) -> bool:
    if pa.types.is_struct(kind):
        return any(_needs_msgspec(field.type) for field in kind)
    return bool(kind == _FRACTION or pa.types.is_list(kind))


def _typed_dict(fields: dict[str, Any]) -> Any:
    if not all(map(str.isascii, fields)):  # msgspec would take such a name for the empty one
        return dict[str, Any]
    return TypedDict("Part", fields, total=False)  # type: ignore[operator]


def _field(objects: Sequence[Any], name: str) -> list[Any]:
    with suppress(TypeError):  # unless one of them is null
        return list(map(dict.get, objects, repeat(name)))
    return [fields.get(name) if fields else None for fields in objects]


def _characters(column: pa.Array) -> Iterator[bytes]:
    if column.type == TEXT:
        yield characters_of(column)
    elif pa.types.is_list(column.type):
        yield from _characters(column.values)
    elif pa.types.is_struct(column.type):
        for field in column.flatten():
            yield from _characters(field)

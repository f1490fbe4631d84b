"""A quick way through pages that are exactly as the contract says.

Decoding into fixed records takes half the time of decoding into dicts, and needs no flattening.
Anything unexpected, such as a new field or a fraction, sends the page the general way.
"""

from collections.abc import Sequence
from functools import cached_property
from types import GenericAlias
from typing import Any

import msgspec
from msgspec.structs import asdict, astuple

from . import jsontext
from .tables import Table


class FlatRecords(Sequence[Any]):
    def __init__(self, records: list[msgspec.Struct], body: bytes, field: str) -> None:
        self._records = records
        self._body = body
        self._field = field

    def __len__(self) -> int:
        return len(self._records)

    def __getitem__(self, index: Any) -> Any:
        found = self._records[index]
        return list(map(asdict, found)) if isinstance(found, list) else asdict(found)

    def columns(self) -> dict[str, tuple[Any, ...]]:
        names = self._records[0].__struct_fields__
        return dict(zip(names, zip(*map(astuple, self._records), strict=True), strict=True))

    @cached_property
    def as_sent(self) -> Any:
        """Here, a field that was absent is not null."""
        return jsontext.loads(self._body)[self._field]


class FlatPages:
    """Reads replies that hold a list of `table`'s records in `field`, beside the `scalars`."""

    def __init__(self, table: Table, field: str, *scalars: str) -> None:
        def shape(names: Sequence[str], *first: tuple[str, Any]) -> Any:
            fields: list[Any] = [*first, *((name, str | int | None, None) for name in names)]
            return msgspec.defstruct("Shape", fields, forbid_unknown_fields=True, gc=False)

        self._field = field
        records = GenericAlias(list, shape(list(table.columns)))
        self._decoder = msgspec.json.Decoder(shape(scalars, (field, records)))

    def loads(self, body: bytes) -> Any:
        try:
            reply = self._decoder.decode(body)
        except (msgspec.MsgspecError, UnicodeDecodeError):
            return jsontext.loads(body)
        records = getattr(reply, self._field)
        has_nul = b"\\" in body and jsontext.ESCAPED_NUL in body  # one byte is found much faster
        if not records or has_nul or jsontext.reveals_secret(body, reply):
            return jsontext.loads(body)
        return asdict(reply) | {self._field: FlatRecords(records, body, self._field)}

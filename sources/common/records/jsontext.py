"""JSON in and out, with every number exact."""

import json
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from itertools import chain, compress
from typing import Any

import msgspec

from ..core.errors import BadReply
from ..core.secrets import holds_secret, redact_in_data

MAX_DEPTH = 64
NUMBER_TYPES = frozenset({int, Decimal})

# Half a character is not UTF-8, and PostgreSQL cannot store a NUL.
_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def _exact_number(text: str) -> Decimal | str:
    try:
        return Decimal(text)
    except InvalidOperation:  # an exponent beyond even Decimal
        return text


_decoder = msgspec.json.Decoder(float_hook=_exact_number)
_encoder = msgspec.json.Encoder(decimal_format="number")


def dumps(value: Any) -> str:
    return _encoder.encode(value).decode()


def loads(body: bytes) -> Any:
    """Parse a reply and take the keys out of it. Raises ValueError if it is not JSON."""
    too_deep = BadReply(f"The reply is nested more than {MAX_DEPTH} levels deep; refusing it.")
    try:
        document = _parse(body)
    except RecursionError:
        raise too_deep from None
    if _deeper_than(MAX_DEPTH, [document]):
        raise too_deep
    return _map_texts(redact_in_data, document) if _reveals_secret(body, document) else document


def _reveals_secret(body: bytes, parsed: Any) -> bool:
    # An escape such as \u0041 would hide a key from a search of the bytes as sent.
    return holds_secret(_encoder.encode(parsed) if b"\\" in body else body)


def _holds_nul(body: bytes) -> bool:
    return b"\\" in body and b"\\u0000" in body  # one byte is found much faster


def _parse(body: bytes) -> Any:
    try:
        document = _decoder.decode(body)
        return _map_texts(storable, document) if _holds_nul(body) else document
    except (msgspec.MsgspecError, UnicodeDecodeError):
        # One NaN or one broken character in a caller's text must not cost the page its charges.
        text = body.decode("utf-8-sig", errors="replace")
        lenient = json.loads(
            text,
            strict=False,
            parse_float=_exact_number,
            parse_int=lambda digits: int(digits) if len(digits) < 40 else Decimal(digits),
            parse_constant=str,
        )
        return _map_texts(storable, lenient)


def storable(text: str) -> str:
    """JSON can spell a NUL, and half of a character."""
    return text if text.isprintable() else _UNSTORABLE.sub("\ufffd", text)


def _map_texts(convert: Callable[[str], str], value: Any) -> Any:
    if isinstance(value, str):
        return convert(value)
    if isinstance(value, list):
        return [_map_texts(convert, item) for item in value]
    if isinstance(value, dict):
        return {convert(name): _map_texts(convert, item) for name, item in value.items()}
    return value


def _deeper_than(limit: int, values: list[Any]) -> bool:
    for _ in range(limit + 1):
        are_nested = map({dict, list}.__contains__, map(type, values))
        if not (nested := list(compress(values, are_nested))):
            return False
        values = list(chain.from_iterable(c.values() if type(c) is dict else c for c in nested))
    return True

"""A description's text to its keys, each of the right type."""

import re
import tomllib
from decimal import Decimal
from functools import cache
from typing import Any

import msgspec
from msgspec import inspect

from ..common import errors
from .grammar import Description

# Words that users of dlt's rest_api, or of other tools, may try.
_MEANT = {
    **dict.fromkeys(("resources", "endpoint", "streams"), "endpoints"),
    **dict.fromkeys(("pagination", "paging"), "paginator"),
    **dict.fromkeys(("key", "id"), "primary_key"),
    **dict.fromkeys(("incremental", "cursor_field", "timestamp"), "time"),
    **{"body": "json", "query": "params", "records": "data_selector", "url": "path"},
    **{"write_disposition": "kind", "page_size": "limit", "name": "title"},
}
_IN_WORDS = {
    **{
        "str": "text in quotes",
        "int": "a whole number",
        "float": "a number",
        "decimal": "a number",
    },
    **{"bool": "true or false", "array": "a list in [ ]", "object": "a table"},
}


class Mistake(Exception):
    def __init__(self, key: str, problem: str) -> None:
        super().__init__(f"{key}: {problem}" if key else problem)


def parse(text: str) -> Description:
    """Raises a `Mistake`."""
    try:
        values = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        is_typeset = not set(text).isdisjoint("\u201c\u201d\u2018\u2019\u00a0")
        advice = (
            "Replace its curly quotes and non-breaking spaces with plain ones."
            if is_typeset
            else 'Text goes in quotes, as in product = "{model}", and a { table } on one line.'
        )
        raise Mistake("", f"not valid TOML: {error}. {advice}") from None
    checked = _checked(values, inspect.type_info(Description), "")
    return msgspec.convert(checked, Description)


def _checked(value: Any, kind: inspect.Type, key: str) -> Any:
    """msgspec's own errors name neither the endpoint nor the likely fix."""
    if isinstance(kind, inspect.Metadata):
        return _checked(value, kind.type, key)
    if isinstance(kind, inspect.UnionType) and kind.includes_none and len(kind.types) == 2:
        return _checked(value, kind.types[0], key)
    if isinstance(kind, inspect.StructType):
        return _section(value, kind, key)
    if isinstance(kind, inspect.DictType) and isinstance(value, dict):
        return {name: _checked(v, kind.value_type, f"{key}.{name}") for name, v in value.items()}
    if isinstance(kind, inspect.ListType) and isinstance(value, list):
        return [_checked(v, kind.item_type, f"{key}[{n}]") for n, v in enumerate(value, 1)]
    if isinstance(kind, inspect.LiteralType) and value not in kind.values:
        for meant in kind.values:
            if str(meant).lower() == str(value).lower():
                return meant
        raise Mistake(key, str(errors.unknown_name("value", str(value), map(str, kind.values))))
    return value


def _section(value: Any, kind: inspect.StructType, key: str) -> dict[str, Any]:
    fields = {field.name: field for field in kind.fields}
    if isinstance(value, str) and "type" in fields:
        value = {"type": value}
    if not isinstance(value, dict):
        raise Mistake(key, f"it must be a table, such as [{key}].")
    hints, checked = _hints(kind.cls), {}
    for name in (*value, *(name for name in hints if fields[name].required)):
        where = f"{key}.{name}".lstrip(".")
        if name not in fields:
            raise Mistake(where, f"there is no such key. {_advice(name, fields)}")
        if name not in value:
            raise Mistake(where, "it is missing.")
        checked[name] = _checked(value[name], fields[name].type, where)
        _require_type(checked[name], hints[name], where)
    return checked


@cache  # every command reads the descriptions that ship
def _hints(section: type[msgspec.Struct]) -> dict[str, Any]:
    return {field.name: field.type for field in msgspec.structs.fields(section)}


def _require_type(value: Any, hint: Any, key: str) -> None:
    try:
        converted = msgspec.convert(value, hint)
    except msgspec.ValidationError as error:
        expected = str(error).partition(", got")[0].partition(" - at")[0].replace(" | null", "")
        words = re.sub(r"\w+", lambda m: _IN_WORDS.get(m[0], m[0]), expected.replace("`", ""))
        raise Mistake(key, f"{words.replace(' | ', ' or ')}, not {value!r}.") from None
    if isinstance(converted, Decimal) and not (converted.is_finite() and converted >= 0):
        raise Mistake(key, f"Expected a number of 0 or more, not {value!r}.")


def _advice(name: str, valid: dict[str, Any]) -> str:
    if name in ("api_key", "token", "password"):
        return "A key goes into .dlt/secrets.toml, and never into a description."
    if name in Description.__struct_fields__ and "endpoints" not in valid and name not in _MEANT:
        return "It belongs at the top of the file, before any [table]."
    meant = _MEANT.get(name) if _MEANT.get(name) in valid else errors.nearest(name, valid)
    return f"Did you mean '{meant}'?" if meant else f"Choose from: {', '.join(valid)}."

"""Nested JSON to flat rows with snake_case names. No two fields end up under one name."""

import hashlib
import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from dlt.common.normalizers.naming.snake_case import NamingConvention

VARIANT_SUFFIX = "__v_text"

# PostgreSQL's limit, applied everywhere so that names are the same on every destination.
_naming = NamingConvention(max_length=63)
_SPELLABLE = re.compile(r"[\w .-]*[A-Za-z0-9][\w .-]*", re.ASCII)


def flatten(record: Mapping[str, Any], reserved: Collection[str]) -> dict[str, Any]:
    """Objects become `outer__inner` fields. Lists stay, for the caller to make tables of."""
    flat: dict[str, Any] = {}

    def visit(fields: Mapping[str, Any], prefix: str) -> None:
        # Where two spellings give one name, the one that was snake_case already keeps it.
        for key in sorted(fields, key=lambda key: _snake_case(key) != key):
            name, value = prefix + _snake_case(key), fields[key]
            if isinstance(value, dict):
                visit(value, f"{name}__")
            elif value is not None:
                if name in reserved or name.startswith("_dlt"):
                    name = f"provider_{name.lstrip('_')}"
                while identifier(name) in flat or name.endswith(VARIANT_SUFFIX):
                    name = f"{name}_{_tag(key)}"
                flat[identifier(name)] = value

    visit(record, "")
    return flat


def with_fields(record: Any, **own: Any) -> dict[str, Any]:
    """A record with fields of ours added. A provider's field of the same name moves aside."""
    fields = record if isinstance(record, dict) else {"value": record}
    return own | {f"provider_{k}" if k in own else k: value for k, value in fields.items()}


@lru_cache(maxsize=4096)
def identifier(path: str) -> str:
    return _naming.normalize_path(path)


@lru_cache(maxsize=4096)
def _snake_case(key: str) -> str:
    if _SPELLABLE.fullmatch(key):
        return _naming.normalize_identifier(key)
    # dlt would spell every Korean word the same.
    return _naming.normalize_identifier(f"{key}_field_{_tag(key)}").lstrip("_")


def _tag(key: str) -> str:
    return hashlib.sha256(key.encode()).hexdigest()[:6]

"""What a reply may show, and what its errors mean."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ..core.errors import PagingError
from ..records.page_decoder import TransposedRecords

_MESSAGE_FIELDS = frozenset(
    {"code", "detail", "error", "error_type", "errors", "message", "type", "validation_errors"}
    | {"details", "err_msg", "msg"}
)


@dataclass(frozen=True, kw_only=True)
class ReplyRules:
    private_fields: frozenset[str] = frozenset()
    """Dropped from every reply, at any depth, as soon as it is parsed."""
    echoes_key: bool = False
    """Whether a 401 may quote a part of the key, which no masking would find."""
    advice: Callable[[int, str], str] | None = None
    """What to do about a 401 or a 403, from the status and the body."""

    def without_private_fields(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.without_private_fields(item) for item in value]
        if not isinstance(value, dict):
            return value
        kept = (name for name in value if name not in self.private_fields)
        return {name: self.without_private_fields(value[name]) for name in kept}


def error_message(error_body: Any) -> str:
    """The human part of an error body. Every vendor nests the same few fields differently."""

    def texts(value: Any) -> Iterator[str]:
        if isinstance(value, str):
            yield " ".join(value.split()).rstrip(".")
        elif isinstance(value, list):
            for item in value:
                yield from texts(item)
        elif isinstance(value, dict):
            yield from texts([item for name, item in value.items() if name in _MESSAGE_FIELDS])

    return "; ".join(dict.fromkeys(filter(None, texts(error_body))))[:600]


def required_field(reply: Any, name: str, kind: type) -> Any:
    """A field that the contract promises. Its absence must never pass for "no usage"."""
    value = reply.get(name) if isinstance(reply, dict) else None
    if not isinstance(value, (list, TransposedRecords) if kind is list else kind):
        raise PagingError(f"The reply has no '{name}' {kind.__name__}. Is base_url right?")
    return value


def required_list(reply: Any, name: str, *, null_is_empty: bool = False) -> Any:
    """Some servers write an empty list as null. Believe that only if the reply proves it."""
    is_null = isinstance(reply, dict) and reply.get(name, ()) is None
    if is_null and null_is_empty and not (reply.get("error") or reply.get("error_type")):
        return []
    return required_field(reply, name, list)

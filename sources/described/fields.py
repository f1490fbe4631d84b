"""How a description points at a record's fields."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any
from ..common.records.columns import Values

Path = tuple[str, ...]
Choice = tuple[Path, ...]
"""Fields of which the first that has a value counts."""

IN_BRACES = re.compile(r"\{([^{}]*)\}")
_ALL = "*"


def path_of(text: str) -> Path:
    """dlt's `$.data[*].rows` and the plain `data.rows` are the same."""
    plain = re.sub(r"\[\*?\]", "", text.strip().strip("{}")).removeprefix("$")
    return tuple(name for name in map(str.strip, plain.split(".")) if name)


def choice_of(text: str) -> Choice:
    return tuple(filter(None, map(path_of, text.strip().strip("{}").split("|"))))


def pieces_of(template: str) -> list[str | Choice]:
    """Its text, and what stands in braces."""
    parts = enumerate(IN_BRACES.split(template))
    return [choice_of(part) if n % 2 else part for n, part in parts if part]


def value_at(document: Any, path: Path) -> Any:
    for name in path:
        document = document.get(name) if isinstance(document, dict) else None
    return document


def first_value(record: Any, choice: Choice) -> Any:
    return next((v for path in choice if (v := value_at(record, path)) not in (None, "")), None)


def with_value(document: Mapping[str, Any], path: Path, value: Any) -> dict[str, Any]:
    name, *rest = path
    inner = with_value(document.get(name) or {}, tuple(rest), value) if rest else value
    return {**document, name: inner}


class AllowList:
    """A listed field is kept if it is plain, or a list of such. An object that it turns out to
    hold could hold anything, so that takes its own fields or a star.
    """

    def __init__(self, paths: Iterable[Path]) -> None:
        paths = list(paths)
        self._is_listed = () in paths
        self._keeps_all = (_ALL,) in paths
        names = {path[0] for path in paths if path}
        self._fields = {n: AllowList(p[1:] for p in paths if p[:1] == (n,)) for n in names}
        self._listed = {name for name, inner in self._fields.items() if inner._is_listed}  # noqa: SLF001

    def apply(self, value: Any) -> Any:
        if self._keeps_all:
            return value
        if type(value) is list:
            return [self.apply(item) for item in value]
        if type(value) is not dict:
            return value if self._is_listed else None
        fields, listed = self._fields, self._listed
        return {
            name: own
            if name in listed and type(own) not in (dict, list)
            else fields[name].apply(own)
            for name, own in value.items()
            if name in fields
        }

    def of_columns(self, columns: Mapping[str, Values]) -> dict[str, Values] | None:
        """None if some are kept only in part, so that each record needs a look."""
        kept = {
            name: own for name, own in columns.items() if self._keeps_all or name in self._fields
        }
        is_plain = all(
            n in self._listed and not own.types & {dict, list} for n, own in kept.items()
        )
        return kept if is_plain or self._keeps_all else None


def texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from texts_in(item)

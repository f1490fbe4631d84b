"""The tags that become columns of the models, and where in a raw row each is found.

In the SQL files, `tag_columns` stands for all of them, or for nothing if there are none.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import pyarrow as pa

from ...sources.common import INTEGER, TEXT, Table
from ...sources.common.core.errors import SettingsError
from ...sources.files.charges import raw_names
from ..warehouse import Column, Reader, Sql
from ..warehouse.statement import aliased, table_named
from .render import Renderer

PREFIX = "tag_"
MOST_TAGS = 20
LEDGER_TAGS = Table(
    "ledger_tags", {"place": INTEGER, "name": TEXT, "tag_key": TEXT}, key=(), per_account=False
)
# The columns in which bills hold all of a row's tags as JSON.
_HOLDERS = ("tags", "resource_tags")
# What stands before a tag's key in the name of a column of its own.
_BEFORE_KEY = "(tags?|resourcetags(user)?|metadata|provider)?"
_ADDED_TO_NAME = re.compile(r"(_field)?_[0-9a-f]{6}$|__v_text$")
# Some engines fail on any other JSON text, or on half of a surrogate pair.
_HEX = "[0-9a-fA-F]"
_ESCAPE = (
    rf'\\(?:["\\/bfnrt]|u00[2-9a-fA-F]{_HEX}|u0[1-9a-fA-F]{_HEX}{{2}}|u[1-9a-cA-CeEfF]{_HEX}{{3}}'
    rf"|u[dD][0-7]{_HEX}{{2}}|u[dD][89abAB]{_HEX}{{2}}\\u[dD][c-fC-F]{_HEX}{{2}})"
)
_VALUE = rf'\s*:\s*("(?:[^"\\\t\n\r]|{_ESCAPE})+"|true|false|-?[0-9][0-9.]*)'


class Tag(NamedTuple):
    name: str
    """Of its column."""
    key: str | None
    """None once it is no longer wanted. Its column stays, since users' views may read it."""


def tags_from(keys: Iterable[str]) -> tuple[Tag, ...]:
    found: dict[str, str] = {}
    for key in (re.sub(r"^tags\.", "", key.strip(), flags=re.IGNORECASE) for key in keys):
        words = "_".join(re.findall("[a-z0-9]+", key.lower()))
        name = PREFIX + (words if key.isascii() else raw_names([key.lower()])[0])
        if name in (PREFIX, "tag_columns") or len(name) > 60:
            raise SettingsError(f"'{key}' cannot be a tag. Write a key such as team.")
        if found.setdefault(name, key).lower() != key.lower():
            raise SettingsError(f"The tags '{found[name]}' and '{key}' would both be {name}.")
    if len(found) > MOST_TAGS:
        raise SettingsError(f"There are more than {MOST_TAGS} tags. Leave some out.")
    return tuple(Tag(name, key) for name, key in found.items())


def stored_tags(session: Reader) -> tuple[Tag, ...]:
    rows = session.all_rows(LEDGER_TAGS) if session.may_read(LEDGER_TAGS) else []
    return tuple(Tag(row["name"], row["tag_key"]) for row in sorted(rows, key=lambda r: r["place"]))


def tag_columns(session: Reader) -> tuple[str, ...]:
    """Those that the models have, for a reader who may see no more than the models."""
    days = table_named("daily_usage")
    stored = session.columns((days.name,)).get(days.name, {}) if session.has(LEDGER_TAGS) else {}
    return tuple(name for name in stored if name.startswith(PREFIX))


def with_wanted(stored: Sequence[Tag], wanted: Collection[Tag]) -> tuple[Tag, ...]:
    """A new one goes at the end."""
    keys = dict.fromkeys((tag.name for tag in stored), None) | dict(wanted)
    return tuple(Tag(name, key) for name, key in keys.items())


class _Place(NamedTuple):
    column: str
    key_in_json: str | None = None


class TagReader:
    """Of one raw table, given the types of its columns that hold what the vendor sent."""

    def __init__(self, tags: Sequence[Tag], stored: Mapping[str, pa.DataType]) -> None:
        self._stored = stored
        self._places = {tag.name: list(self._find(tag.key)) if tag.key else [] for tag in tags}

    def __str__(self) -> str:
        return str(self._places)

    @property
    def columns_read(self) -> dict[str, pa.DataType]:
        return {p.column: self._stored[p.column] for own in self._places.values() for p in own}

    def selected(self, renderer: Renderer) -> dict[str, Sql]:
        # ClickHouse 25.8 crashes on a constant null here, where a mapping joins a union.
        nothing = renderer.query("nullif(account, account)")
        values = {
            name: [*(self._value(place, renderer) for place in places), nothing, nothing]
            for name, places in self._places.items()
        }
        return {name: aliased(Sql("coalesce($all)", all=own), name) for name, own in values.items()}

    def _find(self, key: str) -> Iterator[_Place]:
        outer, _, inner = key.partition(".")
        holders = [(name, key) for name in _HOLDERS] + [(raw_names([outer])[0], inner)] * bool(
            inner
        )
        yield from (_Place(*holder) for holder in holders if self._stored.get(holder[0]) == TEXT)
        plain = re.compile(_BEFORE_KEY + re.escape(re.sub(r"[\W_]", "", key.lower())))
        spelt = {raw_names([spelling])[0] for spelling in (key, key.lower(), key.title())}
        for name in sorted(self._stored):
            stems = name, _ADDED_TO_NAME.sub("", name)
            if name in spelt or any(plain.fullmatch(stem.replace("_", "")) for stem in stems):
                yield _Place(name)

    def _value(self, place: _Place, renderer: Renderer) -> Sql:
        cell, kind = Column(place.column), self._stored[place.column]
        if place.key_in_json:
            pattern = f'"(?:user[:_])?{_in_any_case(place.key_in_json)}"{_VALUE}'
            found = "filled(json_text(json_member($cell, $pattern)))"
            return renderer.query(found, cell=cell, pattern=pattern)
        text = "as_numeral($cell)" if pa.types.is_decimal(kind) else "filled(cast($cell as text))"
        return renderer.query(text, cell=cell)


def _in_any_case(key: str) -> str:
    """Spelt out, since engines fold case unalike. JSON may have any letter as an escape."""

    def spellings(letter: str) -> str:
        forms = sorted({letter, letter.lower(), letter.upper()[0]})
        if letter.isascii() and letter.isalnum():
            return f"[{''.join(forms)}]"
        plain = (form if form.isalnum() else re.escape(form) for form in forms)
        codes = (f"{ord(form):04{case}}" for form in forms for case in "xX")
        return f"(?:{'|'.join([*plain, *(chr(92) * 2 + 'u' + code for code in codes)])})"

    return "".join(map(spellings, key))

"""The subjects that have been forgotten, and how they are known again by their salted hashes."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from ...sources.common import FLAG, TEXT, TIME, Table
from ..warehouse import Reader
from ..warehouse.errors import WarehouseError

FORGOTTEN_SUBJECTS = Table(
    "forgotten_subjects",
    {**dict.fromkeys(("digest", "salt", "pseudonym"), TEXT), "is_name": FLAG, "finished_at": TIME},
    key=("digest",),
    per_account=False,
)
DISTINCTIVE_LENGTH = 8
"""A shorter text, such as 42, turns up by chance, so it is not looked for inside others."""

_ADDRESS = re.compile(r"(?<![\w.+%-])[\w.+%-]+@[\w-]+(?:\.[\w-]+)+")
_JSON_TEXT = re.compile(r'"(?:[^"\\]|\\.)*"')

Pseudonyms = Mapping[str, str]
"""By the text that each replaces."""


@dataclass(frozen=True)
class Hashed:
    """A row of `forgotten_subjects`. All have the same salt."""

    digest: str
    salt: str
    pseudonym: str
    is_name: bool
    finished_at: datetime | None = None

    @classmethod
    def subject(cls, text: str, salt: str) -> "Hashed":
        # With no separator, which a rule's pattern might split it at.
        return cls(found := _digest(text, salt), salt, f"forgotten{found[:12]}", False)

    def name(self, text: str) -> "Hashed":
        return Hashed(_digest(text, self.salt), self.salt, self.pseudonym, True)


class Forgotten:
    def __init__(self, rows: Sequence[Hashed] = ()) -> None:
        self.rows, self._salt = rows, rows[0].salt if rows else ""
        self._subjects = {row.digest: row.pseudonym for row in rows if not row.is_name}
        self._names = {row.digest: row.pseudonym for row in rows if row.is_name}

    @classmethod
    def stored(cls, session: Reader) -> "Forgotten":
        return cls([Hashed(**row) for row in session.all_rows(FORGOTTEN_SUBJECTS)])

    def __bool__(self) -> bool:
        return bool(self.rows)

    def require_finished(self) -> None:
        """Or a record that is read again might be stored beside itself, under another key."""
        if not all(row.finished_at for row in self.rows):
            raise WarehouseError("`usagehouse forget` was cut short. Run it again.")

    def pseudonym(self, text: str) -> str | None:
        return self._subjects.get(_digest(text, self._salt))

    def in_place_of_name(self, text: str) -> str | None:
        return self._names.get(_digest(text, self._salt))

    def mentioned_in(self, cell: str) -> Pseudonyms:
        """As all of it, as a text in its JSON, or as an e-mail address."""
        return {text: found for text in _mentions(cell) if (found := self.pseudonym(text))}

    def names_among(self, cells: Iterable[str]) -> Pseudonyms:
        """Others may have the same name, so ask only of a forgotten subject's own row."""
        texts = (text for cell in cells for text in _mentions(cell)) if self._names else ()
        return {text: found for text in texts if (found := self.in_place_of_name(text))}

    def scrubbed(self, cell: str, own: Mapping[str, str] = {}) -> str:
        """`own` are the subject and the names of the cell's row."""
        if mentioned := self.mentioned_in(cell):
            own = {**self.names_among([cell]), **own, **mentioned}
        if cell in own:
            return own[cell]
        if own and cell.startswith(("{", "[")):
            cell = _JSON_TEXT.sub(lambda found: _in_json(found[0], own), cell)
        for text in sorted(own, key=len, reverse=True):
            if len(text) >= DISTINCTIVE_LENGTH or "@" in text:
                cell = re.sub(rf"(?<![\w.+%-]){re.escape(text)}(?![\w@-]|\.\w)", own[text], cell)
        return cell


def _digest(text: str, salt: str) -> str:
    return hashlib.sha256((salt + text).encode(errors="replace")).hexdigest()


def _mentions(cell: str) -> Iterator[str]:
    yield cell
    if "@" in cell:
        yield from _ADDRESS.findall(cell)
    if cell.startswith(("{", "[")):
        yield from map(_unquoted, _JSON_TEXT.findall(cell))


def _unquoted(text: str) -> str:
    if "\\" in text:
        with suppress(ValueError):
            return str(json.loads(text))
    return text[1:-1]


def _in_json(quoted: str, own: Pseudonyms) -> str:
    return f'"{found}"' if (found := own.get(_unquoted(quoted))) else quoted

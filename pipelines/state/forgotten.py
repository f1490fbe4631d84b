"""The subjects that have been forgotten, and how they are known again by their salted hashes."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from urllib.parse import quote, unquote

from ...sources.common import Table
from ..warehouse import Reader
from ..warehouse.errors import WarehouseError
from .columns import columns_of

_START, _END = r"(?<![\w.+%-])", r"(?![\w@-]|\.\w)"
_ADDRESS = re.compile(_START + r"[\w.+%-]+(?:'[\w.+%-]+)*@[\w-]+(?:\.[\w-]+)+")
_AS_NAME = "\0"
"""A text may be forgotten both as one subject's name, and as a subject itself."""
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
        return Hashed(_digest(_AS_NAME + text, self.salt), self.salt, self.pseudonym, True)


FORGOTTEN_SUBJECTS = Table(
    "forgotten_subjects", columns_of(Hashed), key=("digest",), per_account=False
)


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
        return self._names.get(_digest(_AS_NAME + text, self._salt))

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
        for text in sorted(filter(is_a_word, own), key=len, reverse=True):
            cell = as_word(text).sub(own[text], cell)
        return cell


def is_distinctive(text: str) -> bool:
    """Any other may turn up by chance, in a row that is someone else's."""
    return len(text) >= 8 or "@" in text


def is_a_word(text: str) -> bool:
    """Any other, such as 42, may turn up by chance inside a longer text."""
    return is_distinctive(text) or (len(text) >= 4 and not text.isdigit())


def as_word(text: str) -> re.Pattern[str]:
    return re.compile(f"{_START}(?:{'|'.join(map(re.escape, spellings(text)))}){_END}")


def spellings(text: str) -> list[str]:
    """As it is, in JSON and in a URL."""
    in_json = (json.dumps(text, ensure_ascii=is_ascii)[1:-1] for is_ascii in (True, False))
    return sorted({text, *in_json, quote(text, safe="", errors="replace")})


def _digest(text: str, salt: str) -> str:
    return hashlib.sha256((salt + text).encode(errors="replace")).hexdigest()


def _mentions(cell: str) -> Iterator[str]:
    yield cell
    if "@" in cell:
        yield from _ADDRESS.findall(cell)
    if "%40" in cell:
        yield from _ADDRESS.findall(unquote(cell))
    if cell.startswith(("{", "[")):
        yield from map(_unquoted, _JSON_TEXT.findall(cell))


def _unquoted(text: str) -> str:
    if "\\" in text:
        with suppress(ValueError):
            return str(json.loads(text))
    return text[1:-1]


def _in_json(quoted: str, own: Pseudonyms) -> str:
    return f'"{found}"' if (found := own.get(_unquoted(quoted))) else quoted

"""Finds the first rule that matches, without trying the others.

It runs here and not in SQL, so every engine gets the same customers. Each rule is filed under its
rarest piece of literal text, and is tried only on values that hold that piece.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

import pyarrow as pa

from ..render import TAG_SEPARATOR
from .rule import MATCHED, REFERENCE, Rule
from .spreadsheet import ALWAYS

Match = tuple[Rule | None, str | None]
"""The rule that won, and the customer."""
_NO_MATCH: Match = None, None
_LONGEST_INNER_PIECE = 32


class _Piece(NamedTuple):
    column: str
    place: str
    """whole, start, end or inside."""
    text: str


class Matcher:
    def __init__(self, rules: Iterable[Rule], tags: Sequence[str] = ()) -> None:
        """`tags` are the columns that `tag_key` joins."""
        self.rules, self._tags = sorted(rules), tags
        self._used_tags = sorted({tag for rule in self.rules for tag in rule.tag_patterns})
        columns = *MATCHED, *self._used_tags
        pieces = [list(_pieces(rule, columns)) for rule in self.rules]
        uses = Counter(piece for own in pieces for piece in own)
        filed: dict[_Piece | None, list[int]] = defaultdict(list)
        for n, own in enumerate(pieces):
            filed[min(own, key=uses.__getitem__, default=None)].append(n)
        self._unfiled = filed.pop(None, [])
        self._indexes = {
            column: _Index({p: rules for p, rules in filed.items() if p and p.column == column})
            for column in columns
        }
        self._has_dates = any(rule.is_dated for rule in self.rules)
        self.within = lru_cache(maxsize=4096)(self._within)

    def each(self, usage: pa.RecordBatch) -> Iterator[Match]:
        """For rows with `usage_date`, `tags` and the `MATCHED` columns. Empty text is no value."""
        names = ("subject", "provider", "account", "product", "subject_name", "meter", "tags")
        days = usage["usage_date"].tolist() if self._has_dates else [ALWAYS] * len(usage)
        within = self.within
        for subject, *rest in zip(*(usage[name].tolist() for name in names), days, strict=True):
            yield within(*rest)(subject)

    def _within(
        self,
        provider: str,
        account: str,
        product: str,
        subject_name: str = "",
        meter: str = "",
        tags: str = "",
        day: date = ALWAYS,
    ) -> Callable[[str], Match]:
        """A function of the subject, of which there may be millions."""
        others = product, account, provider, subject_name, meter
        values = dict(zip(MATCHED[1:], others, strict=True))
        tagged = dict(zip(self._tags, tags.split(TAG_SEPARATOR), strict=False))
        values |= {tag: tagged.get(tag, "") for tag in self._used_tags}

        @cache
        def prepared(n: int) -> Callable[[str], Match | None] | None:
            rule, later = self.rules[n], list[str]()
            if not rule.valid_from <= day <= rule.valid_to:
                return None
            for column, value in values.items():
                if (found := wildcards(rule.pattern(column))(value)) is None:
                    return None
                later += found
            return _matcher(rule, later)

        filed = [n for column, value in values.items() for n in self._indexes[column].find(value)]
        general = sorted(n for n in (*self._unfiled, *filed) if prepared(n))
        find = self._indexes["subject"].find

        def match(subject: str) -> Match:
            for n in sorted(find(subject) + general):
                if (attempt := prepared(n)) and (found := attempt(subject)):
                    return found
            return _NO_MATCH

        return match


def _matcher(rule: Rule, later: list[str]) -> Callable[[str], Match | None]:
    """`later` is what the stars of the other columns matched."""
    stars, parts = wildcards(rule.subject), REFERENCE.split(rule.customer)
    if len(parts) == 1:
        fixed = rule, rule.customer
        return lambda subject: None if stars(subject) is None else fixed
    template = "".join(
        f"{{{int(part) - 1}}}" if n % 2 and part != "$" else re.sub("[{}]", r"\g<0>\g<0>", part)
        for n, part in enumerate(parts)
    )

    def match(subject: str) -> Match | None:
        found = stars(subject)
        return None if found is None else (rule, template.format(*found, *later) or None)

    return match


@lru_cache(maxsize=65_536)
def wildcards(pattern: str) -> Callable[[str], Sequence[str] | None]:
    """Gives what each star matches. Unlike a regular expression, it never backtracks."""
    if "*" not in pattern:
        return lambda text: () if not pattern or text == pattern else None
    first, *inner, last = pattern.split("*")
    shortest = max(1, len(first) + len(last))

    def match(text: str) -> list[str] | None:
        if len(text) < shortest or not (text.startswith(first) and text.endswith(last)):
            return None
        start, end, found = len(first), len(text) - len(last), []
        for literal in inner:
            if (at := text.find(literal, start, end)) < 0:
                return None
            found.append(text[start:at])
            start = at + len(literal)
        found.append(text[start:end])
        return found

    return match


def _pieces(rule: Rule, columns: Iterable[str]) -> Iterator[_Piece]:
    for column in columns:
        first, *rest = rule.pattern(column).split("*")
        if first:
            yield _Piece(column, "start" if rest else "whole", first)
        if rest and rest[-1]:
            yield _Piece(column, "end", rest[-1])
        for text in filter(None, rest[:-1]):
            yield _Piece(column, "inside", text[-_LONGEST_INNER_PIECE:])


class _Index:
    """One column's pieces. Those at a known place are looked up, and the others searched for."""

    def __init__(self, filed: dict[_Piece, list[int]]) -> None:
        by_slice: dict[tuple[int | None, int | None], dict[str, list[int]]] = defaultdict(dict)
        inside = {piece.text: rules for piece, rules in filed.items() if piece.place == "inside"}
        for (_, place, text), rules in filed.items():
            ends = {"whole": (None, None), "start": (None, len(text)), "end": (-len(text), None)}
            if place in ends:
                by_slice[ends[place]][text] = rules
        self._lookups = [(slice(*ends), rules) for ends, rules in by_slice.items()]
        # The search gives the longest piece at each place, which stands for its beginnings too.
        self._inside = {
            text: [n for end in range(len(text)) for n in inside.get(text[: end + 1], ())]
            for text in inside
        }
        self._search = re.compile(f"(?=({_trie(sorted(inside))}))").findall if inside else None

    def find(self, text: str) -> list[int]:
        found: list[int] = []
        for part, rules in self._lookups:
            if (piece := text[part]) in rules:
                found += rules[piece]
        if self._search:
            for piece in self._search(text):
                found += self._inside[piece]
        return found


def _trie(texts: Sequence[str]) -> str:
    """A regular expression for the longest of these sorted texts, that reads no letter twice."""
    branches = [
        re.escape(letter) + _trie([text[1:] for text in group])
        for letter, group in groupby(filter(None, texts), key=lambda text: text[0])
    ]
    is_optional = bool(branches) and not texts[0]
    pattern = "|".join(branches)
    return f"(?:{pattern}){'?' * is_optional}" if is_optional or len(branches) > 1 else pattern

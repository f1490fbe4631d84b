"""Lets rules treat a pseudonym as they treated what it stands for.

A rule that spells a forgotten text out gets the pseudonym in its place. For one with a star, the
warehouse remembers that its pattern matched, and the rule gets a twin for the pseudonym.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, TypeVar

from ....sources.common import Table
from ...state.columns import columns_of
from ...state.forgotten import Forgotten
from ...warehouse import Reader
from .matching import wildcards
from .rule import MATCHED, REFERENCE, Rule

AnyRule = TypeVar("AnyRule", bound=Rule)


@dataclass(frozen=True)
class OldMatch:
    """A row of `forgotten_matches`."""

    matched: str
    """The column."""
    pattern: str
    new_value: str
    stars: str
    """As JSON, what each star matched, where a customer is named after that. Once that customer
    is forgotten too, it is its pseudonym.
    """

    @property
    def key(self) -> tuple[str, str, str]:
        return self.matched, self.pattern, self.new_value

    @property
    def parts(self) -> list[str]:
        """Those of the old value that are kept."""
        stars = json.loads(self.stars)
        return [s for s in stars if s and s != self.new_value] if isinstance(stars, list) else []


FORGOTTEN_MATCHES = Table(
    "forgotten_matches",
    columns_of(OldMatch),
    key=("matched", "pattern", "new_value"),
    per_account=False,
)


def with_stored_pseudonyms(rules: Sequence[AnyRule], session: Reader | None) -> list[AnyRule]:
    if not session or not (forgotten := Forgotten.stored(session)):
        return list(rules)
    return with_pseudonyms(rules, forgotten, stored_matches(session))


def stored_matches(session: Reader) -> list[OldMatch]:
    return [OldMatch(**row) for row in session.all_rows(FORGOTTEN_MATCHES)]


def with_pseudonyms(
    rules: Iterable[AnyRule], forgotten: Forgotten, matches: Iterable[OldMatch]
) -> list[AnyRule]:
    by_pattern = defaultdict(list)
    for match in matches:
        by_pattern[match.matched, match.pattern].append(match)
    found = set()
    for rule in (_scrubbed(rule, forgotten) for rule in rules):
        choices = ([None, *by_pattern.get((c, rule.pattern(c)), ())] for c in _columns(rule))
        twins = (_twin(rule, {m.matched: m for m in own if m}) for own in product(*choices))
        found |= {replace(twin, customer=forgotten.scrubbed(twin.customer)) for twin in twins}
    return sorted(found)


def old_matches(
    rules: Iterable[Rule], changes: Iterable[tuple[str, str, str]], forgotten: Forgotten
) -> Iterator[OldMatch]:
    """`changes` are each a column, a value that it had, and the one that it gets."""
    named: dict[tuple[str, str], set[int]] = defaultdict(set)
    for rule in rules:
        wanted, before = {int(n) for n in REFERENCE.findall(rule.customer) if n != "$"}, 0
        for column in _columns(rule):
            if count := (pattern := rule.pattern(column)).count("*"):
                named[column, pattern] |= {n for n in range(count) if before + n + 1 in wanted}
            before += count
    for (column, old, new), ((matched, pattern), used) in product(changes, named.items()):
        if matched == column and (stars := wildcards(pattern)(old)) is not None:
            pattern = forgotten.scrubbed(pattern)
            if wildcards(pattern)(new) is None:
                kept = [forgotten.scrubbed(s) if n in used else new for n, s in enumerate(stars)]
                yield OldMatch(column, pattern, new, json.dumps(kept))


def renamed_matches(
    rules: Iterable[Rule], matches: Iterable[OldMatch], forgotten: Forgotten
) -> Iterator[OldMatch]:
    """Those that give a customer who is now forgotten."""
    for rule, match in product((r for r in rules if REFERENCE.search(r.customer)), matches):
        is_its_rule = match.parts and rule.pattern(match.matched) == match.pattern
        if is_its_rule and (
            name := forgotten.pseudonym(_twin(rule, {match.matched: match}).customer)
        ):
            yield replace(match, stars=json.dumps(name))


def _columns(rule: Rule) -> tuple[str, ...]:
    return *MATCHED, *sorted(rule.tag_patterns)


def _scrubbed(rule: AnyRule, forgotten: Forgotten) -> AnyRule:
    patterns = {name: forgotten.scrubbed(rule.pattern(name)) for name in _columns(rule)}
    patterns["subject_name"] = (
        forgotten.in_place_of_name(rule.subject_name) or patterns["subject_name"]
    )
    return _with(rule, patterns, forgotten.scrubbed(rule.customer))


def _twin(rule: AnyRule, matches: Mapping[str, OldMatch]) -> AnyRule:
    if not matches:
        return rule
    stars, left, renamed = ["$$"], 0, None
    for column in _columns(rule):
        count = rule.pattern(column).count("*")
        if not (match := matches.get(column)):
            stars, left = [*stars, *(f"${left + n + 1}" for n in range(count))], left + count
        elif isinstance(kept := json.loads(match.stars), str):
            stars, renamed = [*stars, *[kept] * count], kept
        else:
            stars += (REFERENCE.sub(r"$\g<0>", text) for text in kept)
    customer = REFERENCE.sub(lambda n: stars[0 if n[1] == "$" else int(n[1])], rule.customer)
    customer = renamed if renamed and renamed in customer else customer
    return _with(rule, {column: match.new_value for column, match in matches.items()}, customer)


def _with(rule: AnyRule, patterns: Mapping[str, str], customer: str) -> AnyRule:
    tags = {tag: patterns.get(tag, pattern) for tag, pattern in rule.tag_patterns.items()}
    changed: dict[str, Any] = {name: patterns[name] for name in MATCHED if name in patterns}
    changed["tags"] = json.dumps(tags, ensure_ascii=False) if tags else ""
    return replace(rule, **changed, customer=customer)

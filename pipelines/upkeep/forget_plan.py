"""What forgetting a subject would change, and whether that can be done with no total moving."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from ...sources.common import DATE, TEXT, Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.records.tables import REJECTED_RECORDS
from ...sources.files.charges import IMPORTED_ROWS
from ..ledger.models import DAILY_USAGE
from ..ledger.render import TAG_SEPARATOR
from ..ledger.rules.allocations import ALLOCATIONS
from ..ledger.rules.customers import CUSTOMERS
from ..ledger.rules.matching import Matcher
from ..ledger.rules.pseudonyms import (
    OldMatch,
    old_matches,
    renamed_matches,
    stored_matches,
    with_pseudonyms,
)
from ..ledger.rules.rule import MATCHED, Rule
from ..ledger.tags import tag_columns
from ..state.alerts import ALERTS_SENT
from ..state.closes import BOOKED_STATEMENTS, BOOKINGS, MONTH_CLOSES
from ..state.forgotten import Forgotten, Hashed, Pseudonyms
from ..state.runs import SYNC_RUNS
from ..state.scrubbing import Edit, edits_of, free_text, holds
from ..warehouse import Column, Reader, any_of, equal
from ..warehouse.statement import columns
from ..writer import stored_catalog

_KEPT = (REJECTED_RECORDS, IMPORTED_ROWS, BOOKINGS, BOOKED_STATEMENTS)
_LOGS = (ALERTS_SENT, SYNC_RUNS, MONTH_CLOSES)
_COUNTED_BY = ("provider", "account", "product", "meter", "unit", "currency")

Usage = Mapping[str, Any]
"""A row of `daily_usage`, as far as rules look at it."""
Outcome = tuple[int | None, str | None]
"""The line of the rule that matches, and the customer that it gives."""


@dataclass(frozen=True)
class Plan:
    pseudonym: str
    names: list[str]
    hashes: Sequence[Hashed]
    """Those that are not finished yet."""
    edits: Sequence[Edit]
    rules: Mapping[Table, Sequence[Rule]]
    """The stored rules that change, by their table."""
    matches: Sequence[OldMatch]
    customers: list[str]
    named_after_it: list[str]
    """Those customers whose names a rule takes from a part of it."""


def make_plan(session: Reader, subject: str) -> Plan:
    known = Forgotten.stored(session).rows
    hashed = Hashed.subject(subject, known[0].salt if known else secrets.token_hex(16))
    names = sorted(_names_of(session, [subject, hashed.pseudonym]) - {subject, hashed.pseudonym})
    done = {row.digest for row in known if row.finished_at}
    # A name that two subjects share keeps the first one's pseudonym.
    new = [row for row in (hashed, *map(hashed.name, names)) if row.digest not in done]
    forgotten = Forgotten([*known, *new])
    own = {name: forgotten.in_place_of_name(name) or hashed.pseudonym for name in names}
    own[subject] = hashed.pseudonym

    tags = tag_columns(session)
    before = _usage_naming(session, list(own), tags)
    after = [_scrubbed(row, subject, own, forgotten, tags) for row in before]
    _require_unambiguous(session, subject, before, after)
    stored: dict[Table, Sequence[Rule]] = {
        kind.tables[0]: kind.stored(session) for kind in (CUSTOMERS, ALLOCATIONS)
    }
    changes = _changed_values(before, after, tags)
    matches = [*old_matches((r for rules in stored.values() for r in rules), changes, forgotten)]
    known_matches = stored_matches(session)
    matches += renamed_matches(stored[CUSTOMERS.tables[0]], known_matches, forgotten)
    every = list({match.key: match for match in (*known_matches, *matches)}.values())
    rules = {table: with_pseudonyms(old, forgotten, every) for table, old in stored.items()}
    if hashed.digest not in (row.digest for row in known):  # or the rules have changed already
        for table, old_rules in stored.items():
            outcomes = _outcomes(old_rules, before, tags), _outcomes(rules[table], after, tags)
            _require_same_customers(*outcomes, forgotten)
    customers = {row["customer"] for row in before if row["subject"] == subject} - {None}
    customers = {name for name in customers if forgotten.scrubbed(name) == name}
    parts = {part for match in matches for part in match.parts}
    unfinished = (r for r in known if r.pseudonym == hashed.pseudonym and not r.finished_at)
    return Plan(
        hashed.pseudonym,
        names,
        list({row.digest: row for row in (*new, *unfinished)}.values()),
        [
            edit
            for table, text_columns in _tables(session)
            for edit in edits_of(
                session, table, text_columns, subject, own, forgotten, is_prose=table in _LOGS
            )
        ],
        {table: new_rules for table, new_rules in rules.items() if new_rules != stored[table]},
        matches,
        sorted(customers),
        sorted(name for name in customers if any(part in name for part in parts)),
    )


def _changed_values(
    before: Sequence[Usage], after: Sequence[Usage], tags: Sequence[str]
) -> set[tuple[str, str, str]]:
    """Each as its column, the old value and the new."""
    return {
        (column, old[column], new_row[column])
        for old, new_row in zip(before, after, strict=True)
        for column in ("subject", "subject_name", *tags)
        if old[column] != new_row[column]
    }


def _tables(session: Reader) -> Iterator[tuple[Table, list[str]]]:
    """All that is not built from something else."""
    raw = tuple(table.name for feed in session.providers.feeds.values() for table in feed.tables)
    for table, schema in stored_catalog(session).layout().items():
        if session.has(table) and (table.name.startswith(raw) or table in (*_KEPT, *_LOGS)):
            present = session.column_names(table)
            yield table, [name for name in free_text(table, schema) if name in present]


def _names_of(session: Reader, subjects: Sequence[str]) -> set[str]:
    """Also in imported rows that no longer count."""
    places = (DAILY_USAGE.table, ""), (IMPORTED_ROWS, "ledger_")
    return {
        row["name"]
        for table, prefix in places
        if session.has(table)
        for row in session.rows(
            "SELECT DISTINCT $name AS name FROM $table WHERE $subject IN ($texts) AND $name <> ''",
            name=Column(f"{prefix}subject_name"),
            table=table,
            subject=Column(f"{prefix}subject"),
            texts=subjects,
        )
    }


def _usage_naming(session: Reader, texts: Sequence[str], tags: Sequence[str]) -> Sequence[Usage]:
    searched = columns(["subject", "subject_name", "customer", *tags])
    return session.rows(
        "SELECT DISTINCT $names FROM $days WHERE $naming",
        names=columns(["usage_date", *MATCHED, "customer", *tags]),
        days=DAILY_USAGE.table,
        naming=any_of(*(holds(column, texts) for column in searched)),
    )


def _scrubbed(
    row: Usage, subject: str, own: Pseudonyms, forgotten: Forgotten, tags: Sequence[str]
) -> Usage:
    is_own = subject in (row[name] for name in ("subject", "subject_name", *tags))
    changing = (name for name in (*MATCHED, *tags) if row[name])
    return {**row, **{n: forgotten.scrubbed(row[n], own if is_own else {}) for n in changing}}


def _require_unambiguous(
    session: Reader, subject: str, before: Sequence[Usage], after: Sequence[Usage]
) -> None:
    for column in _COUNTED_BY:
        is_part = any(a.get(column) != b.get(column) for a, b in zip(before, after, strict=True))
        if is_part or session.has_rows(DAILY_USAGE.table, equal(**{column: subject})):
            advice = " Rename that account first." * (column == "account")
            raise SettingsError(
                f"It is also in the ledger's {column}, by which usage is priced and added up. "
                f"Nothing was changed.{advice}"
            )


def _outcomes(rules: Sequence[Rule], usage: Sequence[Usage], tags: Sequence[str]) -> list[Outcome]:
    rows = (
        {name: row[name] or "" for name in MATCHED}
        | {"usage_date": row["usage_date"], "tags": TAG_SEPARATOR.join(row[t] or "" for t in tags)}
        for row in usage
    )
    schema = pa.schema({"usage_date": DATE, **dict.fromkeys((*MATCHED, "tags"), TEXT)})
    found = Matcher(rules, tags).each(pa.RecordBatch.from_pylist(list(rows), schema))
    return [(rule.line if rule else None, customer) for rule, customer in found]


def _require_same_customers(
    before: Sequence[Outcome], after: Sequence[Outcome], forgotten: Forgotten
) -> None:
    for (line, customer), (new_line, new_customer) in zip(before, after, strict=True):
        if line == new_line and new_customer and forgotten.pseudonym(new_customer):
            raise SettingsError(
                f"The rule on line {line} makes that name of a subject. Forget the subject first."
            )
        if (line, customer and forgotten.scrubbed(customer)) != (new_line, new_customer):
            raise SettingsError(
                f"Under a pseudonym, the rule on line {line or new_line} would give cost to "
                "another customer. Nothing was changed. Put a rule with the exact subject above "
                "it, sync, and try again."
            )

"""Decides what a delivery is: new, a repeat, further charges, or a restated bill."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Literal

from ...sources.common import Span, Spans
from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import SECOND
from ...sources.files.charges import IMPORTED_ROWS
from ..models.imported import ImportPart, import_parts
from ..warehouse import Session
from .staging import Fingerprint, StagedFile

log = logging.getLogger("usagehouse")

Overlap = Literal["replace", "add"]
StoredFile = tuple[int, int]
"""An import's id, and the file's number in it."""


@dataclass(frozen=True)
class Intent:
    overlap: Overlap | None = None
    """What the user says of a delivery that overlaps another."""
    delivery: str | None = None
    """Of watched files. Earlier imports under this name are the same bill's."""
    is_restated: bool = False
    """Then those give way."""
    advice: str = "Pass --replace if it restates that bill, or --add if it holds further charges."

    @classmethod
    def of(cls, *, replace: bool, add: bool) -> "Intent":
        if replace and add:
            raise SettingsError("Give --replace or --add, but not both.")
        return cls("replace" if replace else "add" if add else None)


@dataclass(frozen=True)
class Plan:
    files: Sequence[StagedFile]
    """Empty if there is nothing new."""
    same_as: Collection[int] = ()
    """The imports that hold what was left out."""
    scope: Sequence[str] = ()
    """Conditions for the stored rows of the files' providers, accounts and periods."""
    replaced: dict[int, int] = field(default_factory=dict)
    """By import, how many of its rows give way."""


def make_plan(session: Session, files: Sequence[StagedFile], intent: Intent) -> Plan:
    parts = import_parts(session)
    stored = _fingerprints(session, list(_scope(session, files)))
    by_import: dict[int, Fingerprint] = defaultdict(Fingerprint)
    for (import_id, _), fingerprint in stored.items():
        by_import[import_id] = by_import[import_id].plus(fingerprint)
    own = {p.import_id for p in parts if intent.delivery and p.delivery == intent.delivery}
    giving_way = by_import.keys() & (own if intent.is_restated else set())
    if intent.overlap == "replace":
        giving_way |= by_import.keys() - own

    whole = _sum([file.fingerprint for file in files])
    # A restated bill may differ only in what the ledger does not read, such as its tags.
    digests = {part.file_digest for part in parts if part.import_id in by_import}
    has_new_bytes = any(file.digest not in digests for file in files)
    if whole == _sum(by_import.values()) and not (giving_way and has_new_bytes):
        return Plan([], sorted(by_import))
    same_as = set()
    if not giving_way:
        if repeated := [n for n, fingerprint in by_import.items() if fingerprint == whole]:
            return Plan([], repeated)
        known = {fingerprint: import_id for (import_id, _), fingerprint in stored.items()}
        same_as = {known[file.fingerprint] for file in files if file.fingerprint in known}
        files = [file for file in files if file.fingerprint not in known]
    if not intent.overlap:
        _refuse_overlap(session, files, [p for p in parts if p.import_id not in own], intent)
    replaced = {import_id: by_import[import_id].rows for import_id in sorted(giving_way)}
    return Plan(files, sorted(same_as), list(_scope(session, files)), replaced)


def warn_of_other_names(session: Session, files: Sequence[StagedFile]) -> None:
    """Two accounts may really have equal bills, so this stops nothing."""
    parts = import_parts(session)
    providers = {key.provider for file in files for key in file.parts}
    conditions = [session.match({"provider": provider}) for provider in providers]
    known = {f: stored for stored, f in _fingerprints(session, conditions).items()}
    for file in (file for file in files if file.fingerprint in known):
        other = next(p for p in parts if (p.import_id, p.import_file) == known[file.fingerprint])
        if other.account not in {key.account for key in file.parts}:
            log.warning(
                f"{file.path} has the same rows as import {other.import_id}, which is under "
                f"{other.provider}/{other.account}. If it is one bill, undo one of the two."
            )


def _refuse_overlap(
    session: Session, files: Sequence[StagedFile], parts: Sequence[ImportPart], intent: Intent
) -> None:
    overlaps = [
        (file, part, both)
        for part in parts
        for file in files
        for key in file.parts
        if key.provider == part.provider
        and (key.account == part.account or part.billing_account == (key.billing_account or ""))
        and (both := file.period(key) & part.period)
    ]
    ids = ", ".join({str(part.import_id) for _, part, _ in overlaps})
    counting = _fingerprints(session, [f"import_id IN ({ids})"] if ids else [])
    for file, part, both in overlaps:
        if (part.import_id, part.import_file) in counting:
            raise SettingsError(
                f"{file.path} overlaps import {part.import_id} ({part.file}) for "
                f"{part.provider}/{part.account}, {days_of(both)}. Nothing was changed. "
                f"{intent.advice}"
            )


def days_of(period: Span) -> str:
    first, last = period.start.date(), max(period.start, period.end - SECOND).date()
    return str(first) if first == last else f"{first} to {last}"


def _scope(session: Session, files: Sequence[StagedFile]) -> Iterator[str]:
    """A FOCUS bill is also known by its own account's id, whatever name it was given."""
    periods: dict[tuple[str, str, str], Spans] = defaultdict(Spans)
    for file in files:
        for key in file.parts:
            periods[key.provider, "account", key.account] |= [file.period(key)]
            if key.billing_account:
                name = key.provider, "ledger_billing_account", key.billing_account
                periods[name] |= [file.period(key)]
    names: dict[tuple[str, Span], dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    literal = session.dialect.literal
    for (provider, column, value), spans in periods.items():
        for span in spans:
            names[provider, span][column].append(literal(value))
    for (provider, span), columns in names.items():
        accounts = " OR ".join(f"{c} IN ({', '.join(values)})" for c, values in columns.items())
        yield (
            f"provider = {literal(provider)} AND ({accounts}) AND "
            f"ledger_billed_at >= {literal(span.start)} AND ledger_billed_at < {literal(span.end)}"
        )


def any_of(conditions: Sequence[str]) -> str:
    """As a balanced tree, because engines limit how deep an expression may be."""
    if len(conditions) == 1:
        return f"({conditions[0]})"
    half = len(conditions) // 2
    return f"({any_of(conditions[:half])} OR {any_of(conditions[half:])})"


def _fingerprints(session: Session, conditions: Sequence[str]) -> dict[StoredFile, Fingerprint]:
    """Of the rows that count."""
    found: dict[StoredFile, Fingerprint] = defaultdict(Fingerprint)
    standing = {part.import_id for part in import_parts(session)}
    if standing and conditions and IMPORTED_ROWS.name in session.table_names:
        for row in session.rows(
            "SELECT import_id, import_file, replaced_by, count(*) AS n, "
            f"sum({session.dialect.as_decimal('row_hash', 0)}) AS hashes "
            f"FROM {session.name(IMPORTED_ROWS.name)} WHERE {any_of(conditions)} GROUP BY 1, 2, 3"
        ):
            if row["import_id"] in standing and row["replaced_by"] not in standing:
                file = row["import_id"], row["import_file"]
                found[file] = found[file].plus(Fingerprint(row["n"], int(row["hashes"])))
    return dict(found)


def _sum(fingerprints: Collection[Fingerprint]) -> Fingerprint:
    return reduce(Fingerprint.plus, fingerprints, Fingerprint())

"""What an import is to do, and deciding that for files which the user names."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ...sources.common import Spans
from ...sources.common.core.errors import SettingsError
from ...sources.files.companies import company_key
from ..ledger.inputs.imported import CURRENT_ROWS
from ..state.imports import ImportPart
from ..warehouse import Column, Reader, Sql, all_of, any_of
from ..warehouse.statement import as_decimal, during
from .bills import ALWAYS, Bill, FileId, days_of, in_files
from .evidence import Fingerprint
from .shortfall import shortfall
from .staging import StagedFile
from .versions import BillFile, Version, stored_versions

log = logging.getLogger("usagehouse")

Overlap = Literal["replace", "add"]


class Cut(NamedTuple):
    """The rows of one version's bill that begin `during`, which give way."""

    version: Version
    bill: Bill
    during: Spans
    is_repeat: bool = False
    """The very same rows take their place."""

    @property
    def takes_rows(self) -> bool:
        return self.bill.has_rows_in(self.during)

    @property
    def condition(self) -> Sql:
        return all_of(in_files(self.version.ids), self.bill.condition(self.during))

    @property
    def condition_for_replaced(self) -> Sql:
        """For the rows that these had taken the place of."""
        ids = sorted({import_id for import_id, _ in self.version.ids})
        return all_of(
            Sql("replaced_by IN ($ids)", ids=ids),
            self.bill.condition(self.during, any_seller=True),
            during("ledger_billed_at", *self.bill.period),
        )


@dataclass(eq=False)
class Plan:
    files: Sequence[StagedFile]
    """Empty if there is nothing new."""
    same_as: Collection[int] = ()
    """The imports that hold what was left out."""
    cuts: list[Cut] = field(default_factory=list)
    """The stored rows that it takes the place of."""
    outranked: list[tuple[Cut, Version]] = field(default_factory=list)
    """Its own rows that never count, each with the newer version that restates them."""
    notes: list[str] = field(default_factory=list)


def overlap_of(*, replace: bool, add: bool) -> Overlap | None:
    if replace and add:
        raise SettingsError("Give --replace or --add, but not both.")
    return "replace" if replace else "add" if add else None


def without_copies(
    files: Sequence[StagedFile],
) -> tuple[list[StagedFile], dict[StagedFile, StagedFile]]:
    """Also gives each copy with its original."""
    originals: dict[object, StagedFile] = {}
    found = {f: originals.setdefault((f.fingerprint, frozenset(f.parts)), f) for f in files}
    return list(originals.values()), {f: same for f, same in found.items() if f is not same}


def make_plan(
    session: Reader,
    parts: Sequence[ImportPart],
    files: Sequence[StagedFile],
    overlap: Overlap | None,
) -> Plan:
    stored = stored_versions(session, parts, files)
    pairs = list(_overlapping(Version(files), stored))
    held = _fingerprints(session, [cut for _, cut in pairs])
    by_import = {
        import_id: Fingerprint.of_all(f for id_, f in held.items() if id_[0] == import_id)
        for import_id, _ in held
    }
    whole = Fingerprint.of_all(file.fingerprint for file in files)
    old_files = [file for version in stored for file in version.files if file.id in held]
    has_same_rows = whole == Fingerprint.of_all(held.values())
    # A restated bill may differ only in what the ledger does not read, such as its tags.
    has_same_bytes = {file.digest for file in files} <= {file.digest for file in old_files}
    if has_same_rows and (has_same_bytes or overlap != "replace"):
        return Plan([], sorted(by_import))
    if overlap == "replace":
        return Plan(files, cuts=_replaced(files, pairs))

    if repeated := [n for n, fingerprint in by_import.items() if fingerprint == whole]:
        return Plan([], repeated)
    known: dict[object, int] = {fingerprint: id_[0] for id_, fingerprint in held.items()}
    # A cloud's own export that was mapped by hand has other hashes, so its bytes tell.
    known |= {f.digest: f.id[0] for f in old_files if not _has_payer(f)}
    repeats = {
        file: known.get(file.fingerprint) or (_has_payer(file) and known.get(file.digest))
        for file in files
    }
    files = [file for file in files if not repeats[file]]
    if not overlap:
        _refuse_overlap(files, stored)
    _warn_of_other_names(files, stored)
    return Plan(files, sorted({import_id for import_id in repeats.values() if import_id}))


def _has_payer(file: BillFile) -> bool:
    return any(owner.billing_account for owner in file.tallies)


def _overlapping(new: Version, stored: Sequence[Version]) -> Iterator[tuple[Bill, Cut]]:
    stored_bills = [(version, bill) for version in stored for bill in version.bills]
    for ours in new.bills:
        for old, theirs in stored_bills:
            is_apart = not ours.accounts & theirs.accounts and ours.is_of_other_sub_accounts(theirs)
            if ours.period & theirs.period and ours.is_same_payers(theirs) and not is_apart:
                # A billing period goes whole, with its late charges for earlier months.
                is_whole = theirs.billing_account and all(
                    s.start in ours.period for s in theirs.period
                )
                yield ours, Cut(old, theirs, ALWAYS if is_whole else ours.period)


def _replaced(files: Sequence[StagedFile], pairs: Sequence[tuple[Bill, Cut]]) -> list[Cut]:
    name = files[0].name if len(files) == 1 else "The delivery"
    cuts = [
        cut for ours, cut in pairs if not ours.has_only_corrections or cut.bill.has_only_corrections
    ]
    for ours, cut in pairs:
        theirs = f"import {cut.version.import_id} for {cut.bill.label}, {_days(ours, cut.bill)}"
        if cut in cuts:
            if lack := shortfall(ours, cut.bill, cut.during):
                log.warning(f"{name} covers less than it replaces of {theirs}: {lack}.")
        elif all(bill.has_only_corrections for bill in Version(files).bills):
            raise SettingsError(
                f"{name} holds only corrections, which cannot take the place of {theirs}. "
                "Nothing was changed. Pass --add to count them beside it."
            )
        else:
            log.warning(f"{name} holds only corrections to {theirs}, so they count beside it.")
    return cuts


def _refuse_overlap(files: Sequence[StagedFile], stored: Sequence[Version]) -> None:
    for file in files:
        for ours, cut in _overlapping(Version([file]), stored):
            raise SettingsError(
                f"{file.name} overlaps import {cut.version.import_id} ({cut.version.name}) for "
                f"{cut.bill.label}, {_days(ours, cut.bill)}. Nothing was changed. Pass --replace "
                "if it restates that bill, or --add if it holds further charges."
            )


def _warn_of_other_names(files: Sequence[StagedFile], stored: Sequence[Version]) -> None:
    """Two accounts may really have equal bills, so this stops nothing."""
    known = {file.fingerprint: file for version in stored for file in version.files}
    for file in (file for file in files if file.fingerprint in known):
        other = known[file.fingerprint]
        provider, account = min(other.accounts)
        if company_key(provider) in {company_key(name) for name, _ in file.accounts}:
            log.warning(
                f"{file.name} has the same rows as import {other.id[0]}, which is under "
                f"{provider}/{account}. If it is one bill, undo one of the two."
            )


def _days(ours: Bill, theirs: Bill) -> str:
    both = (ours.period & theirs.period).hull
    assert both
    return days_of(both)


def _fingerprints(session: Reader, cuts: Sequence[Cut]) -> dict[FileId, Fingerprint]:
    if not cuts:
        return {}
    rows = session.rows(
        "SELECT import_id, import_file, count(*) AS n, sum($hash) AS hashes "
        "FROM ($rows) AS imported WHERE $going GROUP BY 1, 2",
        hash=as_decimal(Column("row_hash"), 0),
        rows=CURRENT_ROWS,
        going=any_of(*(cut.condition for cut in cuts)),
    )
    return {(r["import_id"], r["import_file"]): Fingerprint(r["n"], int(r["hashes"])) for r in rows}

"""Files without a manifest: one alone, or several whose names differ only in a number."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from ....sources.common.core.errors import SettingsError
from ....sources.files import names
from ....sources.files.locations import File, FileChanged
from ....sources.files.sheet import NotABill
from ..origin import Origin
from ..plan import without_copies
from ..staging import StagedFile
from ..versions import Version
from .findings import Candidate, Findings
from .meeting import restates
from .stager import Stager


def read_group(stager: Stager, group: Sequence[File], *, was_named: bool) -> None:
    """The rows tell whether a plain number counts parts or versions."""
    findings, numbered = stager.findings, names.part_name(group[0].name)
    fresh = [file for file in group if not findings.notes.is_settled(file)]
    standing = [stager.standing[file.name] for file in group if file.name in stager.standing]
    are_versions = any(not origin.is_part for origin in standing)
    part = None if are_versions else numbered
    only_adds = all((file in fresh) != (file.name in stager.standing) for file in group)
    to_read = fresh if only_adds or are_versions else group

    staged, has_failed = _staged(stager, to_read, was_named=was_named)
    if has_failed and part and (part.is_sure or not only_adds):
        return  # the other parts are not the whole
    if not _are_unchanged(findings, staged):
        return
    _leave_out_copies(findings, staged)

    alone = Origin(delivery=numbered.delivery if numbered else "")
    singles = {file: stager.version({file: s}, s.name, alone) for file, s in staged.items()}
    if part and part.is_sure:
        _refuse_shared_rows(findings, staged.values())
    if part and staged and (part.is_sure or _are_parts(findings, singles)):
        name = f"{next(iter(staged))} (with its other parts)" if len(staged) > 1 else None
        version = stager.version(staged, name, Origin(delivery=part.delivery, is_part=True))
        findings.candidates.append(Candidate(findings, staged, version))
    else:
        findings.candidates += (Candidate(findings, {f: staged[f]}, v) for f, v in singles.items())


def _staged(
    stager: Stager, files: Sequence[File], *, was_named: bool
) -> tuple[dict[File, StagedFile], bool]:
    """Also says whether any could not be read."""
    findings, has_failed = stager.findings, False
    staged: dict[File, StagedFile] = {}
    for file in files:
        try:
            found = stager.read(file, len(staged) + 1, sample=True)
        except FileChanged:
            findings.wait([file], "it changed while it was read")
            has_failed = True
        except SettingsError as error:
            if isinstance(error, NotABill) and not was_named and names.may_be_anything(file.name):
                findings.pass_over(file, "it is no table with the columns of a bill")
            else:
                findings.errors.append(str(error))
                has_failed = True
        else:
            if import_id := stager.undone_import(file, found):
                findings.pass_over(file, f"import {import_id} was undone", found.digest)
            else:
                staged[file] = found
    return staged, has_failed


def _are_unchanged(findings: Findings, files: Mapping[File, StagedFile]) -> bool:
    try:
        for file in files:
            file.require_unchanged()
    except FileChanged:
        findings.wait(files, "one of its parts changed while they were read")
        return False
    return True


def _leave_out_copies(findings: Findings, staged: dict[File, StagedFile]) -> None:
    _, originals = without_copies([found for found in staged.values() if found.parts])
    for file, found in list(staged.items()):
        if original := originals.get(found):
            findings.pass_over(file, f"it holds the same data as {original.name}", found.digest)
            del staged[file]


def _are_parts(findings: Findings, singles: Mapping[File, Version]) -> bool:
    return findings.source.overlap == "add" or not any(
        one.period and other.period and one.period & other.period and restates(one, other)
        for one, other in combinations(singles.values(), 2)
    )


def _refuse_shared_rows(findings: Findings, parts: Iterable[StagedFile]) -> None:
    if findings.source.overlap == "add":
        return
    for one, other in combinations(parts, 2):
        if (one.row_sample.share(other.row_sample) or 0) > 0.5:
            raise SettingsError(
                f"{one.name} and {other.name} are numbered as parts, but share most of their "
                "rows. Neither was imported. Remove the one that an earlier run has left, or "
                f'set overlap = "add" in {findings.source.section} if both count.'
            )

"""Sorts a source's files: into runs where there are manifests, and else into groups by name."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from posixpath import join

from ....sources.common.core.errors import FileTooLarge, SettingsError
from ....sources.files import manifests, names
from ....sources.files.locations import File
from ....sources.files.manifests import Manifest
from ..staging import file_digest
from .findings import Findings
from .groups import read_group
from .runs import deliveries_of, read_export
from .stager import Stager


def read_source(stager: Stager) -> None:
    """Adds to its findings. A file that has not changed is read only with a part that has."""
    findings = stager.findings
    listed, picked = findings.source.listing()
    findings.present = present = {
        file.name: file for file in sorted(listed, key=lambda file: file.name)
    }
    manifest_files = [file for name, file in present.items() if names.is_manifest(name)]
    data_files = [
        file
        for name, file in present.items()
        if (picked is None or name in picked) and not names.is_manifest(name)
    ]
    if all(map(findings.notes.is_settled, (*manifest_files, *data_files))):
        return

    found, broken = _manifests(findings, manifest_files, picked)
    for deliveries in deliveries_of(found, present):
        read_export(stager, deliveries)

    in_runs = {name for manifest in found for name in manifest.files}
    groups: dict[str, list[File]] = defaultdict(list)
    for file in (file for file in data_files if file.name not in in_runs):
        if picked is None and (reason := _why_no_bill(file)):
            findings.pass_over(file, reason)
        elif _stands_alone(findings, file, found, broken):
            part = names.part_name(file.name)
            groups[part.delivery if part else file.name].append(file)
    for group in groups.values():
        if not all(map(findings.notes.is_settled, group)):
            try:
                read_group(stager, group, was_named=picked is not None)
            except SettingsError as error:
                findings.errors.append(str(error))


def _manifests(
    findings: Findings, files: Iterable[File], picked: set[str] | None
) -> tuple[list[Manifest], list[File]]:
    """Also gives those that cannot be read."""
    found, broken = [], []
    for file in files:
        try:
            manifest = None if names.is_hidden(file.name) else _manifest(findings, file)
        except SettingsError as error:
            findings.errors.append(str(error))
            broken.append(file)
            continue
        if manifest and (picked is None or picked.intersection(manifest.files)):
            found.append(manifest)
        else:
            findings.pass_over(file, "it is no manifest of AWS or Azure" if picked is None else "")
    return found, broken


def _manifest(findings: Findings, file: File) -> Manifest | None:
    if file.size > manifests.LIMIT_MB << 20:
        raise FileTooLarge(file, manifests.LIMIT_MB)
    with file.on_disk(None) as path:
        findings.manifest_digests[file] = file_digest(path)
        return manifests.read_manifest(file.name, path.read_bytes(), findings.present, str(file))


def _why_no_bill(file: File) -> str | None:
    if names.is_hidden(file.name):
        return "it is hidden or temporary"
    if not names.is_table(file.name):
        return "it is not named as CSV, JSON, Parquet, xlsx or zip"
    return None


def _stands_alone(
    findings: Findings, file: File, found: Sequence[Manifest], broken: Sequence[File]
) -> bool:
    """Whether it is to be judged without a manifest."""
    if file.name.startswith(tuple(join(manifests.data_folder(m.name), "") for m in broken)):
        findings.wait([file], "its manifest cannot be read")
    elif any(manifest.is_place_of(file.name) for manifest in found):
        findings.pass_over(file, "no manifest lists it")
    elif any(manifest.is_of_export(file.name) for manifest in found):
        findings.wait([file], "its run has no manifest yet")
    else:
        return True
    return False

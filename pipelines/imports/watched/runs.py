"""The runs that a source's manifests describe. Only a whole one is a candidate."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ....sources.common.core.errors import SettingsError
from ....sources.common.core.times import EPOCH
from ....sources.files.locations import File, FileChanged
from ....sources.files.manifests import Manifest
from ..origin import Origin
from ..staging import StagedFile
from .findings import Candidate
from .stager import Stager


class _Unfinished(Exception):
    pass


@dataclass(frozen=True)
class Delivery:
    manifest: Manifest
    manifest_files: list[File]
    """AWS has a copy for each run, besides the one that names the current run."""
    files: list[File]
    missing: list[str]

    @property
    def name(self) -> str:
        return str(self.manifest_files[0])

    @property
    def all_files(self) -> list[File]:
        return [*self.files, *self.manifest_files]

    def restates(self, other: "Delivery") -> bool:
        """Whether the manifests alone say that it takes the place of all of `other`."""
        ours, theirs = self.manifest.run, other.manifest.run
        if not (ours.days and theirs.days and ours.days & theirs.days == theirs.days):
            return False
        if ours.made_at and theirs.made_at and ours.made_at != theirs.made_at:
            return ours.made_at > theirs.made_at
        return self.manifest.is_current


def deliveries_of(
    manifests: Iterable[Manifest], present: Mapping[str, File]
) -> list[list[Delivery]]:
    """Each export's, newest first as far as the manifests tell."""
    exports: dict[str, dict[object, Delivery]] = defaultdict(dict)
    for manifest in sorted(manifests, key=_age, reverse=True):
        files = [present[name] for name in manifest.files if name in present]
        missing = [name.rpartition("/")[2] for name in manifest.files if name not in present]
        key = manifest.run_id, manifest.run.days, frozenset(manifest.files)
        delivery = exports[manifest.run.export].setdefault(
            key, Delivery(manifest, [], files, missing)
        )
        delivery.manifest_files.append(present[manifest.name])
    return [list(deliveries.values()) for deliveries in exports.values()]


def _age(manifest: Manifest) -> tuple[object, ...]:
    made_at, is_current = manifest.run.made_at, manifest.is_current
    return is_current and not made_at, made_at or EPOCH, is_current, manifest.name


def read_export(stager: Stager, deliveries: Sequence[Delivery]) -> None:
    """Newest first, so that a run which a newer one restates need not be read."""
    findings = stager.findings
    whole: list[Delivery] = []
    taken: set[str] = set()
    for n, delivery in enumerate(deliveries):
        own = [file for file in delivery.files if file.name not in taken]
        taken |= delivery.manifest.files.keys()
        newer = next((other for other in whole if other.restates(delivery)), None)
        reason = None
        if kind := delivery.manifest.other_data:
            reason = f"it holds {kind} data, which is no bill"
        elif newer or len(own) < len(delivery.files):
            reason = f"{(newer or deliveries[0]).name} names a newer run"
        if reason:
            for file in (*own, *delivery.manifest_files):
                findings.pass_over(file, reason if file in own else "")
            continue
        try:
            if delivery.missing or not all(map(findings.notes.is_settled, delivery.all_files)):
                is_fallback = any(other.restates(delivery) for other in deliveries[:n])
                _read_run(stager, delivery, is_fallback=is_fallback)
            whole.append(delivery)
        except (_Unfinished, FileChanged) as error:
            reason = f"its run is unfinished: {str(error).rstrip('.')}"
            findings.wait(delivery.files or delivery.manifest_files, reason)
        except SettingsError as error:
            findings.errors.append(str(error))


def _read_run(stager: Stager, delivery: Delivery, *, is_fallback: bool) -> None:
    findings, manifest = stager.findings, delivery.manifest
    if delivery.missing:
        raise _Unfinished(f"{delivery.name} lists {delivery.missing[0]}, which is not there")
    staged = {f: _read_part(stager, delivery, f, n) for n, f in enumerate(delivery.files, 1)}
    for file in delivery.all_files:
        file.require_unchanged()
    undone = [stager.undone_import(file, found) for file, found in staged.items() if found.parts]
    if undone and all(undone):
        for file in delivery.all_files:
            findings.pass_over(file, f"import {undone[0]} was undone" if file in staged else "")
        return
    version = stager.version(staged, delivery.name, Origin(run=manifest.run))
    findings.candidates.append(
        Candidate(findings, staged, version, manifest, delivery.manifest_files, is_fallback)
    )


def _read_part(stager: Stager, delivery: Delivery, file: File, number: int) -> StagedFile:
    rows, size = delivery.manifest.files[file.name]
    is_short = file.size < (size or 0)
    unfinished = _Unfinished(f"{file} has {file.size:,} of {size or 0:,} bytes")
    # A packed file shows by itself that it is whole, and its size may be stated unpacked.
    if is_short and file.name.lower().endswith(".csv"):
        raise unfinished
    try:
        staged = stager.read(file, number, sample=rows is None and len(delivery.files) > 1)
        if rows not in (None, found := staged.fingerprint.rows):
            raise SettingsError(
                f"{file} has {found:,} rows, and {delivery.name} says {rows:,}. That run is not "
                "imported. Copy it again."
            )
    except SettingsError as error:
        raise unfinished if is_short else error from None
    return staged

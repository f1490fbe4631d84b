"""The manifests of AWS and Azure: which files make up one run of an export, and how new it is."""

import json
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from posixpath import commonpath, dirname, join, normpath, relpath
from typing import Any, NamedTuple

from ..common.core.errors import SettingsError
from ..common.core.times import Span, record_time
from .names import days_between, period_of, shape, times_in

LIMIT_MB = 16
_AZURE_BILLS = ("", "actualcost", "amortizedcost", "focuscost", "usage")
_ATHENA_STATUS = "cost_and_usage_data_status"


class ListedFile(NamedTuple):
    rows: int | None = None
    size: int | None = None


@dataclass(frozen=True)
class Run:
    """One version of one export's bill."""

    export: str
    """Equal for all of an export's runs, in every period."""
    days: Span | None
    made_at: datetime | None
    scope: str = ""
    """The Azure subscription, resource group or billing account whose costs are exported."""
    is_amortized: bool = False

    def is_of_other_subscription(self, other: "Run") -> bool:
        """Or of another resource group, so that the two share no charge."""
        wider, narrower = sorted(f"{run.scope}/" for run in (self, other))
        are_within = all(scope.startswith("/subscriptions/") for scope in (wider, narrower))
        return are_within and not narrower.startswith(wider)


@dataclass(frozen=True)
class Manifest:
    name: str
    run: Run
    run_id: str
    files: Mapping[str, ListedFile]
    """By the names that they have, or will have, beside this manifest."""
    is_current: bool
    """It lies where AWS names the run that counts."""
    other_data: str | None = None
    """What the export holds, if that is no bill."""

    def is_place_of(self, name: str) -> bool:
        """Whether a file lies where this export puts its runs for this period."""
        homes = {_through_period(dirname(file)) for file in self.files}
        folder = _through_period(dirname(name))
        return folder in homes and bool(_split(folder).period or self._is_named_like(name))

    def is_of_export(self, name: str) -> bool:
        """As `is_place_of`, for any period."""
        place, own = _split(dirname(name)), _split(dirname(min(self.files, default=self.name)))
        if place.period or own.period:
            return _ATHENA_STATUS in name or bool(place.period and place.above == own.above)
        folders = dirname(name), dirname(dirname(name))
        return self._is_named_like(name) and (own.above in folders or dirname(own.above) in folders)

    def _is_named_like(self, name: str) -> bool:
        return shape(name.rpartition("/")[2]) in {shape(f.rpartition("/")[2]) for f in self.files}


class _Place(NamedTuple):
    """A folder's path, around its billing period."""

    above: str
    period: str
    below: str


def read_manifest(
    name: str, content: bytes, present: Collection[str], shown: str
) -> Manifest | None:
    """None for JSON that is no cloud's manifest. `present` has the names of all files."""
    try:
        found = json.loads(content)
        return _manifest(name, found, present) if isinstance(found, dict) else None
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise SettingsError(
            f"{shown} is not a readable manifest ({error}), so its run is not imported. "
            "Copy it again."
        ) from None


def data_folder(manifest: str) -> str:
    """Where a manifest's files lie, or lie below. AWS keeps them apart, in a twin folder."""
    return re.sub(r"(^|/)metadata(?=/billing_period=|$)", r"\1data", dirname(manifest), flags=re.I)


def _manifest(name: str, found: dict[str, Any], present: Collection[str]) -> Manifest | None:
    if (listed := _listed(found)) is None:
        return None
    folder = commonpath([dirname(path) for path in listed]) if listed else ""
    there, here = _split(folder), _split(dirname(name))
    config, info = found.get("exportConfig") or {}, found.get("runInfo") or {}
    resource, kind = (str(config.get(key) or "").lower() for key in ("resourceId", "type"))
    stated = found.get("billingPeriod") or {}
    first = info.get("startDate") or stated.get("start")
    last = info.get("endDate") or stated.get("end")
    days = period_of(there.period) or period_of(here.period)
    if first and last:
        days = days_between(first, last)
    elif "blobs" in found:  # a one-off export may lie in the month's folder
        days = None
    times = times_in(there.below if there.period else folder, with_clock=True)
    # Without a period's folder or an export's id, two manifests may be of two subscriptions.
    export = [here.above * bool(here.period), there.above * bool(there.period), resource]
    files = _located(name, folder, listed, present)
    is_beside_files = all(dirname(file) == dirname(name) for file in files)
    return Manifest(
        name,
        Run(
            " ".join(export) if here.period or there.period or resource else name,
            days,
            record_time(info.get("submittedTime")) or next(iter(times), None),
            resource.partition("/providers/microsoft.costmanagement/")[0],
            kind == "amortizedcost",
        ),
        str(found.get("executionId") or found.get("assemblyId") or info.get("runId") or ""),
        files,
        "blobs" not in found and (not here.below if here.period else not is_beside_files),
        None if kind in _AZURE_BILLS else str(config["type"]),
    )


def _listed(found: dict[str, Any]) -> dict[str, ListedFile] | None:
    if "blobs" in found:
        files = {
            blob["blobName"]: ListedFile(_count(blob, "dataRowCount"), _count(blob, "byteCount"))
            for blob in found["blobs"] or ()
        }
        if len(files) < int(found.get("blobCount") or 0):
            raise ValueError(f"it lists {len(files)} of {found['blobCount']} files")
    elif key := next((key for key in ("dataFiles", "reportKeys") if key in found), None):
        files = dict.fromkeys(found[key], ListedFile())
    else:
        return None
    return {re.sub(r"^\w+://|^/+", "", path): file for path, file in files.items()}


def _count(blob: dict[str, Any], key: str) -> int | None:
    return None if blob.get(key) is None else int(blob[key])


def _located(
    name: str, folder: str, listed: Mapping[str, ListedFile], present: Collection[str]
) -> dict[str, ListedFile]:
    """Users copy a bucket to disk, so a listed path matches only by its end."""
    options = [
        {
            _as_present(normpath(join(home, relpath(path, folder or "."))), present): file
            for path, file in listed.items()
        }
        for home in _homes(name, folder.split("/") if folder else [])
    ]
    return next((files for files in options if any(f in present for f in files)), options[0])


def _homes(manifest: str, listed: Sequence[str]) -> Iterator[str]:
    """Where the listed folder may have been copied to, the likeliest first."""
    here, there = _split(data_folder(manifest)), _split("/".join(listed))
    if here.period and there.period:
        yield join(here.above, here.period, there.below)
    else:
        yield data_folder(manifest) if len(listed) < 2 else join(dirname(manifest), *listed)
        above = dirname(manifest).split("/")
        for start in range(len(listed)):
            for depth in range(len(above), -1, -1):
                yield join(*above[:depth], *listed[start:])
    if not (here.period and there.below and not here.below):  # those would be an earlier run's
        yield dirname(manifest)


def _as_present(name: str, present: Collection[str]) -> str:
    """A file may have been unpacked, or packed, on its way."""
    plain = re.sub(r"\.(gz|zip)$", "", name)
    return next((n for n in (name, plain, f"{plain}.gz") if n in present), name)


def _split(folder: str) -> _Place:
    parts = folder.split("/")
    for n in reversed(range(len(parts))):
        if period_of(parts[n]):
            return _Place("/".join(parts[:n]), parts[n], "/".join(parts[n + 1 :]))
    return _Place(folder, "", "")


def _through_period(folder: str) -> str:
    place = _split(folder)
    return join(place.above, place.period) if place.period else folder

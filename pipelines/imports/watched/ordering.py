"""Which of two versions is newer, as far as their manifests and names say."""

import re
from posixpath import basename
from typing import Any

from ....sources.files import names
from ..versions import Version


def stated_order(one: Version, other: Version, newest: str | None) -> bool | None:
    """Whether `one` is the newer, by the first kind of evidence on which they differ."""
    for ours, theirs in _evidence(one, other, newest):
        if ours is not None and theirs is not None and ours != theirs:
            return bool(ours > theirs)
    return None


def order_of_downloads(one: Version, other: Version) -> bool | None:
    """By the number that a browser adds. That is a weak sign, since it starts again at none."""
    ours, theirs = (
        (names.shape(version.file), names.times_in(version.file), names.revision(version.file))
        for version in (one, other)
    )
    numbers = names.copy_number(one.file), names.copy_number(other.file)
    return numbers[0] > numbers[1] if ours == theirs and numbers[0] != numbers[1] else None


def _evidence(one: Version, other: Version, newest: str | None) -> list[list[Any]]:
    files, runs = (one.file, other.file), (one.run, other.run)
    pairs: list[list[Any]] = [
        [run and not run.is_amortized for run in runs],  # the ledger has what is billed
        [run and run.made_at for run in runs],
    ]
    if newest == "name":
        pairs.append([_natural(file) for file in files])
    if newest == "modified":
        pairs.append([version.origin and version.origin.modified_at for version in (one, other)])
    pairs.append([next(iter(names.times_in(file, with_clock=True)), None) for file in files])
    if names.shape(files[0]) == names.shape(files[1]):
        pairs.append([names.times_in(file) or None for file in files])
        if names.copy_number(files[0]) == names.copy_number(files[1]):
            pairs.append([names.revision(file) for file in files])
        parts = [names.part_name(file) for file in files]
        if parts[0] and parts[1] and parts[0].delivery == parts[1].delivery:
            pairs.append([parts[0].number, parts[1].number])
    return pairs


def _natural(name: str) -> list[tuple[str, int]]:
    """So that 10 comes after 9, and `march (1).csv` after `march.csv`."""
    stem = name.removesuffix("".join(basename(name).partition(".")[1:]))
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d*)", stem.lower())]

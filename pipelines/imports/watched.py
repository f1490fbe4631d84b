"""Folders whose new and changed exports a sync imports."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface import dlt_config
from ...sources.files.layouts import BillOptions
from ..config.providers import FILES
from ..models.imported import WATCHED_FILES
from ..pricing.settings import LedgerSettings
from ..sync.results import ImportResult
from ..warehouse import Warehouse
from ..warehouse.warehouse import digest
from .history import LOCK
from .plan import Intent, Overlap
from .run import import_files, name_of
from .staging import OnProgress, file_digest

_OPTIONS = ("provider", "account", "currency", "decimal_mark", "date_order")
_SETTINGS = ("path", *_OPTIONS, "map", "overlap")
_EXPORT = re.compile(r"[^.~].*\.((csv|tsv)(\.gz)?|parquet|xlsx)", re.IGNORECASE)
# As the clouds number them: cur-00001.csv.gz, part_0_0001.csv, 000000000003.csv.
_PART_NUMBER = re.compile(r"part[-_ ]?\d+([-_]\d+)?|(?<!\d)00\d+(?=\.)", re.IGNORECASE)


@dataclass(frozen=True)
class WatchedSource:
    name: str
    path: Path
    """A folder, a file, or a pattern."""
    options: BillOptions
    overlap: Overlap | None

    @property
    def section(self) -> str:
        return f"[sources.{FILES}.{self.name}]"

    def files(self) -> dict[str, Path]:
        """By a name that stays the same when the folder is mounted elsewhere. Oldest first."""
        root = next(p for p in (self.path, *self.path.parents) if "*" not in str(p))
        if not root.exists():
            raise SettingsError(f"{root}, the path of {self.section}, does not exist.")
        if root.is_file():
            return {name_of(Path(root.name)): root}
        found = root.glob("**/*" if root == self.path else str(self.path.relative_to(root)))
        exports = (
            p for p in found if p.is_file() and (root != self.path or _EXPORT.fullmatch(p.name))
        )
        ordered = sorted(exports, key=lambda path: (path.stat().st_mtime_ns, path))
        return {name_of(path.relative_to(root)).replace("\\", "/"): path for path in ordered}


def watched_sources() -> list[WatchedSource]:
    return list(map(_source, dlt_config.names_in("sources", FILES)))


def _source(name: str) -> WatchedSource:
    section, where = ("sources", FILES, name), f"[sources.{FILES}.{name}]"
    if name in _SETTINGS and not dlt_config.names_in(*section):
        raise SettingsError(f"Give each source of files a name, as in [sources.{FILES}.aws].")
    for key in set(dlt_config.names_in(*section)) - set(_SETTINGS):
        raise unknown_name("setting", key, _SETTINGS, where)
    given = {key: dlt_config.lookup(*section, key) for key in _SETTINGS}
    if not given["path"]:
        raise SettingsError(f'{where} lacks its path, such as path = "exports/{name}".')
    if given["overlap"] not in (None, "replace", "add"):
        raise SettingsError(
            f'overlap in {where} is \'{given["overlap"]}\'. Write "replace" or "add".'
        )
    if not isinstance(given["map"], dict | None):
        raise SettingsError(f'Write the map in {where} like {{ cost = "Amount" }}.')
    columns = dlt_config.names_in(*section, "map")
    try:
        options = BillOptions(
            **{key: None if given[key] is None else str(given[key]) for key in _OPTIONS},
            map={column.lower(): dlt_config.lookup(*section, "map", column) for column in columns},
        )
    except SettingsError as error:
        raise SettingsError(f"{where}: {error}") from None
    path = Path(str(given["path"])).expanduser()
    return WatchedSource(name, path, options, cast(Overlap | None, given["overlap"]))


def import_new_files(
    source: WatchedSource, warehouse: Warehouse, ledger: LedgerSettings, on_progress: OnProgress
) -> Iterator[ImportResult | SettingsError]:
    """One outcome for each delivery that has changed. A bad one holds back no other."""
    with warehouse.reading() as session:
        rows = session.all_rows(WATCHED_FILES.name)
    seen = {row["file"]: row for row in rows if row["source"] == source.name}
    reading = digest(repr(source.options))  # other options give other rows
    deliveries: dict[str, dict[str, Path]] = defaultdict(dict)
    for name, path in source.files().items():
        deliveries[_PART_NUMBER.sub("#", name)][name] = path

    for delivery, files in deliveries.items():
        noted = {}
        for name, path in files.items():
            stamp = f"{reading} {path.stat().st_size} {path.stat().st_mtime_ns}"
            if name not in seen or seen[name]["stamp"] != stamp:
                content = f"{reading} {file_digest(path)}"
                noted[name] = {
                    "source": source.name,
                    "file": name,
                    "stamp": stamp,
                    "digest": content,
                }
        new = [name for name in noted if name not in seen]
        is_restated = any(seen[n]["digest"] != noted[n]["digest"] for n in noted.keys() - new)
        advice = (
            f'Set overlap = "replace" in {source.section} if later files restate earlier ones, or '
            '"add" if they hold further charges.'
        )
        intent = Intent(source.overlap, f"{source.name}:{delivery}", is_restated, advice)
        try:
            if paths := [files[name] for name in sorted(files if is_restated else new)]:
                yield import_files(paths, source.options, intent, warehouse, ledger, on_progress)
        except SettingsError as error:
            yield error
            continue
        if noted:
            with warehouse.exclusive([LOCK]) as folder, warehouse.writing(folder) as session:
                if WATCHED_FILES.name in session.table_names:
                    session.upsert(WATCHED_FILES, list(noted.values()))

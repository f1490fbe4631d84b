"""The sections `[sources.files.NAME]`."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

from ....sources.common.core.errors import SettingsError, unknown_name
from ....sources.common.interface import dlt_config
from ....sources.files.layouts import BillOptions
from ....sources.files.locations import File, Location
from ...config.lookup import BUCKET_SETTINGS, FILES
from ...warehouse.warehouse import digest
from ..plan import Overlap

_OPTIONS = ("provider", "account", "currency", "decimal_mark", "date_order")
_SETTINGS = (
    *("path", *_OPTIONS, "map", "included"),
    *("overlap", "complete", "newest", "stale_after_hours"),
)


@dataclass(frozen=True)
class WatchedSource:
    name: str
    location: Location
    options: BillOptions
    overlap: Overlap | None = None
    is_complete: bool = False
    """Each version is the whole truth, also where it covers less than the last."""
    newest: Literal["name", "modified"] | None = None
    """What tells the newer of two files that have no manifest."""
    stale_after: timedelta | None = None
    """Unless it is given, the source's own rhythm tells."""

    @property
    def section(self) -> str:
        return f"[sources.{FILES}.{self.name}]"

    @property
    def reading(self) -> str:
        """Changes with any setting under which the same files would count differently."""
        settings = repr((self.options, self.overlap, self.is_complete, self.newest))
        return digest(settings + " included" * self.options.included)

    def listing(self) -> tuple[list[File], set[str] | None]:
        if not (found := self.location.listing()):
            raise SettingsError(
                f"{self.location.address}, the path of {self.section}, does not exist."
            )
        return found


def watched_sources() -> list[WatchedSource]:
    return list(map(_source, dlt_config.names_in("sources", FILES)))


def _source(name: str) -> WatchedSource:
    section, where = ("sources", FILES, name), f"[sources.{FILES}.{name}]"
    if name in _SETTINGS and not dlt_config.names_in(*section):
        raise SettingsError(f"Give each source of files a name, as in [sources.{FILES}.aws].")
    valid = (*_SETTINGS, *BUCKET_SETTINGS)
    for key in set(dlt_config.names_in(*section)) - {*valid, "credentials_file"}:
        raise unknown_name("setting", key, valid, where)
    given = {key: dlt_config.lookup(*section, key) for key in _SETTINGS}

    def choice(key: str, first: str, second: str) -> Any:
        value = None if given[key] is None else str(given[key]).lower()
        if value not in (None, first, second):
            quote = '"' * (first != "true")
            raise SettingsError(
                f"{key} in {where} is '{given[key]}'. "
                f"Write {quote}{first}{quote} or {quote}{second}{quote}."
            )
        return value

    if not given["path"]:
        raise SettingsError(f'{where} lacks its path, such as path = "exports/{name}".')
    if not isinstance(given["map"], dict | None):
        raise SettingsError(f'Write the map in {where} like {{ cost = "Amount" }}.')
    columns, included = dlt_config.names_in(*section, "map"), choice("included", "true", "false")
    try:
        options = BillOptions(
            **{key: None if given[key] is None else str(given[key]) for key in _OPTIONS},
            map={column.lower(): dlt_config.lookup(*section, "map", column) for column in columns},
            included=included == "true",
        )
    except SettingsError as error:
        raise SettingsError(f"{where}: {error}") from None
    return WatchedSource(
        name,
        Location(str(given["path"]), section),
        options,
        choice("overlap", "replace", "add"),
        choice("complete", "true", "false") == "true",
        choice("newest", "name", "modified"),
        _stale_after(given["stale_after_hours"], where),
    )


def _stale_after(hours: object, where: str) -> timedelta | None:
    if hours is None:
        return None
    if str(hours).lower() in ("off", "false"):
        return timedelta.max
    return timedelta(
        hours=dlt_config.number(hours, f"stale_after_hours in {where}", least=0, most=1e9)
    )

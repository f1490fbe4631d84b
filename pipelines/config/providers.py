"""A project's providers: those that ship, the installed plugins, and its own descriptions."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import partial
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from ...sources.common import Provider, Registry
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.described import SHIPPED
from ...sources.described.plugin import Plugin
from ...sources.described.provider import DescribedProvider, describe
from ...sources.files.companies import RESERVED_WORDS
from ...sources.registry import BUILT_IN, IN_PYTHON
from ..files.reading import decode_text, read_bytes

FOLDER = Path("providers")
ENTRY_POINTS = "usagehouse.providers"
_FILE_LIMIT_MB = 1


def project_providers(own_tables: Collection[str]) -> Registry:
    """One that is broken takes no other with it. None may have one of `own_tables`."""
    found, broken = dict(BUILT_IN), {}
    loaders: dict[str, Callable[[], DescribedProvider]] = {
        point.name: partial(_plugin, point) for point in entry_points(group=ENTRY_POINTS)
    }
    loaders |= {path.stem: partial(_file, path) for path in description_files()}
    for name, load in loaders.items():
        try:
            provider = load()
            _require_free(provider, found, own_tables)
            found[name] = _with_own_variable(provider, found)
        except SettingsError as error:
            broken[name] = str(error)
            if name not in IN_PYTHON:
                found.pop(name, None)
    return Registry(found.values(), broken)


def usable_provider(providers: Registry, name: str) -> Provider:
    if name in providers.broken:
        raise SettingsError(providers.broken[name])
    if name not in providers:
        raise unknown_name("provider", name, providers)
    return providers[name]


def description_files() -> list[Path]:
    """Without what editors and macOS leave beside them."""
    files = sorted(FOLDER.iterdir()) if FOLDER.is_dir() else []
    return [f for f in files if f.suffix.lower() == ".toml" and not f.name.startswith((".", "~"))]


def by_settings_alone(provider: Provider) -> Provider:
    """For a description from the warehouse, which must not choose what variable is sent where."""
    prefix = f"SOURCES__{provider.name}__".upper()
    credentials = {
        name: replace(c, variable=prefix + name.upper()) for name, c in provider.credentials.items()
    }
    variable = provider.key_variable and f"{prefix}API_KEY"
    return replace(provider, key_variable=variable, credentials=credentials)


def _file(path: Path) -> DescribedProvider:
    text = decode_text(read_bytes(path, _FILE_LIMIT_MB), path)
    if (shipped := SHIPPED.get(path.stem)) and shipped.text.split() == text.split():
        return replace(shipped, origin="copy", where=str(path))
    return describe(path.stem, text, "file", where=str(path))


def _plugin(point: EntryPoint) -> DescribedProvider:
    where = f"The plugin {point.name} ({point.value})"
    try:
        plugin = point.load()
    except (Exception, SystemExit) as error:
        raise SettingsError(f"{where} cannot be loaded: {type(error).__name__}: {error}") from None
    if not isinstance(plugin, Plugin):
        raise SettingsError(f"{where} is not a usagehouse.plugins.Plugin.")
    return describe(point.name, plugin.description, "plugin", plugin.readers, where)


def _require_free(
    provider: DescribedProvider, others: Mapping[str, Provider], own_tables: Collection[str]
) -> None:
    if provider.name in (*IN_PYTHON, *RESERVED_WORDS, "filesystem"):
        raise SettingsError(f"{provider.where}: the name {provider.name} is taken. Choose another.")
    feeds = (
        feed for other in others.values() if other.name != provider.name for feed in other.feeds
    )
    taken = {*own_tables, *(table.name for feed in feeds for table in feed.tables)}
    for table in provider.feeds[0].tables:
        if table.name in taken:
            raise SettingsError(
                f"{provider.where}: the table {table.name} is taken. Rename the endpoint."
            )


def _with_own_variable(provider: DescribedProvider, others: Mapping[str, Provider]) -> Provider:
    """A copy under another name would otherwise load its original's account a second time."""
    taken = {
        c.variable
        for p in others.values()
        if p.name != provider.name
        for c in p.all_credentials.values()
    }
    is_taken = provider.key_variable in taken
    return (
        replace(provider, key_variable=f"{provider.name.upper()}_API_KEY") if is_taken else provider
    )

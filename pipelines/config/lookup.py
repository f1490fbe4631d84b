"""Where dlt may look for a setting: the variables and the two files, in our sections only."""

import os
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import dlt
import tomlkit
from dlt.common.configuration.providers import (
    ConfigProvider,
    CustomLoaderDocProvider,
    EnvironProvider,
)
from dlt.common.utils import update_dict_nested
from tomlkit.exceptions import KeyAlreadyPresent, ParseError, TOMLKitError

from ...sources.common.core.errors import SettingsError
from ...sources.common.core.secret_files import SUFFIX, read_secret
from ...sources.common.core.secrets import remember_spellings
from ..files.reading import decode_text, read_bytes

SECTION = "usagehouse"
FILES = "files"
"""Stands among the providers under [sources], for bills that come as files."""
BUCKET_SETTINGS = ("credentials", "kwargs", "client_kwargs")
PRODUCT_SECRETS = ("webhook_url", "serve_token", "spark_url")
_FILE_LIMIT_MB = 1
_SECRETS = "secrets.toml"
# Options of a destination that decide where rows go or how, which a user may have set for a
# pipeline of their own.
_IGNORED_DESTINATION_OPTIONS = frozenset(
    {"layout", "extra_placeholders", "as_staging_destination", "read_only", "create_indexes"}
    | {"destination_name", "destination_type", "replace_strategy", "deltalake_configuration"}
)
_SECRET_NAME = re.compile("pass|secret|token|key|connection_string", re.IGNORECASE)
_SECRET_IN_URL = re.compile(r"://[^:/]*:(.+)@|(?:password|token|secret|sig)=([^&;\s]+)")


def setting_providers(
    folders: Sequence[str], sources: Collection[str], *, skips_broken_files: bool = False
) -> list[ConfigProvider]:
    """As dlt calls them. The first that has a setting wins."""
    found: list[_OwnSectionsOnly] = [_Variables()]
    for name in (_SECRETS, "config.toml"):
        with suppress(*[SettingsError] * skips_broken_files):
            found.append(_SettingsFile(name, folders))
    for provider in found:
        provider.sources = sources
    # dlt asks each provider thousands of times, so there is none for files that no one names.
    return [p for place in found for p in (*[_SecretFiles(place)] * place.names_files, place)]


def names_in_files(section: str | None = None) -> list[str]:
    """At the top level, or in a section there. The environment is full of other programs' names."""
    files = (p.values for p in dlt.config.config_providers if isinstance(p, _SettingsFile))
    tables = (values.get(section) if section else values for values in files)
    return [name for table in tables if isinstance(table, dict) for name in table]


class _OwnSectionsOnly(ConfigProvider):
    """dlt looks each of its options up under ever shorter paths, down to a bare name. So a
    FULL_REFRESH that is meant for another program would send the rows to another dataset.
    """

    sources: Collection[str] = ()
    """The sections under [sources] that are ours."""
    names_files = False

    def get_value(
        self, key: str, hint: type[Any], pipeline_name: str | None, *sections: str
    ) -> tuple[Any, str]:
        if pipeline_name or not _is_own_setting(self.sources, *sections, key):
            return None, ".".join((*sections, key))
        value, name = super().get_value(key, hint, pipeline_name, *sections)  # type: ignore[safe-super]
        _remember_unless_an_accounts(value, *sections, key)
        return value, name


def _remember_unless_an_accounts(value: Any, *path: str) -> None:
    """An account's settings see to their own."""
    if path[0] != "sources" or set(path).intersection(BUCKET_SETTINGS):
        remember_secrets(path[-1], value)


def _is_own_setting(sources: Collection[str], *path: str) -> bool:
    match path:
        case ("sources", "filesystem", name, *_):  # dlt's usual place for a bucket's
            return name.removesuffix(SUFFIX) in BUCKET_SETTINGS
        case ("sources", provider, *_):
            return provider in (*sources, FILES)
        case ("destination", "duckdb", *rest):  # its connection is opened here, not by dlt
            return rest in (["credentials"], [f"credentials{SUFFIX}"])
        case ("destination", name, option, *_):
            return name in dlt.destinations.__all__ and option not in _IGNORED_DESTINATION_OPTIONS
    return path[0] == SECTION


def remember_secrets(name: str, value: Any) -> None:
    if isinstance(value, dict):
        for item in value.items():
            remember_secrets(*item)
    elif isinstance(value, str):
        in_url = (found[1] or found[2] for found in _SECRET_IN_URL.finditer(value))
        for secret in (
            [value] if _SECRET_NAME.search(name) and not name.endswith(SUFFIX) else in_url
        ):
            remember_spellings(secret)


class _Variables(_OwnSectionsOnly, EnvironProvider):
    def __init__(self) -> None:
        self.names_files = any(
            "__" in name and name.endswith(SUFFIX.upper()) for name in os.environ
        )


class _SettingsFile(_OwnSectionsOnly, CustomLoaderDocProvider):
    """In place of dlt's own reader, which takes only UTF-8. A later folder's values win."""

    def __init__(self, name: str, folders: Sequence[str]) -> None:
        self.values: dict[str, Any] = {}
        for path in filter(Path.is_file, (Path(folder, name) for folder in folders)):
            update_dict_nested(self.values, _read_toml(path))
        self.names_files = f"{SUFFIX}'" in repr(self.values)
        super().__init__(name, lambda: self.values, supports_secrets=name == _SECRETS)


class _SecretFiles(ConfigProvider):
    """Gives `api_key` from the file that another provider's `api_key_file` names."""

    supports_secrets = supports_sections = True

    def __init__(self, paths: ConfigProvider) -> None:
        self._paths = paths

    @property
    def name(self) -> str:
        return f"the files named in {self._paths.name}"

    def get_value(
        self, key: str, hint: type[Any], pipeline_name: str | None, *sections: str
    ) -> tuple[Any, str]:
        def given(name: str) -> Any:
            value = self._paths.get_value(name, str, pipeline_name, *sections)[0]
            return None if value is None or not str(value).strip() else value

        name = ".".join((*sections, key))
        is_plain = sections[:1] == (SECTION,) and key not in PRODUCT_SECRETS
        if is_plain or (path := given(key + SUFFIX)) is None:
            return None, name
        if not isinstance(given(key), dict | None):
            raise SettingsError(f"{name} and {name}{SUFFIX} are both set. Remove one.")
        secret = read_secret(path, name + SUFFIX)
        _remember_unless_an_accounts(secret, *sections, key)
        return secret, name


def _read_toml(path: Path) -> dict[str, Any]:
    text = decode_text(read_bytes(path, _FILE_LIMIT_MB), path)
    # The parser's own message is not shown: it can quote a line that holds a key.
    try:
        return tomlkit.parse(text).unwrap()
    except ParseError as error:
        where = f"{path}, line {error.line}"
        twice = isinstance(error.__context__, KeyAlreadyPresent) or "exists" in str(error)
    except TOMLKitError:
        where, twice = str(path), True
    if twice:
        raise SettingsError(f"{where}: a setting or a [section] appears twice. Remove one.")
    if not set(text).isdisjoint("\u201c\u201d\u2018\u2019\u00a0"):
        advice = "Replace its curly quotes and non-breaking spaces with plain ones."
    else:
        advice = "Text goes in quotes, name = \"value\", and Windows paths in 'single' ones."
    raise SettingsError(f"{where}: not valid TOML. {advice}")

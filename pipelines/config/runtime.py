"""The dlt run context that every command works in."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dlt
import tomlkit
from dlt.common.configuration.container import Container
from dlt.common.configuration.providers import (
    ConfigProvider,
    CustomLoaderDocProvider,
    EnvironProvider,
)
from dlt.common.configuration.specs.pluggable_run_context import PluggableRunContext
from dlt.common.configuration.utils import TraceLogContext
from dlt.common.runtime.run_context import RunContext
from dlt.common.utils import update_dict_nested
from tomlkit.exceptions import KeyAlreadyPresent, ParseError, TOMLKitError

from ...sources.common.core.errors import SettingsError
from ...sources.registry import PROVIDERS
from ..files.reading import decode_text, read_bytes

SECTION = "usagehouse"

_FILE_LIMIT_MB = 1
_SECRETS = "secrets.toml"

_DLT_OPTIONS = {
    "runtime": {"dlthub_telemetry": False, "intercept_signals": False, "log_level": "CRITICAL"},
    "enable_runtime_trace": False,
    # Cursors are in sync_cursors, a row per account, so that accounts never overwrite each other's.
    "restore_from_destination": False,
    # A job that failed after its commit would double rows if tried again; the next sync cannot.
    "load": {"raise_on_failed_jobs": True, "raise_on_max_retries": 1},
}


@contextmanager
def dlt_runtime(*, user_settings: bool = True) -> Iterator[None]:
    context = PluggableRunContext(_Context(user_settings))
    # dlt's log of resolved settings holds tracebacks, and through them every batch ever loaded.
    no_log = TraceLogContext()
    no_log.logging_enabled = False
    with Container().injectable_context(no_log), Container().injectable_context(context):
        yield


def top_level_names() -> list[str]:
    """In the files only: the environment is full of other programs' variables."""
    files = (p for p in dlt.config.config_providers if isinstance(p, _SettingsFile))
    return [name for file in files for name in file.values]


class _Context(RunContext):
    def __init__(self, user_settings: bool) -> None:
        super().__init__(".")
        self._user_settings = user_settings

    @property
    def module(self) -> None:
        """dlt would import the current folder to look for plugins."""

    def initial_providers(self) -> list[ConfigProvider]:
        users: list[ConfigProvider] = []
        if self._user_settings:
            folders = self.global_dir, self.settings_dir
            files = (_SettingsFile(name, folders) for name in (_SECRETS, "config.toml"))
            users = [_Variables(), *files]
        return [CustomLoaderDocProvider("usagehouse", lambda: _DLT_OPTIONS), *users]


class _OwnSectionsOnly(ConfigProvider):
    """dlt looks each of its options up under ever shorter paths, down to a bare name. So a
    FULL_REFRESH that is meant for another program would send the rows to another dataset.
    """

    def get_value(
        self, key: str, hint: type[Any], pipeline_name: str | None, *sections: str
    ) -> tuple[Any, str]:
        path = (*sections, key)
        is_ours = path[0] in (SECTION, "destination") or (
            path[0] == "sources" and (len(path) == 1 or path[1] in PROVIDERS)
        )
        if pipeline_name or not is_ours or path == ("destination",):
            return None, ".".join(path)
        return super().get_value(key, hint, pipeline_name, *sections)  # type: ignore[safe-super]


class _Variables(_OwnSectionsOnly, EnvironProvider):
    pass


class _SettingsFile(_OwnSectionsOnly, CustomLoaderDocProvider):
    """In place of dlt's own reader, which takes only UTF-8. A later folder's values win."""

    def __init__(self, name: str, folders: Sequence[str]) -> None:
        self.values: dict[str, Any] = {}
        for path in filter(Path.is_file, (Path(folder, name) for folder in folders)):
            update_dict_nested(self.values, _read_toml(path))
        super().__init__(name, lambda: self.values, supports_secrets=name == _SECRETS)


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

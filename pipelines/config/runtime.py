"""The dlt run context that every command works in."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from dlt.common.configuration.container import Container
from dlt.common.configuration.providers import (
    ConfigProvider,
    ConfigTomlProvider,
    CustomLoaderDocProvider,
    EnvironProvider,
    SecretsTomlProvider,
)
from dlt.common.configuration.providers.toml import TomlProviderReadException
from dlt.common.configuration.specs.pluggable_run_context import PluggableRunContext
from dlt.common.configuration.utils import TraceLogContext
from dlt.common.runtime.run_context import RunContext
from tomlkit.exceptions import KeyAlreadyPresent, ParseError, TOMLKitError

from ...sources.common.core.errors import SettingsError
from ..files.reading import decode_text, read_bytes

_FILE_LIMIT_MB = 1

# No setting of the user's can undo these.
_FORCED = {
    "runtime": {"dlthub_telemetry": False, "intercept_signals": False},
    "enable_runtime_trace": False,
    # Cursors are in sync_cursors, a row per account, so that accounts never overwrite each other's.
    "restore_from_destination": False,
    # A job that failed after its commit would double rows if tried again; the next sync cannot.
    "load": {"raise_on_failed_jobs": True, "raise_on_max_retries": 1},
}
_DEFAULTS = {"runtime": {"log_level": "CRITICAL"}}


@contextmanager
def dlt_runtime(*, user_settings: bool = True) -> Iterator[None]:
    try:
        context = PluggableRunContext(_Context(user_settings))
    except TomlProviderReadException as error:
        raise SettingsError(str(error.__context__)) from None
    # dlt's log of resolved settings holds tracebacks, and through them every batch ever loaded.
    no_log = TraceLogContext()
    no_log.logging_enabled = False
    with Container().injectable_context(no_log), Container().injectable_context(context):
        yield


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
            folders = self.settings_dir, self.global_dir
            users = [EnvironProvider(), _Secrets(*folders), _Config(*folders)]
        return [_fixed("forced", _FORCED), *users, _fixed("defaults", _DEFAULTS)]


def _fixed(name: str, values: dict[str, Any]) -> ConfigProvider:
    return CustomLoaderDocProvider(f"usagehouse {name}", lambda: values)


class _AnyEncoding:
    def _read_toml_file(self, toml_path: str) -> Any:
        path = Path(toml_path)
        if not path.is_file():
            return None
        # The parser's own message is not shown: it can quote a line that holds a key.
        try:
            return tomlkit.parse(text := decode_text(read_bytes(path, _FILE_LIMIT_MB), path))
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


class _Secrets(_AnyEncoding, SecretsTomlProvider):
    pass


class _Config(_AnyEncoding, ConfigTomlProvider):
    pass

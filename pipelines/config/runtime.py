"""The dlt run context that every command works in."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from dlt.common.configuration import resolve_configuration
from dlt.common.configuration.container import Container
from dlt.common.configuration.providers import (
    ConfigProvider,
    CustomLoaderDocProvider,
)
from dlt.common.configuration.specs import RuntimeConfiguration
from dlt.common.configuration.specs.pluggable_run_context import PluggableRunContext
from dlt.common.configuration.utils import TraceLogContext
from dlt.common.runtime.run_context import RunContext

from ...sources.common import Registry
from .lookup import setting_providers

SETTINGS_FOLDER = ".dlt"


_DLT_OPTIONS = {
    "runtime": {"dlthub_telemetry": False, "intercept_signals": False, "log_level": "CRITICAL"},
    "enable_runtime_trace": False,
    "providers": {"enable_airflow_secrets": False},
    "schema": {"naming": "dlt.common.normalizers.naming.snake_case"},
    # Cursors are in sync_cursors, a row per account, so that accounts never overwrite each other's.
    "restore_from_destination": False,
    # A job that failed after its commit would double rows if tried again; the next sync cannot.
    "load": {"raise_on_failed_jobs": True, "raise_on_max_retries": 1},
}


@contextmanager
def dlt_runtime(
    providers: Registry, *, user_settings: bool = True, skips_broken_files: bool = False
) -> Iterator[None]:
    # dlt's log of resolved settings holds tracebacks, and through them every batch ever loaded.
    no_log = TraceLogContext()
    no_log.logging_enabled = False
    context = _Context(providers, user_settings, skips_broken_files)
    with (
        Container().injectable_context(no_log),
        Container().injectable_context(PluggableRunContext(context)),
    ):
        yield


class _Context(RunContext):
    def __init__(self, providers: Registry, user_settings: bool, is_lenient: bool) -> None:
        super().__init__(".")
        self._providers, self._user_settings = providers, user_settings
        self._is_lenient = is_lenient

    # dlt would take these from DLT_* variables, which may be set for the user's own pipelines.
    run_dir = local_dir = "."

    @property
    def data_dir(self) -> str:
        return self.global_dir

    @property
    def settings_dir(self) -> str:
        return SETTINGS_FOLDER

    def initialize_runtime(self, runtime_config: RuntimeConfiguration | None = None) -> None:
        """dlt would start its telemetry, its logger and its HTTP client, none of which is used."""

    @cached_property
    def runtime_config(self) -> RuntimeConfiguration:
        return resolve_configuration(RuntimeConfiguration())

    @property
    def module(self) -> None:
        """dlt would import the current folder to look for plugins."""

    def initial_providers(self) -> list[ConfigProvider]:
        folders = self.global_dir, self.settings_dir
        users = []
        if self._user_settings:
            users = setting_providers(folders, self._providers, skips_broken_files=self._is_lenient)
        return [CustomLoaderDocProvider("usagehouse", lambda: _DLT_OPTIONS), *users]

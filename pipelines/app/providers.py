"""What a user can do with a project's providers."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import Path

from ...sources import described
from ...sources.common import Account, Provider, Registry
from ...sources.common.core.errors import SettingsError, nearest
from ...sources.common.incremental.coverage import Backfill
from ...sources.common.interface.account_settings import configured_accounts, how_to_configure
from ...sources.common.interface.provider import BUILT_IN_ORIGIN
from ...sources.described import SHIPPED
from ...sources.described.provider import DescribedProvider, describe
from ..config.accounts import chosen_accounts
from ..config.lookup import SECTION
from ..config.providers import FOLDER, description_files, usable_provider
from ..config.scaffold import create_new
from ..config.settings import unknown_sources
from ..files.paths import temp_root
from ..warehouse import Warehouse
from ..warehouse.backends import chosen_warehouse
from .trial import Trial, try_provider

log = logging.getLogger("usagehouse")


@dataclass(frozen=True)
class ListedProvider:
    name: str
    title: str | None
    kind: str
    """python, description, file, plugin or warehouse."""
    accounts: list[str]
    problem: str | None


@dataclass(frozen=True)
class Providers:
    warehouse: Warehouse

    def listing(self) -> list[ListedProvider]:
        providers, listed = self._known(), []
        for name, provider in providers.items():
            is_set_up = name in self.warehouse.providers
            accounts = (
                [account.name for account in configured_accounts(provider)] if is_set_up else []
            )
            listed.append(
                ListedProvider(
                    name, provider.title, _kind(provider), accounts, providers.broken.get(name)
                )
            )
        files = {path.stem for path in description_files()}
        return listed + [
            ListedProvider(name, None, "file" if name in files else "plugin", [], problem)
            for name, problem in providers.broken.items()
            if name not in providers
        ]

    def description(self, name: str) -> str:
        """The one that ships, unless the project has its own."""
        installed = self.warehouse.providers
        return _described(installed if name in installed else self._known(), name).text

    def new(self, name: str) -> list[Path]:
        if name in self.warehouse.providers and not (FOLDER / f"{name}.toml").exists():
            raise SettingsError(f"There is a provider {name} already. Choose another name.")
        start = (described.FOLDER / "start.toml").read_text("utf-8")
        text = start.replace("NAME", name).replace('"Example"', f'"{name.capitalize()}"')
        describe(name, text, "file", where=f"'{name}'")  # for its errors
        FOLDER.mkdir(exist_ok=True)
        if not create_new(path := FOLDER / f"{name}.toml", text):
            raise SettingsError(f"{path} exists, and was left as it is.")
        (schema := FOLDER / "schema.json").write_bytes(
            (described.FOLDER / schema.name).read_bytes()
        )
        return [path, schema]

    def trial(self, name: str, account: str | None, within: Backfill | None, most: int) -> Trial:
        providers = self.warehouse.providers
        [chosen, *_] = chosen_accounts(providers, [name], [account] if account else [])
        with tempfile.TemporaryDirectory(dir=temp_root()) as folder:
            scratch = chosen_warehouse(
                providers, Path(folder, "trial.duckdb"), "duckdb", "usage", ""
            )
            scratch = replace(scratch, stop=self.warehouse.stop)
            return try_provider(
                _described(providers, chosen.provider), chosen, within, scratch, most
            )

    def _known(self) -> Registry:
        if not self.warehouse.exists:
            return self.warehouse.providers
        with self.warehouse.reading() as session:
            stored = (
                p for name, p in session.providers.items() if name not in self.warehouse.providers
            )
            return self.warehouse.providers.with_(stored)


def warn_of_unread(providers: Registry, accounts: Sequence[Account]) -> None:
    """Settings without a provider, a provider without settings, and two for one account."""
    for name in unknown_sources(providers):
        guess = (
            f"Did you mean {meant}? " if (meant := nearest(name, providers, cutoff=0.75)) else ""
        )
        log.warning(
            f"[sources.{name}] is not read, since no provider has that name. {guess}`usagehouse "
            f"providers new {name}` starts one. If it is your own dlt source, set other_sources = "
            f'["{name}"] '
            f"under [{SECTION}]."
        )
    for provider in providers.values():
        if provider.origin == "file" and not configured_accounts(provider):
            log.warning(f"{provider.name} is described and not read: {how_to_configure(provider)}.")
    for one, other in combinations(accounts, 2):
        paths = [set(providers[account.provider].api_paths) for account in (one, other)]
        is_same = (one.api_key, one.base_url) == (other.api_key, other.base_url)
        if is_same and one.provider != other.provider and paths[0] & paths[1]:
            log.warning(
                f"{one} and {other} read the same address with the same key, so its usage may "
                "count twice."
            )


def _kind(provider: Provider) -> str:
    if provider.origin in (BUILT_IN_ORIGIN, "copy"):
        return "description" if isinstance(provider, DescribedProvider) else "python"
    return provider.origin


def _described(providers: Registry, name: str) -> DescribedProvider:
    if not isinstance(provider := usable_provider(providers, name), DescribedProvider):
        raise SettingsError(
            f"{name} is written in Python, and has no description. These have one: "
            f"{', '.join(SHIPPED)}."
        )
    return provider

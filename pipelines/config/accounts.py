"""The accounts that a command is to work on."""

import os
from collections.abc import Sequence
from dataclasses import replace

from ...sources.common import Registry
from ...sources.common.core.account import DEFAULT_ACCOUNT, Account
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface import dlt_config
from ...sources.common.interface.account_settings import (
    configured_accounts,
    how_to_configure,
    load_account,
    variables_set,
)
from .lookup import names_in_files
from .providers import description_files, usable_provider


def all_accounts(providers: Registry) -> list[Account]:
    return [account for p in providers.values() for account in configured_accounts(p)]


def chosen_accounts(
    providers: Registry, wanted: Sequence[str] = (), names: Sequence[str] = ()
) -> list[Account]:
    """The accounts of the named providers, or of all. Never empty."""
    accounts = []
    for name in dict.fromkeys(name.lower() for name in wanted):
        provider = usable_provider(providers, name)
        # If there is none, the default one's error says what it lacks.
        found = configured_accounts(provider) or [load_account(provider, DEFAULT_ACCOUNT, {})]
        accounts += [replace(account, is_implicit=False) for account in found]
    if not (accounts := accounts or all_accounts(providers)):
        if mistakes := broken_providers(providers):
            raise SettingsError("\n".join(mistakes))
        raise nothing_configured(providers)
    for account in accounts:
        account.warn_if_insecure()
    for name in names:
        if not any(name in (account.name, str(account)) for account in accounts):
            raise unknown_name("account", name, map(str, accounts))
    chosen = (a for a in accounts if not names or a.name in names or str(a) in names)
    return [replace(a, is_implicit=False) if str(a) in names else a for a in chosen]


def nothing_configured(providers: Registry, *notes: str) -> SettingsError:
    ways = "".join(f"\n  {name}: {how_to_configure(p)}" for name, p in providers.items())
    ending = notes or ["`usagehouse init` writes that file, and `usagehouse demo` needs no key."]
    return SettingsError(
        "\n".join([f"No provider is configured. Configure at least one:{ways}", *ending])
    )


def unusable_variables(providers: Registry) -> dict[str, str]:
    """By provider, why the vendor's variables that are set make no account."""
    problems = {}
    for name, provider in providers.items():
        if (variables := variables_set(provider)) and provider.is_opt_in:
            try:
                configured_accounts(provider) or load_account(provider, DEFAULT_ACCOUNT, {})
            except SettingsError as error:
                problems[name] = f"Seen and not used: {', '.join(variables)}. {error}"
    return problems


def broken_providers(providers: Registry) -> list[str]:
    """A plugin that no one has set up is no one's concern."""
    wanted = {
        *dlt_config.names_in("sources"),
        *names_in_files("sources"),
        *(f.stem for f in description_files()),
    }
    return [
        mistake
        for name, mistake in providers.broken.items()
        if name in wanted or f"{name.upper()}_API_KEY" in os.environ
    ]

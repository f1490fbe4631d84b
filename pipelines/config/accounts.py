"""The accounts that a command is to work on."""

from collections.abc import Sequence

from ...sources.common.core.account import Account
from ...sources.common.core.errors import SettingsError, unknown_name
from ...sources.common.interface.account_settings import configured_accounts, how_to_configure
from ...sources.registry import PROVIDERS


def all_accounts() -> list[Account]:
    return [account for p in PROVIDERS.values() for account in configured_accounts(p)]


def chosen_accounts(providers: Sequence[str] = (), names: Sequence[str] = ()) -> list[Account]:
    """The accounts of the named providers, or of all. Never empty."""
    accounts = []
    for name in dict.fromkeys(name.lower() for name in providers):
        if name not in PROVIDERS:
            raise unknown_name("provider", name, PROVIDERS)
        if not (found := configured_accounts(PROVIDERS[name])):
            raise SettingsError(f"{name} is not configured: {how_to_configure(PROVIDERS[name])}.")
        accounts += found
    if not (accounts := accounts or all_accounts()):
        ways = "".join(f"\n  {name}: {how_to_configure(p)}" for name, p in PROVIDERS.items())
        raise SettingsError(
            f"No provider is configured. Configure at least one:{ways}\n"
            "`usagehouse init` writes that file, and `usagehouse demo` needs no key."
        )
    for account in accounts:
        account.warn_if_insecure()
    for name in names:
        if not any(name in (account.name, str(account)) for account in accounts):
            raise unknown_name("account", name, map(str, accounts))
    return [a for a in accounts if not names or a.name in names or str(a) in names]

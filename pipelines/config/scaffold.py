"""The commented settings files that `init` writes."""

import os
from pathlib import Path

from ...sources.common import Provider, Registry
from ...sources.common.core.times import HOUR
from .runtime import SETTINGS_FOLDER

_CONFIG = """\
# Usagehouse settings. Keys go in secrets.toml, beside this file.
# A commented line shows a default or an example; remove its # to change it.

[usagehouse]
# database = "usagehouse.duckdb"
# destination = "duckdb"
# dataset = "usage"
# busy_wait_seconds = 30    # for a warehouse that another process is writing to

# timezone = "UTC"    # where the ledger's days begin and end
# reporting_currency = "USD"
# rate_card = "rates.csv"    # prices for usage that comes without a cost; "none" clears them
# customers = "customers.csv"    # rules that say whom usage was for; "none" clears them
# allocations = "allocations.csv"    # rules that share cost among customers; "none" clears them
# contracts = "contracts.csv"    # fees, minimums, discounts and prepayments; "none" clears them
# invoices = "invoices.csv"    # to compare the ledger with; "none" clears them
# tags = ["team"]    # tags and fields that become the columns tag_NAME
# refresh_fx_rates = false    # true fetches the newest exchange rates from the ECB

# reconcile_after_hours = 24    # how often a sync checks itself against the providers; or "off"
# reconcile_days = 35    # how far back it checks
# stale_after_hours = 26    # `alerts` fires for an account that is further behind

[usagehouse.budgets]    # per month, in the reporting currency
# total = 500
# "customer/Acme Ltd" = 100

[usagehouse.units_per_usd]    # for currencies that the ECB does not quote
# VND = 26000

[usagehouse.journal.debit]    # your ledger accounts, by provider or charge type
# default = "Expenses:AI services"

[usagehouse.journal.credit]
# default = "Liabilities:Accounts payable"

# [sources.files.aws]    # a sync imports this folder's new and changed exports
# path = "exports/aws"

[runtime]
dlthub_telemetry = false    # for your own dlt scripts; the usagehouse command always turns it off
"""

_SECRETS = """\
# Keys for Usagehouse. Keep this file out of version control.
# Remove the # for each provider that you use; the others are skipped.

[usagehouse]
# webhook_url = "https://hooks.example.com/..."    # `alerts` posts here, in Slack's format
"""


def config_text(providers: Registry) -> str:
    return _CONFIG + "".join(map(_config_section, providers.values()))


def secrets_text(providers: Registry) -> str:
    first = next(iter(providers))
    return (
        _SECRETS
        + "".join(map(_secrets_section, providers.values()))
        + "\n# More accounts at one provider, each with its own key and cursor:\n"
        + f'# [sources.{first}.accounts.europe]\n# api_key = ""\n'
    )


def write_settings_files(providers: Registry) -> dict[Path, bool]:
    """Each file, and whether it is new."""
    folder = Path(SETTINGS_FOLDER)
    folder.mkdir(exist_ok=True)
    files = {
        folder / "config.toml": (config_text(providers), 0o666),
        folder / "secrets.toml": (secrets_text(providers), 0o600),
        folder / ".gitignore": ("secrets.toml\n", 0o666),
    }
    return {path: create_new(path, text, mode) for path, (text, mode) in files.items()}


def create_new(path: Path, text: str, mode: int = 0o666) -> bool:
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        return False
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        file.write(text)
    return True


def _config_section(provider: Provider) -> str:
    lines = [f'base_url = "{provider.base_url}"'] if provider.base_url else []
    if provider.has_history:
        reach = provider.feeds[0].first_sync
        default = f"{reach.days} days back" if reach else "everything"
        lines.append(f"start_date = 2026-01-01    # default: {default}")
        lines.append(f"lookback_minutes = {round(provider.lookback / HOUR * 60)}")
    else:
        lines.append('ca_bundle = "certificates.pem"    # if the server has a private authority')
    if pace := provider.requests_per_second:
        lines.append(f"requests_per_second = {pace:g}    # just under the provider's limit")
    else:
        lines.append("requests_per_second = 2    # default: as fast as the provider allows")
    return f"\n[sources.{provider.name}]\n" + "".join(f"# {line}\n" for line in lines)


def _secrets_section(provider: Provider) -> str:
    if provider.key_variable:
        credentials = provider.all_credentials.items()
        lines = "".join(f'# {key} = ""    # or set {c.variable}\n' for key, c in credentials)
        lines += '# base_url = "http://localhost:4000"    # self-hosted\n' * (not provider.base_url)
    else:
        lines = (
            '# base_url = "https://speech.example.com"    # self-hosted: this turns it on\n'
            '# headers = { Authorization = "Bearer ..." }    # if a gateway stands in front\n'
        )
    return f"\n[sources.{provider.name}]\n{lines}"

"""Tries each account, the warehouse and the rate card, without loading anything."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from ...sources.common.core.account import DEFAULT_ACCOUNT, Account
from ...sources.common.core.errors import FileTooLarge, SettingsError, UsagehouseError
from ...sources.common.interface.account_settings import (
    configured_accounts,
    load_account,
    variables_set,
)
from ...sources.common.transport.http import few_retries
from ...sources.registry import PROVIDERS
from ..pricing.rate_card import read_rate_card
from ..pricing.settings import LedgerSettings
from ..warehouse import Warehouse
from .admission import Admission, unused_message
from .bookkeeping import AccountId
from .worker import with_advice


@dataclass(frozen=True)
class CheckResult:
    name: str
    ok: bool
    detail: str


def check(
    accounts: Sequence[Account], warehouse: Warehouse, ledger: LedgerSettings
) -> list[CheckResult]:
    place, admission = CheckResult("warehouse", True, str(warehouse)), Admission(accounts, None)
    try:
        warehouse.check()
        if warehouse.exists:
            with warehouse.reading() as session:
                admission = Admission(accounts, session)
    except UsagehouseError as error:
        place = CheckResult("warehouse", False, str(error))
    admission.require_an_account()
    with ThreadPoolExecutor() as pool:
        results = [*pool.map(partial(_check_account, admission), accounts), *_partial_keys(), place]
    if card := ledger.rate_card:
        read = partial(read_rate_card, card)
        results.append(_attempt("rate card", str(card), read))
    return results


def _check_account(admission: Admission, account: Account) -> CheckResult:
    if account in admission.retired:
        return CheckResult(str(account), True, "retired")
    if account in admission.unused:
        return CheckResult(str(account), True, unused_message(account))
    if refusal := admission.refusals.get(AccountId.of(account)):
        return CheckResult(str(account), False, refusal)
    provider = PROVIDERS[account.provider]
    try:
        with provider.connect(account) as api, few_retries():
            provider.probe(api)
    except UsagehouseError as error:
        return CheckResult(str(account), False, with_advice(error, account))
    return CheckResult(str(account), True, account.origin)


def _partial_keys() -> Iterator[CheckResult]:
    """A vendor's variables that do not add up to an account."""
    for name, provider in PROVIDERS.items():
        if (variables := variables_set(provider)) and not configured_accounts(provider):
            try:
                load_account(provider, DEFAULT_ACCOUNT, {})
            except SettingsError as error:
                yield CheckResult(name, True, f"Seen and not used: {', '.join(variables)}. {error}")


def _attempt(name: str, place: str, action: Callable[[], object]) -> CheckResult:
    try:
        action()
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return CheckResult(name, False, str(error))
    return CheckResult(name, True, place)

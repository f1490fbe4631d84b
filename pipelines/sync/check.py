"""Tries each account, the warehouse and the rate card, without loading anything."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from ...sources.common.core.account import Account
from ...sources.common.core.errors import FileTooLarge, UsagehouseError
from ...sources.common.transport.http import few_retries
from ...sources.registry import PROVIDERS
from ..config.accounts import unusable_variables
from ..models.imported import unpriced_meters
from ..models.tables import DAILY_USAGE
from ..models.user_files import idle_accounts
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
    meters: dict[str, dict[str, str]] = {}
    try:
        warehouse.check()
        if warehouse.exists:
            with warehouse.reading() as session:
                admission = Admission(accounts, session)
                meters = unpriced_meters(session) if ledger.rate_card else {}
    except UsagehouseError as error:
        place = CheckResult("warehouse", False, str(error))
    admission.require_an_account()
    partial_keys = (CheckResult(name, True, why) for name, why in unusable_variables().items())
    with ThreadPoolExecutor() as pool:
        results = [*pool.map(partial(_check_account, admission), accounts), *partial_keys, place]
    if card := ledger.rate_card:
        warnings: list[str] = []

        def read() -> None:
            rates = read_rate_card(card, lambda: meters, warnings.append)
            if place.ok and warehouse.exists and any(rate.only_account for rate in rates):
                with warehouse.reading() as session:
                    has_ledger = DAILY_USAGE.name in session.table_names
                    warnings.extend(idle_accounts(session, rates) if has_ledger else ())

        results.append(attempt("rate card", str(card), read))
        results += (CheckResult("rate card", True, f"Warning: {text}") for text in warnings)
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


def attempt(name: str, place: str, action: Callable[[], object]) -> CheckResult:
    try:
        action()
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return CheckResult(name, False, str(error))
    return CheckResult(name, True, place)

"""Tries each account, the warehouse and the rate card, without loading anything."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from ...sources.common.core.account import Account
from ...sources.common.core.errors import FileTooLarge, UsagehouseError
from ...sources.common.transport.http import few_retries
from ...sources.registry import PROVIDERS
from ..pricing.rate_card import read_rate_card
from ..pricing.settings import LedgerSettings
from ..warehouse import Warehouse


@dataclass(frozen=True)
class CheckResult:
    name: str
    ok: bool
    detail: str


def check(
    accounts: Sequence[Account], warehouse: Warehouse, ledger: LedgerSettings
) -> list[CheckResult]:
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(lambda a: _attempt(str(a), a.origin, partial(_probe, a)), accounts))
    results.append(_attempt("warehouse", str(warehouse), warehouse.check))
    if card := ledger.rate_card:
        read = partial(read_rate_card, card)
        results.append(_attempt("rate card", str(card), read))
    return results


def _probe(account: Account) -> None:
    provider = PROVIDERS[account.provider]
    with provider.connect(account) as api, few_retries():
        provider.probe(api)


def _attempt(name: str, place: str, action: Callable[[], object]) -> CheckResult:
    try:
        action()
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return CheckResult(name, False, str(error))
    return CheckResult(name, True, place)

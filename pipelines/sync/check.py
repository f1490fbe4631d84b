"""Tries each account and the warehouse, without loading anything."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

from usagehouse.sources.common.account import Account
from usagehouse.sources.common.errors import UsagehouseError
from usagehouse.sources.registry import PROVIDERS

from ..warehouse import Warehouse


@dataclass(frozen=True)
class Finding:
    name: str
    ok: bool
    detail: str


def check(accounts: Sequence[Account], warehouse: Warehouse) -> list[Finding]:
    with ThreadPoolExecutor() as pool:
        findings = list(
            pool.map(lambda a: _attempt(str(a), a.origin, partial(_probe, a)), accounts)
        )
    return [*findings, _attempt("warehouse", str(warehouse), warehouse.check)]


def _probe(account: Account) -> None:
    provider = PROVIDERS[account.provider]
    with provider.connect(account) as api, api.impatiently():
        provider.probe(api)


def _attempt(name: str, place: str, action: Callable[[], None]) -> Finding:
    try:
        action()
    except UsagehouseError as error:
        return Finding(name, False, str(error))
    return Finding(name, True, place)

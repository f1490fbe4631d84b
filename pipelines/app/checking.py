"""Tries each account, the warehouse and the rule files, without loading anything."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from typing import Any

from ...sources.common import Registry
from ...sources.common.core.account import Account
from ...sources.common.core.errors import FileTooLarge, UsagehouseError
from ...sources.common.transport.http import few_retries
from ..accounts.admission import Admission
from ..config.accounts import unusable_variables
from ..ledger.models import DAILY_USAGE
from ..ledger.old_rates import old_rates_warning
from ..ledger.rules import RULE_FILES
from ..ledger.rules.rule_file import RuleFile, Source
from ..ledger.settings import LedgerSettings
from ..ledger.tags import stored_tags
from ..reporting.rule_check import FINDINGS
from ..results import CheckResult
from ..state.accounts import AccountId
from ..state.builds import built_with, read_states
from ..state.closes import refuse_other_books
from ..sync.adopting import changed_descriptions, refusal
from ..sync.worker import with_advice
from ..warehouse import Reader, Warehouse
from .choosing import Chosen


def check(chosen: Chosen, warehouse: Warehouse, ledger: LedgerSettings) -> list[CheckResult]:
    providers, accounts = warehouse.providers, chosen.accounts
    place = CheckResult("warehouse", True, str(warehouse))
    admission = Admission(providers, accounts, None)
    mistakes = list(chosen.mistakes)
    old_rates = list(old_rates_warning(None, _to_convert(chosen, providers, ledger, None)))
    try:
        warehouse.check()
        if warehouse.exists:
            with warehouse.reading() as session:
                refuse_other_books(session, ledger.timezone, ledger.reporting_currency)
                admission = Admission(providers, accounts, session)
                needed = _to_convert(chosen, providers, ledger, built_with(read_states(session))[1])
                old_rates = list(old_rates_warning(session, needed))
                changed = changed_descriptions(session, providers.values())
                mistakes += filter(None, (refusal(session, old, new) for old, new in changed))
    except UsagehouseError as error:
        place = CheckResult("warehouse", False, str(error))
    admission.require_an_account()
    partial_keys = (
        CheckResult(name, True, why) for name, why in unusable_variables(providers).items()
    )
    with ThreadPoolExecutor() as pool:
        results = [
            *pool.map(partial(_check_account, providers, admission), accounts),
            *partial_keys,
            place,
        ]
    results += (CheckResult("exchange rates", True, f"Warning: {text}") for text in old_rates)
    results += (CheckResult("description", False, mistake) for mistake in mistakes)
    results += [_attempt(f"files/{s.name}", s.location.address, s.listing) for s in chosen.sources]
    for kind in RULE_FILES:
        if source := ledger.files.get(kind.setting):
            with warehouse.reading() if place.ok and warehouse.exists else nullcontext() as reader:
                results += _check_rule_file(kind, source, providers, reader, ledger)
    return results


def _to_convert(
    chosen: Chosen, providers: Registry, ledger: LedgerSettings, stored: str | None
) -> set[str]:
    target = ledger.reporting_currency or stored or "USD"
    billed = {providers[account.provider].currency for account in chosen.accounts} - {None}
    codes = {"USD" if code in ledger.units_per_usd else code for code in (target, *billed) if code}
    return codes if len(codes) > 1 and not ledger.fx_rates_url else set()


def _check_rule_file(
    kind: RuleFile[Any],
    source: Source,
    providers: Registry,
    session: Reader | None,
    ledger: LedgerSettings,
) -> list[CheckResult]:
    findings: list[str] = []

    def read() -> None:
        stored = stored_tags(session) if session else ()
        reading = ledger.reading(providers, session, lambda it: findings.append(f"Warning: {it}"))
        if (rows := kind.read_if_ours(source, reading)) is None:
            return
        if kind.tags_in(rows) - {tag.name for tag in stored if tag.key}:
            findings.append("Its tags are new, so it can be tried on your usage only after a sync.")
        elif session and session.has(DAILY_USAGE.table):
            findings.extend(FINDINGS[kind](session, rows))

    return [
        _attempt(kind.title, str(source.path), read),
        *(CheckResult(kind.title, True, f) for f in findings),
    ]


def _check_account(providers: Registry, admission: Admission, account: Account) -> CheckResult:
    if account in admission.retired:
        return CheckResult(str(account), True, "retired")
    if account in admission.unused:
        return CheckResult(str(account), True, admission.unused_message(account))
    if refusal := admission.refusals.get(AccountId.of(account)):
        return CheckResult(str(account), False, refusal)
    provider = providers[account.provider]
    try:
        with provider.connect(account) as api, few_retries():
            provider.probe(api)
    except UsagehouseError as error:
        return CheckResult(str(account), False, with_advice(error, account))
    return CheckResult(str(account), True, account.origin)


def _attempt(name: str, place: str, action: Callable[[], object]) -> CheckResult:
    try:
        action()
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return CheckResult(name, False, str(error))
    return CheckResult(name, True, place)

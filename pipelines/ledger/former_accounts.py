"""Rules that still name an account which was renamed or removed, and so no longer do their job."""

from collections.abc import Iterator
from typing import Any

from ..state.accounts import AccountChange, account_changes
from ..warehouse import Reader, Sql, all_of, equal
from .account_names import AccountNames
from .models import DAILY_USAGE
from .rules.allocations import ALLOCATIONS
from .rules.contracts import CONTRACTS
from .rules.customers import CUSTOMERS
from .rules.matching import wildcards
from .rules.rate_card import RATES
from .rules.rule_file import RuleFile


def rules_left_behind(session: Reader) -> Iterator[str]:
    for change in account_changes(session):
        own = all_of(equal(**change.old._asdict()), Sql("cost_basis <> 'contract'"))
        if not session.has_rows(DAILY_USAGE.table, own):  # or else the name is in use again
            yield from _left_behind(session, change)


def _left_behind(session: Reader, change: AccountChange) -> Iterator[str]:
    if not change.new_name:
        names = AccountNames(session, change.provider, [change.old_name])
        own = (c for c in CONTRACTS.stored(session) if c.provider == change.provider)
        if any(names.meant(contract.only_account) == change.old_name for contract in own):
            yield f"{change.old} was removed, and contracts.csv still charges it. Remove its rows."
        return
    named: dict[RuleFile[Any], list[tuple[str, str | None]]] = {
        RATES: [(rate.provider, rate.only_account) for rate in RATES.stored(session)],
        CUSTOMERS: [(rule.provider, rule.account) for rule in CUSTOMERS.stored(session)],
        ALLOCATIONS: [(rule.provider, rule.account) for rule in ALLOCATIONS.stored(session)],
    }
    for kind, rules in named.items():
        patterns = {account for p, account in rules if account and _matches(p, change.provider)}
        has_old, has_new = (
            any(_matches(pattern, name.lower() if kind is RATES else name) for pattern in patterns)
            for name in (change.old_name, change.new_name)
        )
        if has_old and not has_new:
            yield (
                f"{change.old} is now {change.new_name}, so what {kind.usual_name} says of its old "
                "name no longer applies to it. Write the new name there, and sync."
            )


def _matches(pattern: str, name: str) -> bool:
    return wildcards(pattern)(name) is not None

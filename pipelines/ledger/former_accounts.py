"""Rules that still name an account which was renamed or removed, and so no longer do their job."""

from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any

from ..state.accounts import AccountChange, account_changes
from ..warehouse import Reader, Sql, all_of, equal
from .account_names import AccountNames
from .models import DAILY_USAGE
from .rules.allocations import ALLOCATIONS
from .rules.contracts import CONTRACTS
from .rules.customers import CUSTOMERS
from .rules.rate_card import RATES
from .rules.rule_file import RuleFile


def rules_left_behind(session: Reader) -> Iterator[str]:
    for change in account_changes(session):
        own = all_of(equal(**change.old._asdict()), Sql("cost_basis <> 'contract'"))
        if not session.has_rows(DAILY_USAGE.table, own):  # or else the name is in use again
            yield from _left_behind(session, change)


def _left_behind(session: Reader, change: AccountChange) -> Iterator[str]:
    def is_lost(provider: str, account: str | None) -> bool:
        old, new = (_matches(account, name) for name in (change.old_name, change.new_name or ""))
        return _matches(provider, change.provider) and bool(account) and old and not new

    if not change.new_name:
        names = AccountNames(session, change.provider, ())
        if any(is_lost(c.provider, names.meant(c.only_account)) for c in CONTRACTS.stored(session)):
            yield f"{change.old} was removed, and contracts.csv still charges it. Remove its rows."
        return
    named: dict[RuleFile[Any], list[tuple[str, str | None]]] = {
        RATES: [(rate.provider, rate.only_account) for rate in RATES.stored(session)],
        CUSTOMERS: [(rule.provider, rule.account) for rule in CUSTOMERS.stored(session)],
        ALLOCATIONS: [(rule.provider, rule.account) for rule in ALLOCATIONS.stored(session)],
    }
    for kind, rules in named.items():
        is_renewed = any(
            _matches(p, change.provider) and a and _matches(a, change.new_name) for p, a in rules
        )
        if not is_renewed and any(is_lost(*rule) for rule in set(rules)):
            yield (
                f"{change.old} is now {change.new_name}, so what {kind.usual_name} says of its old "
                "name no longer applies to it. Write the new name there, and sync."
            )


def _matches(pattern: str | None, name: str) -> bool:
    return not pattern or fnmatchcase(name.lower(), pattern.lower().replace("[", "[[]"))

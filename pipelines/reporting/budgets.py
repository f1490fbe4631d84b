"""Monthly budgets: overall, for a provider, for one account, or for a customer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Literal

from ..ledger.periods import month_of
from .forecast import projected_month
from .series import Series

TOTAL, CUSTOMER, EACH = "total", "customer", "*"
State = Literal["ok", "projected", "reached"]


@dataclass(frozen=True)
class Budget:
    scope: str
    limit: Decimal
    spent: Decimal
    projected: Decimal
    state: State


def customer_of(scope: str) -> str | None:
    kind, _, name = scope.partition("/")
    return name.casefold() or None if kind.lower() == CUSTOMER else None


def is_in_scope(account: str, scope: str) -> bool:
    return scope.lower() in (TOTAL, account.lower(), account.partition("/")[0])


def budgets(
    limits: Mapping[str, Decimal], spend: Mapping[str, Sequence[Series]], today: date
) -> list[Budget]:
    """Both are by scope."""
    found = []
    for scope in sorted(limits, key=lambda scope: (scope != TOTAL, scope)):
        series = spend[scope]
        spent = sum((one.total(month_of(today)) for one in series), Decimal(0))
        limit, projected = limits[scope], projected_month(series, today)
        is_reached = spent > 0 and spent >= limit
        state: State = "reached" if is_reached else "projected" if projected > limit else "ok"
        found.append(Budget(scope, limit, spent, projected, state))
    return found

"""Tries the customer rules on the usage that is stored, for `check`."""

from collections.abc import Iterator
from decimal import Decimal
from heapq import heappush, heappushpop
from pathlib import Path

import pyarrow as pa

from ...sources.common import NUMBER, TEXT
from ...sources.common.core.errors import FileTooLarge, UsagehouseError
from ..models.staleness import built_with, read_states
from ..models.tables import DAILY_USAGE
from ..pricing.customers import Rule, read_customers
from ..pricing.matching import Matcher
from ..sync.check import CheckResult
from ..warehouse import Session, Warehouse
from .formatting import money

_MOST_RULES_NAMED, _MOST_SPEND_NAMED = 20, 5
_USAGE = pa.schema(
    dict.fromkeys(("provider", "account", "product", "subject"), TEXT) | {"cost": NUMBER}
)


def check_rules(path: Path, warehouse: Warehouse, *, is_readable: bool) -> list[CheckResult]:
    try:
        rules = read_customers(path)
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return [CheckResult("customers", False, str(error))]
    results = [CheckResult("customers", True, str(path))]
    if is_readable and warehouse.exists:
        with warehouse.reading() as session:
            if session.count(DAILY_USAGE.name):
                results += (
                    CheckResult("customers", True, text) for text in _findings(session, rules)
                )
    return results


def _findings(session: Session, rules: list[Rule]) -> Iterator[str]:
    within, winners = Matcher(rules).within, set()
    largest: list[tuple[Decimal, tuple[str, ...]]] = []
    total = session.dialect.as_decimal("coalesce(sum(reporting_cost), 0)", 18)
    query = (
        "SELECT provider, account, coalesce(product, '') AS product, coalesce(subject, '') AS "
        f"subject, {total} AS cost FROM {session.name(DAILY_USAGE.name)} GROUP BY 1, 2, 3, 4"
    )
    left = Decimal(0)
    for batch in session.batches(query, _USAGE):
        for *key, cost in zip(*(column.tolist() for column in batch.columns), strict=True):
            rule, customer = within(*key[:3])(key[3])
            winners.add(rule and rule.line)
            if not customer and cost:
                left += cost
                (heappush if len(largest) < _MOST_SPEND_NAMED else heappushpop)(
                    largest, (cost, tuple(key))
                )

    idle = [rule for rule in rules if rule.line not in winners]
    for rule in idle[:_MOST_RULES_NAMED]:
        cells = filter(None, (rule.provider, rule.account, rule.product, rule.subject))
        yield (
            f"The rule on line {rule.line} ({', '.join([*cells, rule.customer])}) matches nothing, "
            "or only what earlier rules take."
        )
    if more := idle[_MOST_RULES_NAMED:]:
        yield f"{len(more):,} more rules match nothing, from line {more[0].line} on."
    currency = built_with(read_states(session))[1] or ""
    if largest:
        yield f"No rule matches {money(left, currency)} of all spend. The largest parts are:"
    for cost, (provider, account, product, subject) in sorted(largest, reverse=True):
        what = f"subject {subject}" if subject else "no subject"
        yield f"{money(cost, currency)}: {provider}/{account}, {what}, {product or 'no product'}"

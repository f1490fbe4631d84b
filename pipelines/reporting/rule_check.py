"""Tries the customer rules on the usage that is stored, for `check`."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal
from heapq import nlargest
from pathlib import Path

import pyarrow as pa

from ...sources.common import DATE, NUMBER, TEXT
from ...sources.common.core.errors import FileTooLarge, UsagehouseError
from ..models.staleness import built_with, read_states
from ..models.tables import DAILY_USAGE
from ..pricing.customers import MATCHED, Rule, read_customers
from ..pricing.matching import Matcher
from ..sync.check import CheckResult
from ..warehouse import Session, Warehouse
from .formatting import money

_MOST_RULES_NAMED, _MOST_SPEND_NAMED = 20, 5
_NAMED = ("provider", "account", "product", "subject")
_USAGE = pa.schema({"usage_date": DATE, **dict.fromkeys(MATCHED, TEXT), "cost": NUMBER})


def check_rules(path: Path, warehouse: Warehouse, *, is_readable: bool) -> list[CheckResult]:
    warnings: list[str] = []
    try:
        rules = read_customers(path, warnings.append)
    except FileTooLarge:
        raise
    except UsagehouseError as error:
        return [CheckResult("customers", False, str(error))]
    results = [CheckResult("customers", True, str(path))]
    results += (CheckResult("customers", True, f"Warning: {text}") for text in warnings)
    if is_readable and warehouse.exists:
        with warehouse.reading() as session:
            if session.count(DAILY_USAGE.name):
                results += (
                    CheckResult("customers", True, text) for text in _findings(session, rules)
                )
    return results


def _usage_query(session: Session, rules: list[Rule]) -> str:
    """By no more than the rules look at."""
    used = {*_NAMED, *(name for name in MATCHED for rule in rules if getattr(rule, name))}
    keys = {name: f"coalesce({name}, '')" for name in MATCHED if name in used}
    if any(rule.is_dated for rule in rules):
        keys["usage_date"] = "usage_date"
    unused = {"usage_date": "min(usage_date)", **dict.fromkeys(MATCHED, "''")}
    columns = (f"{keys.get(name, other)} AS {name}" for name, other in unused.items())
    total = session.dialect.as_decimal("coalesce(sum(reporting_cost), 0)", 18)
    return (
        f"SELECT {', '.join(columns)}, {total} AS cost FROM {session.name(DAILY_USAGE.name)} "
        f"GROUP BY {', '.join(keys.values())}"
    )


def _findings(session: Session, rules: list[Rule]) -> Iterator[str]:
    matcher, winners = Matcher(rules), set()
    unmatched: dict[tuple[str, ...], Decimal] = defaultdict(Decimal)
    for batch in session.batches(_usage_query(session, rules), _USAGE):
        names = zip(*(batch[name].tolist() for name in _NAMED), strict=True)
        for (rule, customer), name, cost in zip(
            matcher.each(batch), names, batch["cost"].tolist(), strict=True
        ):
            winners.add(rule and rule.line)
            if not customer and cost:
                unmatched[name] += cost

    idle = [rule for rule in rules if rule.line not in winners]
    for rule in idle[:_MOST_RULES_NAMED]:
        cells = filter(None, (getattr(rule, name) for name in (*_NAMED, *MATCHED[4:])))
        yield (
            f"The rule on line {rule.line} ({', '.join([*cells, rule.customer])}) matches nothing, "
            "or only what earlier rules take."
        )
    if more := idle[_MOST_RULES_NAMED:]:
        yield f"{len(more):,} more rules match nothing, from line {more[0].line} on."
    currency = built_with(read_states(session))[1] or ""
    if unmatched:
        left = sum(unmatched.values(), Decimal(0))
        yield f"No rule matches {money(left, currency)} of all spend. The largest parts are:"
    largest = nlargest(_MOST_SPEND_NAMED, ((cost, name) for name, cost in unmatched.items()))
    for cost, (provider, account, product, subject) in largest:
        what = f"subject {subject}" if subject else "no subject"
        yield f"{money(cost, currency)}: {provider}/{account}, {what}, {product or 'no product'}"

"""Tries the rule files on the usage that is stored, for `check`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from heapq import nlargest
from typing import Any

import pyarrow as pa

from ...sources.common import DATE, NUMBER, TEXT
from ..ledger.models import DAILY_USAGE
from ..ledger.rules.customers import CUSTOMERS, MATCHED, Rule
from ..ledger.rules.matching import Matcher
from ..ledger.rules.rate_card import RATES
from ..ledger.rules.rates import Rate, idle_accounts
from ..ledger.rules.rule_file import RuleFile
from ..state.builds import built_with, read_states
from ..warehouse import Column, Reader, Sql
from ..warehouse.statement import aliased, as_decimal
from .formatting import money

_MOST_RULES_NAMED, _MOST_SPEND_NAMED = 20, 5
_NAMED = ("provider", "account", "product", "subject")
_USAGE = pa.schema({"usage_date": DATE, **dict.fromkeys(MATCHED, TEXT), "cost": NUMBER})


def _usage(rules: Sequence[Rule]) -> Sql:
    """By no more than the rules look at."""
    used = {*_NAMED, *(name for name in MATCHED for rule in rules if getattr(rule, name))}
    keys = {name: Sql("coalesce($c, '')", c=Column(name)) for name in MATCHED if name in used}
    if any(rule.is_dated for rule in rules):
        keys["usage_date"] = Sql("usage_date")
    unused = {"usage_date": Sql("min(usage_date)"), **dict.fromkeys(MATCHED, "")}
    return Sql(
        "SELECT $selected, $total AS cost FROM $days GROUP BY $keys",
        selected=[aliased(keys.get(name, other), name) for name, other in unused.items()],
        total=as_decimal(Sql("coalesce(sum(reporting_cost), 0)"), 18),
        days=DAILY_USAGE.table,
        keys=list(keys.values()),
    )


def customer_findings(session: Reader, rules: Sequence[Rule]) -> Iterator[str]:
    matcher, winners = Matcher(rules), set()
    unmatched: dict[tuple[str, ...], Decimal] = defaultdict(Decimal)
    for batch in session.batches(_usage(rules), _USAGE):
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


def rate_findings(session: Reader, rates: Sequence[Rate]) -> Iterator[str]:
    return (f"Warning: {text}" for text in idle_accounts(session, rates))


FINDINGS: Mapping[RuleFile[Any], Callable[[Reader, Sequence[Any]], Iterator[str]]] = {
    RATES: rate_findings,
    CUSTOMERS: customer_findings,
}

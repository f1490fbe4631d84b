"""Tries the rule files on the usage that is stored, for `check`."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from heapq import nlargest
from itertools import groupby
from typing import Any

import pyarrow as pa

from ...sources.common import DATE, NUMBER, TEXT
from ...sources.common.core.errors import nearest
from ...sources.common.core.times import now
from ..ledger.building.matches import key_values
from ..ledger.building.splitting import matched_costs
from ..ledger.customer_tables import DAILY_REVENUE, SHARED_COSTS
from ..ledger.invoice_checks import check_invoices
from ..ledger.models import DAILY_USAGE
from ..ledger.money import Converter
from ..ledger.partition import ALL_DAYS
from ..ledger.periods import Days
from ..ledger.render import Renderer
from ..ledger.rules.allocations import ALLOCATIONS, BY_USAGE, OWN_COST, Allocation, method_of
from ..ledger.rules.contracts import CONTRACTS, Contract
from ..ledger.rules.customers import CUSTOMERS
from ..ledger.rules.invoices import INVOICES, Invoice
from ..ledger.rules.matching import Matcher
from ..ledger.rules.rate_card import RATES
from ..ledger.rules.rates import Rate, idle_accounts
from ..ledger.rules.rule import MATCHED, Rule
from ..ledger.rules.rule_file import RuleFile
from ..ledger.tags import tag_columns
from ..ledger.terms import Terms
from ..state.builds import built_with, read_states
from ..warehouse import Reader, Sql
from ..warehouse.statement import table_named
from .formatting import money

_MOST_RULES_NAMED, _MOST_SPEND_NAMED = 20, 5
_NAMED = ("provider", "account", "product", "subject")
_USAGE = pa.schema(
    {"usage_date": DATE, **dict.fromkeys((*MATCHED, "tags", "assigned"), TEXT), "cost": NUMBER}
)
_USAGE_QUERY = """
    select
        $day as usage_date, coalesce(subject, '') as subject, coalesce(product, '') as product,
        account, provider, rule_key(subject_name, $by_subject_name) as subject_name,
        rule_key(meter, $by_meter) as meter, rule_key(tag_key(), $by_tags) as tags,
        $assigned as assigned, as_amount(coalesce(sum(reporting_cost), 0)) as cost
    from daily_usage
    group by $keys
"""


def _usage(session: Reader, rules: Sequence[Rule], tags: tuple[str, ...]) -> pa.RecordBatchReader:
    """By no more than the rules look at."""
    is_dated = any(rule.is_dated for rule in rules)
    has_customers = "customer" in session.column_names(DAILY_USAGE.table)
    query = Renderer(values=key_values(rules), tags=tags).query(
        _USAGE_QUERY,
        day=Sql("usage_date" if is_dated else "min(usage_date)"),
        assigned=Sql("customer" if has_customers else "nullif(provider, provider)"),
        keys=list(range(1 if is_dated else 2, len(_USAGE))),
    )
    return session.batches(query, _USAGE)


def customer_findings(session: Reader, rules: Sequence[Rule]) -> Iterator[str]:
    tags, stored = tag_columns(session), CUSTOMERS.stored(session)
    matcher, as_built, winners = Matcher(rules, tags), Matcher(stored, tags), set()
    unmatched: dict[tuple[str, ...], Decimal] = defaultdict(Decimal)
    for batch in _usage(session, [*rules, *stored], tags):
        names = zip(*(batch[name].tolist() for name in _NAMED), strict=True)
        now = list(matcher.each(batch))
        before = now if list(rules) == stored else as_built.each(batch)
        rows = zip(
            now, before, names, batch["assigned"].tolist(), batch["cost"].tolist(), strict=True
        )
        for (rule, customer), (_, by_rule), name, assigned, cost in rows:
            if assigned in (None, by_rule):  # or else its file names the customer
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
    if session.has_rows(SHARED_COSTS):  # then the allocations say what is left
        return
    currency = built_with(read_states(session))[1] or ""
    if unmatched:
        left = sum(unmatched.values(), Decimal(0))
        yield f"No rule matches {money(left, currency)} of all spend. The largest parts are:"
    largest = nlargest(_MOST_SPEND_NAMED, ((cost, name) for name, cost in unmatched.items()))
    for cost, (provider, account, product, subject) in largest:
        what = f"subject {subject}" if subject else "no subject"
        yield f"{money(cost, currency)}: {provider}/{account}, {what}, {product or 'no product'}"


def allocation_findings(session: Reader, rules: Sequence[Allocation]) -> Iterator[str]:
    if "charge_type" not in session.column_names(DAILY_USAGE.table):
        return  # until its first sync, an earlier release's ledger cannot be split
    warnings = list(_measure_warnings(session, rules))
    yield from (text for _, text in warnings)
    missing = {measure for measure, _ in warnings}
    winners, left = set(), defaultdict[tuple[str, str, str | None], Decimal](Decimal)
    for cost, amount, (winner,) in matched_costs(session, tag_columns(session), rules):
        winners.add(winner and winner.line)
        if not cost.split_by or cost.split_by in missing:
            left[cost.provider, cost.account, cost.product] += amount
    firsts = [next(same) for _, same in groupby(rules, lambda rule: rule.conditions)]
    idle = [rule for rule in firsts if rule.line not in winners]
    for rule in idle[:_MOST_RULES_NAMED]:
        yield (
            f"The rule on line {rule.line} matches nothing: no such cost lacks a customer, or "
            "earlier rules take it."
        )
    if more := idle[_MOST_RULES_NAMED:]:
        yield f"{len(more):,} more rules match nothing, from line {more[0].line} on."
    yield from _strangers(session, rules)
    if rules and not ALLOCATIONS.differ(ALLOCATIONS.stored(session), rules):
        # Only the split itself shows usage without a customer, and months without a measure.
        query = (
            "SELECT provider, account, product, sum(reporting_cost) AS cost FROM $costs "
            "WHERE customer IS NULL GROUP BY provider, account, product"
        )
        rows = session.rows(query, costs=table_named("customer_costs"))
        left.clear()
        left |= {(r["provider"], r["account"], r["product"]): r["cost"] for r in rows if r["cost"]}
    if left:
        currency = built_with(read_states(session))[1] or ""
        whole = money(sum(left.values(), Decimal(0)), currency)
        yield f"{whole} of all spend stays unassigned. The largest parts are:"
        for name in nlargest(_MOST_SPEND_NAMED, left, key=left.__getitem__):
            provider, account, product = name
            yield f"{money(left[name], currency)}: {provider}/{account}, {product or 'no product'}"


def _measure_warnings(session: Reader, rules: Sequence[Allocation]) -> Iterator[tuple[str, str]]:
    """Each comes after its measure, if nothing can be split by that."""
    wanted = {r.split_by: r.line for r in reversed(rules) if method_of(r.split_by) == BY_USAGE}
    if not wanted:
        return
    query = (
        "SELECT provider, lower(meter) AS meter, count(customer) AS named, "
        "count(DISTINCT unit) AS units FROM $days WHERE quantity > 0 GROUP BY 1, 2"
    )
    rows = session.rows(query, days=DAILY_USAGE.table)
    measures = {f"{row['provider']}/{row['meter']}": row for row in rows}
    query = "SELECT provider, count(customer) AS named, 1 AS units FROM $days GROUP BY 1"
    costs = {f"{r['provider']}/{OWN_COST}": r for r in session.rows(query, days=DAILY_USAGE.table)}
    measures |= {name: row for name, row in costs.items() if name in wanted}
    usable = [name for name, row in measures.items() if row["named"]]
    for split_by, line in sorted(wanted.items()):
        where = f"Warning: The measure {split_by} on line {line}"
        if split_by not in measures:
            guess = nearest(split_by, usable)
            advice = f"Did you mean {guess}?" if guess else f"There are: {', '.join(usable[:20])}."
            said = f"{where} does not exist, so its cost stays unassigned. {advice * bool(usable)}"
            yield split_by, said.strip()
        elif split_by not in usable:
            yield split_by, f"{where} has no usage with a customer, so its cost stays unassigned."
        elif measures[split_by]["units"] > 1:
            yield "", f"{where} comes in several units, which are added up as they are."


def _strangers(session: Reader, rules: Sequence[Allocation]) -> Iterator[str]:
    """A name that is spelt in two ways makes two customers, of which one has only cost."""
    query = "SELECT DISTINCT customer FROM $table WHERE customer IS NOT NULL"
    tables = filter(session.has, (DAILY_USAGE.table, DAILY_REVENUE))
    known = {row["customer"] for table in tables for row in session.rows(query, table=table)}
    for rule in [r for r in rules if r.customer and r.customer not in known][:_MOST_RULES_NAMED]:
        lowered = {name.lower(): name for name in known}
        if meant := nearest(rule.customer, lowered, cutoff=0.8):
            yield (
                f"Warning: '{rule.customer}' on line {rule.line} has no usage and no revenue. "
                f"Did you mean '{lowered[meant]}'?"
            )


def rate_findings(session: Reader, rates: Sequence[Rate]) -> Iterator[str]:
    return (f"Warning: {text}" for text in idle_accounts(session, rates))


def contract_findings(session: Reader, contracts: Sequence[Contract]) -> Iterator[str]:
    if "charge_type" not in session.column_names(DAILY_USAGE.table):
        return
    convert = Converter(session, built_with(read_states(session))[1] or "USD")
    for provider in sorted({contract.provider for contract in contracts}):
        notes = Terms.of(session, provider, contracts, convert, now().date()).notes
        yield from (f"Warning: {by_month[max(by_month)]}" for by_month in notes.values())


def invoice_findings(session: Reader, invoices: Sequence[Invoice]) -> Iterator[str]:
    if "charge_type" in session.column_names(DAILY_USAGE.table):
        checks = check_invoices(session, invoices, Days(*ALL_DAYS))
        different = [str(check) for check in checks if check.status == "different"]
        yield from different[-_MOST_RULES_NAMED:]


FINDINGS: Mapping[RuleFile[Any], Callable[[Reader, Sequence[Any]], Iterator[str]]] = {
    RATES: rate_findings,
    CUSTOMERS: customer_findings,
    ALLOCATIONS: allocation_findings,
    CONTRACTS: contract_findings,
    INVOICES: invoice_findings,
}

"""The stored customer rules, and the customer of each thing that was used on a day."""

from collections.abc import Collection, Sequence

import pyarrow as pa

from ...sources.common import TEXT
from ..pricing.customers import Rule
from ..pricing.matching import Matcher
from ..warehouse import Session
from .tables import CUSTOMER_MATCHES, CUSTOMER_RULES

CUSTOMER_TABLES = (CUSTOMER_RULES, CUSTOMER_MATCHES)
"""They exist from the first rule on."""

KEYS = pa.schema({n: kind for n, kind in CUSTOMER_MATCHES.columns.items() if n != "customer"})
KEYS_QUERY = (
    "SELECT DISTINCT usage_date, provider, account, coalesce(product, '') AS product, "
    "coalesce(subject, '') AS subject, rule_key(subject_name, $by_subject_name) AS subject_name, "
    "rule_key(meter, $by_meter) AS meter FROM provider_lines"
)
NO_MATCHES = (
    "SELECT CAST(NULL AS date) AS usage_date, "
    + ", ".join(f"CAST(NULL AS text) AS {name}" for name in list(CUSTOMER_MATCHES.columns)[1:])
    + " LIMIT 0"
)


def key_variables(rules: Collection[Rule]) -> dict[str, str]:
    """A column that no rule looks at stays out of the keys, which it would multiply."""
    return {
        f"by_{column}": "yes" if any(getattr(rule, column) for rule in rules) else "no"
        for column in ("subject_name", "meter")
    }


def has_customer_tables(session: Session) -> bool:
    return {table.name for table in CUSTOMER_TABLES} <= session.table_names


def stored_rules(session: Session) -> list[Rule]:
    """Those of the first release with rules have nulls in the later columns."""
    rows = session.all_rows(CUSTOMER_RULES.name)
    return sorted(Rule(**{k: v for k, v in row.items() if v is not None}) for row in rows)


def save_rules(session: Session, rules: Sequence[Rule]) -> None:
    rows = pa.Table.from_pylist(list(map(vars, rules)), pa.schema(CUSTOMER_RULES.columns))
    session.replace_where(CUSTOMER_RULES, "1 = 1", rows)


def matches(matcher: Matcher, keys: pa.Table) -> pa.Table:
    """The `KEYS` that have a customer, with it."""
    found = []
    for batch in keys.to_batches(50_000):
        customers = pa.array([customer for _, customer in matcher.each(batch)], TEXT)
        found.append(batch.append_column("customer", customers))
    table = pa.Table.from_batches(found, KEYS.append(pa.field("customer", TEXT)))
    return table.filter(table["customer"].is_valid()).select(list(CUSTOMER_MATCHES.columns))

"""The stored customer rules, and the customer of each thing that was used on a day."""

from collections.abc import Sequence

import pyarrow as pa

from ...sources.common import TEXT
from ..pricing.customers import Rule
from ..pricing.matching import Matcher
from ..warehouse import Session
from .tables import CUSTOMER_MATCHES, CUSTOMER_RULES

CUSTOMER_TABLES = (CUSTOMER_RULES, CUSTOMER_MATCHES)
"""They exist from the first rule on."""

KEYS = pa.schema(CUSTOMER_MATCHES.columns).remove(len(CUSTOMER_MATCHES.columns) - 1)
KEYS_QUERY = (
    "SELECT DISTINCT usage_date, provider, account, coalesce(product, '') AS product, "
    "coalesce(subject, '') AS subject FROM provider_lines"
)
NO_MATCHES = (
    "SELECT CAST(NULL AS date) AS usage_date, "
    + ", ".join(f"CAST(NULL AS text) AS {name}" for name in list(CUSTOMER_MATCHES.columns)[1:])
    + " LIMIT 0"
)


def has_customer_tables(session: Session) -> bool:
    return {table.name for table in CUSTOMER_TABLES} <= session.table_names


def stored_rules(session: Session) -> list[Rule]:
    return sorted(Rule(**row) for row in session.all_rows(CUSTOMER_RULES.name))


def save_rules(session: Session, rules: Sequence[Rule]) -> None:
    rows = pa.Table.from_pylist(list(map(vars, rules)), pa.schema(CUSTOMER_RULES.columns))
    session.replace_where(CUSTOMER_RULES, "1 = 1", rows)


def matches(matcher: Matcher, keys: pa.Table) -> pa.Table:
    """The `KEYS` that have a customer, with it."""
    found = []
    for batch in keys.to_batches(50_000):
        columns = (batch[name].tolist() for name in KEYS.names[1:])
        within = matcher.within
        customers = [
            within(provider, account, product)(subject)[1]
            for provider, account, product, subject in zip(*columns, strict=True)
        ]
        found.append(batch.append_column("customer", pa.array(customers, TEXT)))
    table = pa.Table.from_batches(found, pa.schema(CUSTOMER_MATCHES.columns))
    return table.filter(table["customer"].is_valid())

"""The customer of each thing that was used on a day."""

from collections.abc import Collection

import pyarrow as pa

from ....sources.common import TEXT
from ...warehouse import Session
from ..partition import Partition
from ..rules.customers import CUSTOMER_MATCHES
from ..rules.matching import Matcher
from ..rules.rule import Rule
from ..storing import store

KEYS = pa.schema({n: kind for n, kind in CUSTOMER_MATCHES.columns.items() if n != "customer"})
KEYS_QUERY = """
    select distinct
        usage_date, provider, account, coalesce(product, '') as product,
        coalesce(subject, '') as subject, rule_key(subject_name, $by_subject_name) as subject_name,
        rule_key(meter, $by_meter) as meter, rule_key(tag_key(), $by_tags) as tags
    from provider_lines
"""


def key_values(rules: Collection[Rule]) -> dict[str, str]:
    """A column that no rule looks at stays out of the keys, which it would multiply."""
    return {
        f"by_{column}": "yes" if any(getattr(rule, column) for rule in rules) else "no"
        for column in ("subject", "subject_name", "meter", "tags")
    }


def save_matches(
    session: Session, matcher: Matcher, days: Partition, keys: pa.RecordBatchReader
) -> pa.Table:
    """Those of the `KEYS` that have a customer, with it."""
    found = [pa.schema(CUSTOMER_MATCHES.columns).empty_table()]
    for batch in keys:
        customers = pa.array([customer for _, customer in matcher.each(batch)], TEXT)
        rows = pa.table(batch).append_column("customer", customers).filter(customers.is_valid())
        found.append(rows.select(list(CUSTOMER_MATCHES.columns)))
    store(session, CUSTOMER_MATCHES, matches := pa.concat_tables(found), days.rows())
    return matches

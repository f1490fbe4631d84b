"""What the models of customers read beside `daily_usage`. `sql/customers` has the arithmetic."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Final

import pyarrow as pa

from ...sources.common import DATE, FLAG, INTEGER, NUMBER, TEXT, Table
from ..state.closes import BOOKINGS, CLOSE_TABLES, MONTH_CLOSES, OPEN_ADJUSTMENTS
from ..warehouse import Column, Reader, Sql, all_of, any_of, equal
from ..warehouse.statement import EVERY_ROW, aliased, rows_in
from .partition import Partition, for_all_providers
from .periods import Days
from .render import CAST_TYPES, Renderer, sql_file

SHARED_COSTS = Table(
    "shared_costs",
    {
        "usage_date": DATE,
        **dict.fromkeys(("provider", "account", "product", "charge_type"), TEXT),
        **{"method": TEXT, "split_by": TEXT, "measured_by": TEXT, "measured_from": DATE},
        "reporting_cost": NUMBER,
        # The cost is (units_until - units_before) * unit + remainder.
        **{"units_before": INTEGER, "units_until": INTEGER, "unit": NUMBER, "remainder": NUMBER},
    },
    key=(),
    per_account=False,
)
ALLOCATION_WEIGHTS = Table(
    "allocation_weights",
    {
        "usage_date": DATE,  # a month's first, if it is measured by the month
        **{"measured_by": TEXT, "split_by": TEXT, "customer": TEXT, "weight": NUMBER},
        **{"share_before": INTEGER, "share_until": INTEGER, "is_last": FLAG},
    },
    key=(),
    per_account=False,
)
DAILY_REVENUE = Table(
    "daily_revenue",
    {
        "usage_date": DATE,
        **dict.fromkeys(("provider", "account", "product", "customer", "currency"), TEXT),
        **{"revenue": NUMBER, "reporting_revenue": NUMBER},
    },
    key=(),
    per_account=False,
)
CUSTOMER_TABLES = (SHARED_COSTS, ALLOCATION_WEIGHTS, DAILY_REVENUE)
"""Each exists from the first rule, or the first revenue, on."""
SHARED_PARTS: Final = "shared_parts"
CUSTOMER_DAYS: Final = "customer_days"
CLOSED_MONTHS, CLOSED_BOOKINGS = "closed_months", "closed_bookings"
_PARTS = replace(SHARED_COSTS, columns={**SHARED_COSTS.columns, "customer": TEXT})
_TYPES = {kind: name for name, kind in CAST_TYPES.items()} | {NUMBER: "decimal(38, 18)"}


def customer_inputs(
    session: Reader, daily_usage: Sql, periods: Sequence[Days | Partition], *, is_split: bool = True
) -> dict[str, Sql]:
    """By the names under which models read them. Without `periods`, they are for all days."""
    days = list(map(for_all_providers, periods))
    when = any_of(*(own.rows() for own in days)) if days else EVERY_ROW
    months = (all_of(equal(measured_by="month"), own.whole_months().rows()) for own in days)
    limits = {ALLOCATION_WEIGHTS: any_of(when, *months)}
    tables = {
        table.name: rows_in(table, limits.get(table, when))
        if is_split and session.has(table)
        else no_rows(table)
        for table in CUSTOMER_TABLES
    }
    tables["daily_usage"] = Sql("SELECT * FROM $days WHERE $when", days=daily_usage, when=when)

    def query(name: str, **others: Sql) -> Sql:
        return Renderer().query(sql_file(f"customers/{name}.sql"), tables | others)

    parts = pooled = no_rows(_PARTS)  # which spares the engine planning the split
    if is_split and session.has(SHARED_COSTS, ALLOCATION_WEIGHTS):
        parts, pooled = query(SHARED_PARTS), query(SHARED_PARTS, shared_costs=query("pools"))
    tables |= {SHARED_PARTS: parts, "pooled_parts": pooled}
    return tables | {CUSTOMER_DAYS: query(CUSTOMER_DAYS)}


def borne_usage(tables: Mapping[str, Sql], wanted: Collection[str], details: Sequence[str]) -> Sql:
    """From `customer_inputs`, with no more of the `details` and the products than are `wanted`."""
    kept = [name for name in details if name in wanted]
    kinds = [NUMBER if name == "quantity" else TEXT for name in (*kept, "")]
    unless_shared = (
        "CASE WHEN its_provider IS NOT NULL AND used.customer IS NULL AND used.reporting_cost <> 0 "
        "THEN NULL ELSE used.$name END AS $name"
    )
    own = {
        "parts": tables[SHARED_PARTS if "product" in wanted else "pooled_parts"],
        "shared_products": tables[SHARED_COSTS.name] if kept else no_rows(SHARED_COSTS),
    }
    return Renderer().query(
        sql_file("customers/borne_usage.sql"),
        {**tables, **own},
        details=[
            *(Sql(unless_shared, name=Column(n)) for n in kept),
            aliased(null_of(TEXT), "spare"),
        ],
        no_details=list(map(null_of, kinds)),
    )


def booking_inputs(session: Reader, months: Partition | None) -> dict[str, Sql]:
    """By the names under which `booked_spend` reads them. Without `months`, they are for all."""
    when = months.rows("usage_month") if months else EVERY_ROW
    if not session.has(*CLOSE_TABLES):
        names = CLOSED_MONTHS, CLOSED_BOOKINGS, OPEN_ADJUSTMENTS.name
        return dict.fromkeys(names, no_rows(OPEN_ADJUSTMENTS))
    closed = rows_in(MONTH_CLOSES, Sql("reopened_at IS NULL"))
    counts = Sql("close_id IN (SELECT close_id FROM ($closed) AS closed)", closed=closed)
    return {
        CLOSED_MONTHS: closed,
        CLOSED_BOOKINGS: rows_in(BOOKINGS, all_of(when, counts)),
        OPEN_ADJUSTMENTS.name: rows_in(OPEN_ADJUSTMENTS, when),
    }


def no_rows(table: Table) -> Sql:
    """Stands in for a table that does not exist yet."""
    nulls = [aliased(null_of(kind), name) for name, kind in table.columns.items()]
    return Sql("SELECT $nulls LIMIT 0", nulls=nulls)


def null_of(kind: pa.DataType) -> Sql:
    return Renderer().query(f"cast(null as {_TYPES[kind]})")

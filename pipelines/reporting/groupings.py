"""The ways to break spend down."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Grouping:
    """`report --by` offers each."""

    sql: str | None = None
    """Text made of `daily_usage`'s columns, as in a model. By default, the column of its name."""
    spans_providers: bool = False
    """Otherwise two providers' equal names are different things."""
    can_be_unassigned: bool = False
    label: str | None = None
    """A column with a more readable name."""


GROUPINGS = {
    "customer": Grouping(spans_providers=True, can_be_unassigned=True),
    "provider": Grouping(spans_providers=True),
    "account": Grouping(),
    "product": Grouping(can_be_unassigned=True),
    "subject": Grouping(can_be_unassigned=True, label="subject_name"),
    "meter": Grouping(),
    "charge_type": Grouping("coalesce(charge_type, 'usage')", spans_providers=True),
    "cost_basis": Grouping(spans_providers=True),
    "currency": Grouping(spans_providers=True, can_be_unassigned=True),
    "unit": Grouping(spans_providers=True, can_be_unassigned=True),
    "subject_name": Grouping(can_be_unassigned=True),
}


def grouping(name: str) -> Grouping:
    """Any name that is not listed is a tag's column."""
    return GROUPINGS.get(name, Grouping(spans_providers=True, can_be_unassigned=True))

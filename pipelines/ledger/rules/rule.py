"""Conditions on usage, and the customer that it is then for."""

import json
import re
from dataclasses import dataclass
from datetime import date

from .spreadsheet import ALWAYS, FOREVER

MATCHED = ("subject", "product", "account", "provider", "subject_name", "meter")
"""In the order in which their stars are numbered. Tags follow, by name."""
REFERENCE = re.compile(r"\$(\$(?=\d)|[1-9])")
"""In a customer's name: what a star matched, or with $$ a dollar sign before a digit."""


@dataclass(frozen=True, order=True)
class Rule:
    """A row of `customer_rules`. Empty text matches anything."""

    line: int
    subject: str
    product: str
    account: str
    provider: str
    customer: str
    subject_name: str = ""
    meter: str = ""
    valid_from: date = ALWAYS
    valid_to: date = FOREVER
    tags: str = ""
    """Their patterns as a JSON object, if it has any."""

    @property
    def tag_patterns(self) -> dict[str, str]:
        return json.loads(self.tags) if self.tags else {}

    def pattern(self, column: str) -> str:
        return getattr(self, column) if column in MATCHED else self.tag_patterns.get(column, "")

    @property
    def is_dated(self) -> bool:
        return (self.valid_from, self.valid_to) != (ALWAYS, FOREVER)

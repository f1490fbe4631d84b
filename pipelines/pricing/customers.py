"""`customers.csv`: rules that say whom usage was for."""

import re
from dataclasses import dataclass
from pathlib import Path

from .spreadsheet import read_spreadsheet

FILE_LIMIT_MB = 16
MATCHED = ("subject", "product", "account", "provider")
"""In the order in which their stars are numbered."""
REFERENCE = re.compile(r"\$(\$(?=\d)|[1-9])")
"""In a customer's name: what a star matched, or with $$ a dollar sign before a digit."""

# A subject such as #support is no comment.
_COMMENT = re.compile(r"\s*#(\s|[^,;\t|]*$)")


@dataclass(frozen=True, order=True)
class Rule:
    """A row of `customer_rules`. Empty text matches anything."""

    line: int
    subject: str
    product: str
    account: str
    provider: str
    customer: str


def read_customers(path: Path) -> list[Rule]:
    sheet = read_spreadsheet(path, ["customer"], MATCHED, limit_mb=FILE_LIMIT_MB, comment=_COMMENT)
    sheet.warn_if_guessed("customer", *MATCHED)
    for line, row in sheet.rows.items():
        if not row["customer"]:
            raise sheet.cell(line, "customer").problem("it is empty.")
        for number in REFERENCE.findall(row["customer"]):
            if number != "$" and int(number) > (stars := sum(row[c].count("*") for c in MATCHED)):
                raise sheet.cell(line, "customer").problem(
                    f"${number} stands for a *, and the rule has {stars or 'none'}. "
                    f"For a dollar sign, write $${number}."
                )
    return [
        Rule(line, **row | {"provider": row["provider"].lower()})
        for line, row in sheet.rows.items()
    ]

"""`customers.csv`: rules that say whom usage was for."""

import logging
import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from .spreadsheet import ALWAYS, FOREVER, VALIDITY, Warn, read_spreadsheet

log = logging.getLogger("usagehouse")

FILE_LIMIT_MB = 16
MATCHED = ("subject", "product", "account", "provider", "subject_name", "meter")
"""In the order in which their stars are numbered."""
REFERENCE = re.compile(r"\$(\$(?=\d)|[1-9])")
"""In a customer's name: what a star matched, or with $$ a dollar sign before a digit."""

_CONDITIONS = (*MATCHED, *VALIDITY)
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
    subject_name: str = ""
    meter: str = ""
    valid_from: date = ALWAYS
    valid_to: date = FOREVER

    @property
    def is_dated(self) -> bool:
        return (self.valid_from, self.valid_to) != (ALWAYS, FOREVER)


def read_customers(path: Path, warn: Warn = log.warning) -> list[Rule]:
    sheet = read_spreadsheet(
        path,
        ["customer"],
        _CONDITIONS,
        conditions=_CONDITIONS,
        limit_mb=FILE_LIMIT_MB,
        comment=_COMMENT,
        warn=warn,
    )
    sheet.warn_if_guessed("customer", *MATCHED)
    rules = []
    for line, row in sheet.rows.items():
        if not row["customer"]:
            raise sheet.cell(line, "customer").problem("it is empty.")
        for number in REFERENCE.findall(row["customer"]):
            if number != "$" and int(number) > (stars := sum(row[c].count("*") for c in MATCHED)):
                raise sheet.cell(line, "customer").problem(
                    f"${number} stands for a *, and the rule has {stars or 'none'}. "
                    f"For a dollar sign, write $${number}."
                )
        texts = {name: row[name] for name in ("customer", *MATCHED)}
        texts["provider"] = texts["provider"].lower()
        first, last = sheet.validity(line)
        rules.append(Rule(line, **texts, valid_from=first, valid_to=last))
    return rules

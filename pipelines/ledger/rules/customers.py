"""`customers.csv`: rules that say whom usage was for."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ....sources.common import DATE, TEXT, Table
from ...state.builds import built_with, read_states
from ...state.columns import columns_of
from ...warehouse import Reader
from .pseudonyms import AnyRule, with_stored_pseudonyms
from .rule import MATCHED, REFERENCE, Rule
from .rule_file import Reading, RuleFile
from .spreadsheet import VALIDITY, Spreadsheet, Warn, read_spreadsheet

log = logging.getLogger("usagehouse")

_FILE_LIMIT_MB = 16

CUSTOMER_RULES = Table("customer_rules", columns_of(Rule), key=(), per_account=False)

# A missing product or subject is empty text here, so that every engine can join by hashing.
CUSTOMER_MATCHES = Table(
    "customer_matches",
    {"usage_date": DATE, **dict.fromkeys(("provider", "account", "product", "subject"), TEXT)}
    | dict.fromkeys(("customer", "subject_name", "meter", "tags"), TEXT),
    key=(),
    per_account=False,
)


class OrderedRules(RuleFile[AnyRule]):
    """A file of rules on usage, of which the first that matches counts."""

    def tags_in(self, rows: Sequence[AnyRule]) -> set[str]:
        return {tag for rule in rows for tag in rule.tag_patterns}

    def differ(self, old: Sequence[AnyRule], new: Sequence[AnyRule]) -> bool:
        """A comment more or less in the file changes no customer."""
        return [replace(rule, line=0) for rule in old] != [replace(rule, line=0) for rule in new]

    def announcement(
        self, session: Reader, old: Sequence[AnyRule], new: Sequence[AnyRule], path: Path | None
    ) -> str | None:
        what = f"are now {path}" if new else "are cleared"
        has_history = built_with(read_states(session))[0]
        return f"{self.contents.capitalize()} {what}, for all history." if has_history else None


class CustomerRules(OrderedRules[Rule]):
    setting, usual_name, title = "customers", "customers.csv", "customers"
    contents = "the customer rules"
    tables = (CUSTOMER_RULES, CUSTOMER_MATCHES)

    def read(self, path: Path, reading: Reading) -> list[Rule]:
        rules = read_customers(path, reading.warn, reading.tags)
        return with_stored_pseudonyms(rules, reading.session)

    def stored(self, session: Reader) -> list[Rule]:
        """Those of the first release with rules have nulls in the later columns."""
        rows = session.all_rows(CUSTOMER_RULES)
        return sorted(Rule(**{k: v for k, v in row.items() if v is not None}) for row in rows)

    def affects(self, old: Sequence[Rule], new: Sequence[Rule], provider: str) -> bool:
        return True


CUSTOMERS = CustomerRules()


def read_customers(path: Path, warn: Warn = log.warning, tags: Sequence[str] = ()) -> list[Rule]:
    sheet = read_rule_sheet(path, "customer", MATCHED, warn, tags)
    rules = []
    for line, row in sheet.rows.items():
        customer = sheet.filled(line, "customer")
        stars = sum(row[name].count("*") for name in (*MATCHED, *tags))
        for number in REFERENCE.findall(customer.text):
            if number != "$" and int(number) > stars:
                raise customer.problem(
                    f"${number} stands for a *, and the rule has {stars or 'none'}. "
                    f"For a dollar sign, write $${number}."
                )
        rules.append(rule_on(sheet, line, tags))
    return rules


def read_rule_sheet(
    path: Path,
    required: str,
    matched: Sequence[str],
    warn: Warn,
    tags: Sequence[str],
    others: Sequence[str] = (),
) -> Spreadsheet:
    """`others` are the optional columns that are no conditions."""
    conditions = (*matched, *VALIDITY)
    sheet = read_spreadsheet(
        path,
        [required],
        [*conditions, *others],
        conditions=conditions,
        limit_mb=_FILE_LIMIT_MB,
        warn=warn,
        tags=tags,
    )
    sheet.warn_if_guessed("customer", *matched)
    return sheet


def rule_on(sheet: Spreadsheet, line: int, tags: Sequence[str]) -> Rule:
    row, (first, last) = sheet.rows[line], sheet.validity(line)
    texts = {name: row.get(name, "") for name in MATCHED} | {"provider": row["provider"].lower()}
    patterns = {tag: row[tag] for tag in sorted(tags) if row[tag]}
    texts["tags"] = json.dumps(patterns, ensure_ascii=False) if patterns else ""
    return Rule(line, **texts, customer=row["customer"], valid_from=first, valid_to=last)

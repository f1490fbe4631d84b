"""`customers.csv`: rules that say whom usage was for."""

import json
import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ....sources.common import DATE, TEXT, Table
from ...state.builds import built_with, read_states
from ...state.columns import columns_of
from ...warehouse import Reader
from .pseudonyms import with_stored_pseudonyms
from .rule import MATCHED, REFERENCE, Rule
from .rule_file import Reading, RuleFile
from .spreadsheet import VALIDITY, Spreadsheet, Warn, read_spreadsheet

log = logging.getLogger("usagehouse")

FILE_LIMIT_MB = 16

_CONDITIONS = (*MATCHED, *VALIDITY)
# A subject such as #support is no comment.
COMMENT = re.compile(r"\s*#(\s|[^,;\t|]*$)")


CUSTOMER_RULES = Table("customer_rules", columns_of(Rule), key=(), per_account=False)

# A missing product or subject is empty text here, so that every engine can join by hashing.
CUSTOMER_MATCHES = Table(
    "customer_matches",
    {"usage_date": DATE, **dict.fromkeys(("provider", "account", "product", "subject"), TEXT)}
    | dict.fromkeys(("customer", "subject_name", "meter", "tags"), TEXT),
    key=(),
    per_account=False,
)


class CustomerRules(RuleFile[Rule]):
    setting, usual_name, title = "customers", "customers.csv", "customers"
    contents = "the customer rules"
    tables = (CUSTOMER_RULES, CUSTOMER_MATCHES)

    def read(self, path: Path, reading: Reading) -> list[Rule]:
        rules = read_customers(path, reading.warn, reading.tags)
        return with_stored_pseudonyms(rules, reading.session)

    def tags_in(self, rows: Sequence[Rule]) -> set[str]:
        return {tag for rule in rows for tag in rule.tag_patterns}

    def stored(self, session: Reader) -> list[Rule]:
        """Those of the first release with rules have nulls in the later columns."""
        rows = session.all_rows(CUSTOMER_RULES)
        return sorted(Rule(**{k: v for k, v in row.items() if v is not None}) for row in rows)

    def differ(self, old: Sequence[Rule], new: Sequence[Rule]) -> bool:
        """A comment more or less in the file changes no customer."""
        return [replace(rule, line=0) for rule in old] != [replace(rule, line=0) for rule in new]

    def affects(self, old: Sequence[Rule], new: Sequence[Rule], provider: str) -> bool:
        return True

    def announcement(
        self, session: Reader, old: Sequence[Rule], new: Sequence[Rule], path: Path | None
    ) -> str | None:
        what = f"are now {path}" if new else "are cleared"
        has_history = built_with(read_states(session))[0]
        return f"The customer rules {what}, for all history." if has_history else None


CUSTOMERS = CustomerRules()


def read_customers(path: Path, warn: Warn = log.warning, tags: Sequence[str] = ()) -> list[Rule]:
    sheet = read_spreadsheet(
        path,
        ["customer"],
        _CONDITIONS,
        conditions=_CONDITIONS,
        limit_mb=FILE_LIMIT_MB,
        comment=COMMENT,
        warn=warn,
        tags=tags,
    )
    sheet.warn_if_guessed("customer", *MATCHED)
    rules = []
    for line, row in sheet.rows.items():
        if not row["customer"]:
            raise sheet.cell(line, "customer").problem("it is empty.")
        stars = sum(row[name].count("*") for name in (*MATCHED, *tags))
        for number in REFERENCE.findall(row["customer"]):
            if number != "$" and int(number) > stars:
                raise sheet.cell(line, "customer").problem(
                    f"${number} stands for a *, and the rule has {stars or 'none'}. "
                    f"For a dollar sign, write $${number}."
                )
        rules.append(rule_on(sheet, line, row["customer"], tags))
    return rules


def rule_on(sheet: Spreadsheet, line: int, customer: str, tags: Sequence[str]) -> Rule:
    row, (first, last) = sheet.rows[line], sheet.validity(line)
    texts = {name: row.get(name, "") for name in MATCHED} | {"provider": row["provider"].lower()}
    patterns = {tag: row[tag] for tag in sorted(tags) if row[tag]}
    texts["tags"] = json.dumps(patterns, ensure_ascii=False) if patterns else ""
    return Rule(line, **texts, customer=customer, valid_from=first, valid_to=last)

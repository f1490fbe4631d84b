"""The files that users keep, such as the rate card."""

from typing import Any

from .allocations import ALLOCATIONS
from .customers import CUSTOMERS
from .rate_card import RATES
from .rule_file import RuleFile

RULE_FILES: tuple[RuleFile[Any], ...] = (RATES, CUSTOMERS, ALLOCATIONS)

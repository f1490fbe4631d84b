"""The files that users keep, such as the rate card."""

from typing import Any

from .allocations import ALLOCATIONS
from .contracts import CONTRACTS
from .customers import CUSTOMERS
from .invoices import INVOICES
from .rate_card import RATES
from .rule_file import RuleFile

RULE_FILES: tuple[RuleFile[Any], ...] = (RATES, CUSTOMERS, ALLOCATIONS, CONTRACTS, INVOICES)

"""All that a provider may import. Nothing here knows a provider by name."""

from .core import errors, times
from .core.account import Account
from .core.secrets import fingerprint, remember
from .core.times import Span, Spans
from .incremental.fan_in import gathered
from .incremental.feed import Covered, Event, Failed, Feed, Notice, ReadContext, Unavailable
from .incremental.names import listed_names, names_table, read_names
from .incremental.newest_first import newest_first
from .incremental.paging import (
    Page, all_records, as_count, get_field, has_moved_up, listed_page, numbered_page, paginate,
    paginate_by_number,
)  # fmt: skip
from .incremental.restated import THIS_MONTH_AND_LAST, Report, daily_table, restated_days
from .incremental.retention import Retention
from .incremental.windows import LARGEST_WINDOW, MAX_READS, covered_before, in_windows
from .interface import reconcile
from .interface.dlt_source import dlt_source
from .interface.provider import Balance, Credential, Provider, key_header
from .interface.registry import Registry
from .records import jsontext
from .records.batches import Records
from .records.columns import exact_number
from .records.flatten import with_fields
from .records.page_decoder import PageDecoder
from .records.tables import (
    COUNT, DATE, FLAG, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, ChildTable, Table,
)  # fmt: skip
from .transport.http import Api, Loads, RetryableError, few_retries
from .transport.replies import ReplyRules, error_message, required_field, required_list

# fmt: off
__all__ = [  # noqa: RUF022
    # Declaring a provider and its dlt source
    "Provider", "Registry", "Balance", "reconcile", "dlt_source",
    "Account", "Credential", "key_header", "remember", "ReplyRules",
    # Declaring its tables
    "Table", "ChildTable", "TEXT", "FLAG", "DATE", "TIME", "INTEGER", "COUNT", "NUMBER",
    "PRECISE_NUMBER",
    # A feed, and what it yields
    "Feed", "ReadContext", "Event", "Records", "Covered", "Failed", "Unavailable", "Notice",
    # Reading ranges of time
    "Span", "Spans", "times", "in_windows", "newest_first", "LARGEST_WINDOW", "MAX_READS",
    "covered_before",
    # Totals that are restated, and the names of what they are for
    "daily_table", "Report", "restated_days", "THIS_MONTH_AND_LAST", "Retention",
    "names_table", "read_names", "listed_names",
    # Requests and paging
    "Api", "errors", "few_retries", "RetryableError", "error_message", "gathered", "all_records",
    "Page", "paginate", "paginate_by_number", "numbered_page", "listed_page", "has_moved_up",
    # Reading a reply
    "jsontext", "Loads", "PageDecoder", "required_field", "required_list", "get_field",
    "exact_number", "as_count", "with_fields", "fingerprint",
]

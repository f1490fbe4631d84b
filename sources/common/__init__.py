"""All that a provider may import. Nothing here knows a provider by name."""

from .core import errors, times
from .core.secrets import fingerprint
from .core.times import Span, Spans
from .incremental.feed import Covered, Event, Feed, Notice, ReadContext, Unavailable
from .incremental.newest_first import newest_first
from .incremental.paging import (
    Page, as_count, get_field, has_moved_up, numbered_page, paginate, paginate_by_number,
)  # fmt: skip
from .incremental.windows import LARGEST_WINDOW, MAX_READS, in_windows
from .interface import reconcile
from .interface.dlt_source import dlt_source
from .interface.provider import Balance, Provider
from .records import jsontext
from .records.batches import Records
from .records.columns import exact_number
from .records.flatten import with_fields
from .records.page_decoder import PageDecoder
from .records.tables import (
    COUNT, DATE, FLAG, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, ChildTable, Table,
)  # fmt: skip
from .transport.http import (
    Api, Loads, RetryableError, error_message, few_retries, required_field, required_list,
)  # fmt: skip

# fmt: off
__all__ = [  # noqa: RUF022
    # Declaring a provider and its dlt source
    "Provider", "Balance", "reconcile", "dlt_source",
    # Declaring its tables
    "Table", "ChildTable", "TEXT", "FLAG", "DATE", "TIME", "INTEGER", "COUNT", "NUMBER",
    "PRECISE_NUMBER",
    # A feed, and what it yields
    "Feed", "ReadContext", "Event", "Records", "Covered", "Unavailable", "Notice",
    # Reading ranges of time
    "Span", "Spans", "times", "in_windows", "newest_first", "LARGEST_WINDOW", "MAX_READS",
    # Requests and paging
    "Api", "errors", "few_retries", "RetryableError", "error_message",
    "Page", "paginate", "paginate_by_number", "numbered_page", "has_moved_up",
    # Reading a reply
    "jsontext", "Loads", "PageDecoder", "required_field", "required_list", "get_field",
    "exact_number", "as_count", "with_fields", "fingerprint",
]

"""What is kept of some rows in order to compare them with others, staged or stored."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from functools import cache
from typing import Any, NamedTuple

from ...sources.common import Span
from ...sources.common.core.times import DAY, floor
from ...sources.files.amounts import total
from ...sources.files.charges import raw_names
from ...sources.files.layouts import KNOWN_LAYOUTS

TICK = datetime.resolution
SAMPLE_SIZE = 64

NAME_ROLES = ("sub_account", "payer", "subject", "product")
MOST_NAMES = 2_000
_OURS = {
    "subject": ("ledger_subject", "ledger_customer"),
    "product": ("ledger_product",),
    "amount": ("ledger_cost", "ledger_revenue"),
}


class Fingerprint(NamedTuple):
    """The same for the same rows, in any order and however they were saved."""

    rows: int = 0
    hashes: int = 0

    @classmethod
    def of_all(cls, parts: Iterable["Fingerprint"]) -> "Fingerprint":
        return cls(*map(sum, zip(*parts, strict=True)))


class Day(NamedTuple):
    """The rows that begin on one UTC day."""

    fingerprint: Fingerprint
    cost: Decimal
    corrections: int
    """Rows that are negative, or that FOCUS calls corrections."""
    charges: int
    """The others, unless they are free."""
    starts: Span
    """From the first row's start to just after the last one's."""
    end: datetime

    @classmethod
    def of(cls, group: Mapping[str, Any]) -> "Day":
        starts = Span(group["since"], group["till"] + TICK)
        end = max(group["ending"], starts.end)
        if group["billed_at"]:  # a cloud dates tax and fees for all of the month
            end = min(end, floor(starts.start, DAY) + DAY)
        counts = int(group["corrections"]), int(group["charges"])
        fingerprint = Fingerprint(int(group["n"]), int(group["hashes"]))
        return cls(fingerprint, Decimal(group["cost"] or 0), *counts, starts, end)

    @property
    def span(self) -> Span:
        return Span(self.starts.start, self.end)

    def plus(self, other: "Day") -> "Day":
        return Day(
            Fingerprint.of_all([self.fingerprint, other.fingerprint]),
            total([self.cost, other.cost]),
            self.corrections + other.corrections,
            self.charges + other.charges,
            hull([self.starts, other.starts]),
            max(self.end, other.end),
        )


class Sample(tuple[int, ...]):
    """The least of a file's hashes. Two files that share rows share these in the same measure."""

    def plus(self, hashes: Iterable[int]) -> "Sample":
        return Sample(sorted({*self, *hashes})[:SAMPLE_SIZE])

    def share(self, other: "Sample") -> float | None:
        """How much of the smaller is in the larger. None if the samples cannot tell."""
        limit = min((s[-1] for s in (self, other) if len(s) == SAMPLE_SIZE), default=2**63)
        ours, theirs = ({value for value in sample if value <= limit} for sample in (self, other))
        fewest = min(len(ours), len(theirs))
        return len(ours & theirs) / fewest if fewest else None


@cache
def columns_for(role: str) -> Sequence[str]:
    """The columns of `imported_rows` that may tell it, the first that has a value counting. The
    file's own say the same under any map.
    """
    if role in _OURS:
        return _OURS[role]
    in_layout = {"sub_account": "subject", "payer": "billing_account"}.get(role, role)
    headers = (header for known in KNOWN_LAYOUTS for header in known.columns.get(in_layout, ()))
    spellings = (name for header in headers for name in (header, header.replace("/", "_")))
    return raw_names(list(dict.fromkeys(spellings)))


def hull(spans: Iterable[Span]) -> Span:
    starts, ends = zip(*((span.start, span.end) for span in spans), strict=True)
    return Span(min(starts), max(ends))

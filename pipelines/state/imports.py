"""The imports that a warehouse has had, and where they repeat what an API has loaded."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from ...sources.common import TEXT, TIME, Span, Spans, Table
from ...sources.common.records.tables import ACCOUNT
from ...sources.files.charges import IMPORTED_ROWS
from ..warehouse import Reader, Session
from ..warehouse.session import as_rows
from .columns import columns_of
from .cursors import ApiCoverage


@dataclass(frozen=True)
class ImportPart:
    """A row of `imports`: one file's rows for one account, billing period and currency."""

    import_id: int
    part: int
    import_file: int
    file: str
    file_digest: str
    provider: str
    account: str
    billing_account: str | None
    period_start: datetime
    period_end: datetime
    row_count: int
    cost: Decimal | None
    currency: str | None
    is_apart_from_api: bool
    """Then only an API account of the very same name can hold the same spend."""
    delivery: str | None
    """For a watched file, where it came from and which version it is, as an `Origin` writes it."""
    imported_at: datetime
    undone_at: datetime | None = None
    revenue: Decimal | None = None
    is_included: bool | None = None

    @property
    def amount(self) -> Decimal | None:
        return self.revenue if self.cost is None else self.cost

    @property
    def period(self) -> Span:
        return Span(self.period_start, self.period_end)


IMPORTS = Table("imports", columns_of(ImportPart, without=ACCOUNT), key=("import_id", "part"))

LOADED_BY_API = Table(
    "loaded_by_api",
    {"provider": TEXT, "period_start": TIME, "period_end": TIME},
    key=("provider", "period_start"),
)

WATCHED_FILES = Table(
    "watched_files",
    {
        **dict.fromkeys(("source", "file", "stamp", "digest", "outcome", "imports"), TEXT),
        "noted_at": TIME,
    },
    key=("source", "file"),
    per_account=False,
)

IMPORT_LOCK = "imports"
IMPORT_TABLES = (IMPORTED_ROWS, IMPORTS, LOADED_BY_API, WATCHED_FILES)
"""They exist from the first import on."""


def import_parts(session: Reader, *, with_undone: bool = False) -> list[ImportPart]:
    parts = (ImportPart(**row) for row in session.all_rows(IMPORTS))
    return sorted(
        (part for part in parts if with_undone or not part.undone_at),
        key=lambda part: (part.import_id, part.part),
    )


def stored_loaded_by_api(session: Reader) -> dict[tuple[str, str], Spans]:
    found: dict[tuple[str, str], Spans] = defaultdict(Spans)
    for row in session.all_rows(LOADED_BY_API):
        found[row["provider"], row["account"]] |= [Span(row["period_start"], row["period_end"])]
    return dict(found)


def save_loaded_by_api(session: Session, loaded: ApiCoverage) -> None:
    rows = [
        {"provider": provider, "account": account, "period_start": s.start, "period_end": s.end}
        for (provider, account), spans in loaded.items()
        for s in spans
    ]
    session.replace(LOADED_BY_API, as_rows(LOADED_BY_API, rows))

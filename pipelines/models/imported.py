"""What the ledger knows of bills that came as files."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from ...sources.common import FLAG, INTEGER, NUMBER, TEXT, TIME, Table
from ...sources.common.core.times import DAY, EPOCH, Span, Spans, floor
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.registry import PROVIDERS
from ..warehouse import Session

IMPORTS = Table(
    "imports",
    {
        **dict.fromkeys(("import_id", "part", "import_file"), INTEGER),
        **dict.fromkeys(("file", "file_digest", "provider", "billing_account"), TEXT),
        **dict.fromkeys(("period_start", "period_end"), TIME),
        **{"row_count": INTEGER, "cost": NUMBER, "currency": TEXT, "is_apart_from_api": FLAG},
        **{"delivery": TEXT, "imported_at": TIME, "undone_at": TIME},
    },
    key=("import_id", "part"),
)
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
IMPORT_TABLES = (IMPORTED_ROWS, IMPORTS, LOADED_BY_API, WATCHED_FILES)
"""They exist from the first import on."""

DATE_MARGIN = 2 * DAY
"""How far a date that a file gives may be from the ledger's day for the same moment."""

ApiCoverage = Mapping[tuple[str, str], Spans]
"""What has been read, by provider and account."""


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

    @property
    def period(self) -> Span:
        return Span(self.period_start, self.period_end)


def has_imports(session: Session) -> bool:
    return {table.name for table in IMPORT_TABLES} <= session.table_names | session.unreadable


def import_parts(session: Session, *, with_undone: bool = False) -> list[ImportPart]:
    parts = (ImportPart(**row) for row in session.all_rows(IMPORTS.name))
    return sorted(
        (part for part in parts if with_undone or not part.undone_at),
        key=lambda part: (part.import_id, part.part),
    )


def is_current(parts: Collection[ImportPart]) -> str:
    """A condition for the rows that are neither undone, nor replaced, nor left over by a kill."""
    standing = ", ".join(map(str, {0, *(part.import_id for part in parts if not part.undone_at)}))
    return f"import_id IN ({standing}) AND coalesce(replaced_by, -1) NOT IN ({standing})"


def is_beside_apis(session: Session) -> str:
    """A condition for the rows that repeat nothing which an API has loaded."""
    literal, conditions = session.dialect.literal, ["1 = 1"]
    for (provider, account), spans in stored_loaded_by_api(session).items():
        for start, end in ((literal(span.start), literal(span.end)) for span in spans):
            conditions.append(
                f"NOT ({session.match({'provider': provider, 'account': account})} AND "
                f"ledger_period_start < {end} AND "
                f"(ledger_period_end > {start} OR ledger_period_start >= {start}))"
            )
    return " AND ".join(conditions)


def counting_rows(session: Session, by: str, condition: str = "1 = 1") -> Counter[str]:
    """Of the current rows."""
    if not (parts := import_parts(session)) or IMPORTED_ROWS.name not in session.table_names:
        return Counter()
    rows = session.rows(
        f"SELECT {by} AS name, count(*) AS n FROM {session.name(IMPORTED_ROWS.name)} "
        f"WHERE {is_current(parts)} AND {condition} GROUP BY 1"
    )
    return Counter({str(row["name"]): row["n"] for row in rows})


def unpriced_meters(session: Session) -> dict[str, dict[str, str]]:
    """By imported provider, the meters that a rate card can price, each with its unit."""
    meters: dict[str, dict[str, str]] = defaultdict(dict)
    if IMPORTED_ROWS.name in session.table_names:
        for row in session.rows(
            "SELECT DISTINCT provider, ledger_meter, ledger_unit "
            f"FROM {session.name(IMPORTED_ROWS.name)} WHERE ledger_cost IS NULL ORDER BY 1, 2, 3"
        ):
            meters[row["provider"]][row["ledger_meter"]] = row["ledger_unit"]
    return meters


def api_spend(
    session: Session, coverage: ApiCoverage, rated: Collection[str], providers: Collection[str]
) -> ApiCoverage:
    """When each account's spend comes from its API. That is never before its first record,
    because a provider that has forgotten a day shows it as empty.
    """
    spans = {}
    for name in (name for name in providers if name in PROVIDERS):
        provider, table = PROVIDERS[name], PROVIDERS[name].table
        has_costs = provider.currency or table.currency or name in rated
        if has_costs and table.name in session.table_names:
            time = session.column(table.time or "")
            for row in session.rows(
                f"SELECT account, min({time}) AS since, max({time}) AS till "
                f"FROM {session.name(table.name)} GROUP BY account"
            ):
                read = coverage.get((name, row["account"]), Spans())
                if not provider.has_history:
                    read = Spans([Span(row["since"], row["till"])])
                spans[name, row["account"]] = read - [Span(EPOCH, floor(row["since"], DAY))]
    return spans


def loaded_by_api(
    parts: Collection[ImportPart], spend: ApiCoverage
) -> dict[tuple[str, str], Spans]:
    """By imported account, the times for which its rows would repeat an API's."""
    found: dict[tuple[str, str], Spans] = defaultdict(Spans)
    for part in parts:
        name = part.provider, part.account
        is_settled = name in spend or part.is_apart_from_api
        for (provider, account), spans in spend.items():
            if provider == part.provider and (account == part.account or not is_settled):
                # Cut off after the import, so that it stays the same as the cursor moves on.
                found[name] |= spans & [Span(EPOCH, part.period_end + DATE_MARGIN)]
    return {name: spans for name, spans in found.items() if spans}


def stored_loaded_by_api(session: Session) -> dict[tuple[str, str], Spans]:
    found: dict[tuple[str, str], Spans] = defaultdict(Spans)
    for row in session.all_rows(LOADED_BY_API.name):
        found[row["provider"], row["account"]] |= [Span(row["period_start"], row["period_end"])]
    return dict(found)


def save_loaded_by_api(session: Session, loaded: ApiCoverage) -> None:
    rows = [
        {"provider": provider, "account": account, "period_start": s.start, "period_end": s.end}
        for (provider, account), spans in loaded.items()
        for s in spans
    ]
    session.replace_all(LOADED_BY_API, rows)

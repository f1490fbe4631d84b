"""A version is what one delivery says of its bills. Staged and stored ones look alike."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any

from ...sources.common import Span, Spans
from ...sources.common.core.errors import SettingsError
from ...sources.files.charges import IMPORTED_ROWS
from ...sources.files.companies import company_key
from ...sources.files.manifests import Run
from ..ledger.inputs.imported import CURRENT_ROWS
from ..state.imports import ImportPart
from ..warehouse import Column, Reader, Sql
from ..warehouse.statement import as_decimal, columns, utc_day
from .bills import Bill, FileId, Owner, Tally, bills_of
from .evidence import NAME_ROLES, TICK, Day, Fingerprint, Sample, columns_for, hull
from .origin import Origin, Place, origin_of

_MOST_NAME_ROWS = 200_000
_OWNER = Sql(
    "import_id, import_file, provider, account, ledger_billing_account AS billing_account, "
    "CASE WHEN ledger_billing_account IS NOT NULL THEN ledger_billed_at END AS billed_at"
)
_STARTS = Sql("min(ledger_period_start) AS since, max(ledger_period_start) AS till")


@dataclass(eq=False)
class BillFile:
    name: str
    """As messages give it."""
    id: FileId
    digest: str = ""
    origin: Origin | None = None
    tallies: dict[Owner, Tally] = field(default_factory=dict)
    """Of a stored file, only the rows that are current."""
    apart_from_api: set[tuple[str, bool]] = field(default_factory=set)
    """Each provider, with whether its rows count beside an API's."""

    @property
    def days(self) -> list[Day]:
        return [day for tally in self.tallies.values() for day in tally.days.values()]

    @property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint.of_all(day.fingerprint for day in self.days)

    @property
    def accounts(self) -> set[tuple[str, str]]:
        return {(owner.provider, owner.account) for owner in self.tallies}

    @property
    def keys(self) -> Sample:
        return Sample(self.origin.keys if self.origin else ())


def refuse_repeated_days(files: Iterable[BillFile], advice: str) -> None:
    """The parts of one bill may share a day, but not each of its rows."""
    holders: dict[tuple[Owner, Fingerprint], BillFile] = {}
    for file in files:
        for owner, tally in file.tallies.items():
            for when, day in tally.days.items():
                other = holders.setdefault((owner, day.fingerprint), file)
                if other is not file and (day.charges or day.corrections):
                    raise SettingsError(
                        f"{other.name} and {file.name} have the same rows for {when}, so they seem "
                        f"to be two versions of one bill. Nothing was changed. {advice}."
                    )


class Version:
    def __init__(self, files: Sequence[BillFile], name: str | None = None) -> None:
        self.files = list(files)
        self.name = name or files[-1].name
        self._bills = bills_of(file.tallies for file in files)
        periods = (span for bill in self._bills for span in bill.period)
        self.period = Spans(periods).hull
        """As it was delivered, whatever has been replaced since."""

    @property
    def origin(self) -> Origin | None:
        """None for what was imported by hand."""
        return self.files[-1].origin

    @property
    def source(self) -> str | None:
        return self.origin.source if self.origin else None

    @property
    def run(self) -> Run | None:
        return self.origin.run if self.origin else None

    @property
    def file(self) -> str:
        return self.origin.file if self.origin else self.name

    @property
    def digests(self) -> dict[str, str]:
        """Of its watched files, by name."""
        return {file.origin.file: file.digest for file in self.files if file.origin}

    @property
    def reach(self) -> datetime:
        return (self.origin and self.origin.reach) or self.span.end

    @property
    def bills(self) -> list[Bill]:
        """Those that still have rows."""
        return [bill for bill in self._bills if bill.days]

    @property
    def span(self) -> Span:
        return hull(bill.span for bill in self.bills)

    @property
    def ids(self) -> list[FileId]:
        return [file.id for file in self.files]

    @property
    def is_stored(self) -> bool:
        return all(type(file) is BillFile for file in self.files)

    @property
    def import_id(self) -> int:
        return max(self.ids)[0]

    @property
    def keys(self) -> Sample:
        return Sample().plus(key for file in self.files for key in file.keys)

    def amend_origins(self, **changes: Any) -> None:
        for file in self.files:
            file.origin = file.origin and replace(file.origin, **changes)


def stored_versions(
    session: Reader,
    parts: Sequence[ImportPart],
    near: Collection[BillFile],
    places: Collection[Place] = (),
) -> list[Version]:
    """Those with current rows that may bear on the files `near`, or that came from `places`."""
    wanted = _bearing_on([part for part in parts if not part.undone_at], near, places)
    if not wanted or not session.has(IMPORTED_ROWS):
        return []
    files: dict[FileId, BillFile] = {}
    periods: dict[tuple[FileId, Owner], Spans] = defaultdict(Spans)
    for part in (part for part in parts if part.import_id in wanted):
        id_ = part.import_id, part.import_file
        file = files.setdefault(id_, BillFile(part.file, id_, part.file_digest, origin_of(part)))
        file.apart_from_api.add((part.provider, part.is_apart_from_api))
        billed_at = part.period_start if part.billing_account else None
        owner = Owner(part.provider, part.account, part.billing_account, billed_at)
        periods[id_, owner] |= [part.period]

    def tally(row: Mapping[str, Any]) -> Tally:
        id_, owner = (row["import_id"], row["import_file"]), Owner.of(row)
        return files[id_].tallies.setdefault(owner, Tally(periods[id_, owner]))

    stored = _StoredRows(session, wanted)
    for row in stored.by_day():
        tally(row).add_day(Day.of(row), row["issuer"])
    for role in NAME_ROLES:
        if len(rows := stored.by_name(role)) > _MOST_NAME_ROWS:
            continue
        for row in rows:
            tally(row).add_names(role, [(row["name"], Span(row["since"], row["till"] + TICK))])
    versions: dict[object, list[BillFile]] = defaultdict(list)
    for file in (file for file in files.values() if file.tallies):
        key = (file.origin.source, file.origin.version) if file.origin else file.id[0]
        versions[key].append(file)
    return list(map(Version, versions.values()))


def _bearing_on(
    parts: Iterable[ImportPart], near: Collection[BillFile], places: Collection[Place]
) -> set[int]:
    """Whole imports. Others' rows, which may be millions, need not be read."""
    tallies = [item for file in near for item in file.tallies.items()]
    when = Spans(span for _, tally in tallies for span in tally.period)
    companies = {company_key(owner.provider) for owner, _ in tallies}
    has_payer = any(tally.names.get("payer") for _, tally in tallies)
    return {
        part.import_id
        for part in parts
        if ((has_payer or company_key(part.provider) in companies) and when & [part.period])
        or (places and (origin := origin_of(part)) and not origin.places.isdisjoint(places))
    }


def stored_amount(stored_columns: Collection[str]) -> Sql:
    """A row's cost, or if it has none its revenue."""
    found = columns(name for name in columns_for("amount") if name in stored_columns)
    return Sql("coalesce($all, NULL)", all=found)


class _StoredRows:
    def __init__(self, session: Reader, import_ids: Collection[int]) -> None:
        self._session, self._columns = session, session.column_names(IMPORTED_ROWS)
        rows = Sql(
            "($rows) AS imported WHERE import_id IN ($ids)",
            rows=CURRENT_ROWS,
            ids=sorted(import_ids),
        )
        self._parts = {"owner": _OWNER, "starts": _STARTS, "rows": rows}

    def by_day(self) -> list[dict[str, Any]]:
        amount = stored_amount(self._columns)
        is_correction = "$amount < 0 OR lower(trim($kind)) = 'correction'"
        return self._session.rows(
            "SELECT $owner, $issuer AS issuer, $day AS utc_day, $starts, "
            "max(ledger_period_end) AS ending, count(*) AS n, sum($amount) AS cost, "
            "sum($hash) AS hashes, sum(CASE WHEN $is_correction THEN 1 ELSE 0 END) AS corrections, "
            "sum(CASE WHEN $is_correction OR $amount = 0 THEN 0 ELSE 1 END) AS charges "
            "FROM $rows GROUP BY 1, 2, 3, 4, 5, 6, 7, 8",
            **self._parts,
            issuer=self._of("issuer"),
            day=utc_day("ledger_period_start"),
            hash=as_decimal(Column("row_hash"), 0),
            is_correction=Sql(is_correction, amount=amount, kind=self._of("charge_class")),
            amount=amount,
        )

    def by_name(self, role: str) -> list[dict[str, Any]]:
        return self._session.rows(
            "SELECT $owner, $name AS name, $starts FROM $rows AND $name IS NOT NULL "
            "GROUP BY 1, 2, 3, 4, 5, 6, 7 LIMIT $most",
            **self._parts,
            name=self._of(role),
            most=_MOST_NAME_ROWS + 1,
        )

    def _of(self, role: str) -> Sql:
        found = columns(name for name in columns_for(role) if name in self._columns)
        return Sql("coalesce($all)", all=[*found, *[Sql("nullif(provider, provider)")] * 2])

"""Marks a dataset for as long as a copy into it is unfinished."""

from ...sources.common import TEXT, Table
from .errors import WarehouseError
from .reader import Reader
from .session import Session, as_rows

UNFINISHED_COPY = Table(
    "unfinished_copy", {"source": TEXT}, key=("source",), per_account=False, is_public=True
)


def unfinished_copy_source(session: Reader) -> str | None:
    return next((str(row["source"]) for row in session.all_rows(UNFINISHED_COPY)), None)


def mark_copy(session: Session, source: str | None) -> None:
    session.replace(UNFINISHED_COPY, as_rows(UNFINISHED_COPY, [{"source": source}] * bool(source)))


def refuse_unfinished_copy(session: Reader, name: str) -> None:
    if source := unfinished_copy_source(session):
        raise WarehouseError(
            f"The copy of {source} into {name} has not finished, so it is incomplete. "
            "If it was cut short, run the same `usagehouse copy` again."
        )

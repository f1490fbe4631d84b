"""Marks a dataset for as long as a copy into it is unfinished."""

from ...sources.common import TEXT, Table
from .errors import WarehouseError
from .session import Session

UNFINISHED_COPY = Table("unfinished_copy", {"source": TEXT}, key=("source",), per_account=False)


def unfinished_copy_source(session: Session) -> str | None:
    return next((str(row["source"]) for row in session.published(UNFINISHED_COPY)), None)


def mark_copy(session: Session, source: str | None) -> None:
    session.replace_all(UNFINISHED_COPY, [{"source": source}] if source else [])
    session.publish(UNFINISHED_COPY)


def refuse_unfinished_copy(session: Session, name: str) -> None:
    if source := unfinished_copy_source(session):
        raise WarehouseError(
            f"The copy of {source} into {name} has not finished, so it is incomplete. "
            "If it was cut short, run the same `usagehouse copy` again."
        )

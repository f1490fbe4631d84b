"""Detects a writer on another machine, where the destination has no lock to keep it out.

A writer leaves its name in the warehouse, and looks for it again before and after each commit.
"""

import socket
import uuid
from datetime import timedelta
from typing import Any

from ...sources.common import TEXT, TIME, Table
from ...sources.common.core.times import iso, now
from .dlt_schema import layout_of
from .errors import OtherWriter, WarehouseError
from .locks import this_process
from .reader import Reader
from .session import Session, as_rows

WRITER_CLAIM = Table(
    "writer_claim",
    {"token": TEXT, "host": TEXT, "holder": TEXT, "renewed_at": TIME},
    key=("token",),
    per_account=False,
)
LAPSES_AFTER = timedelta(minutes=15)
_RENEWED_AFTER = timedelta(minutes=1)


def foreign_claim(session: Reader) -> dict[str, Any] | None:
    """This machine's own say nothing that its lock does not, so a kill blocks no one here."""
    for claim in session.all_rows(WRITER_CLAIM):
        if claim["host"] != socket.gethostname() and now() - claim["renewed_at"] < LAPSES_AFTER:
            return claim
    return None


class Claim:
    def __init__(self, place: str) -> None:
        self._place, self._token = place, uuid.uuid4().hex
        self.is_held = False

    def take_or_renew(self, session: Session) -> None:
        if self.is_held:
            if now() - self.confirm(session)["renewed_at"] < _RENEWED_AFTER:
                return
        elif other := foreign_claim(session):
            raise OtherWriter(
                f"Another sync ({other['holder']}) is using {self._place}. Try later. If it was "
                f"killed, its claim lapses at {iso(other['renewed_at'] + LAPSES_AFTER)}."
            )
        if not session.has(WRITER_CLAIM):
            session.create(layout_of([WRITER_CLAIM]))
        row = {"token": self._token, "host": socket.gethostname(), "holder": this_process()}
        session.replace(WRITER_CLAIM, as_rows(WRITER_CLAIM, [row | {"renewed_at": now()}]))
        self.is_held = True
        self.confirm(session)

    def confirm(self, session: Reader) -> dict[str, Any]:
        claims = session.latest_rows(WRITER_CLAIM)
        if [claim["token"] for claim in claims] == [self._token]:
            return claims[0]
        self.is_held = False
        others = (claim["holder"] for claim in claims if claim["token"] != self._token)
        raise WarehouseError(
            f"A second writer ({next(others, 'which has ended')}) has been at {self._place} "
            "during this run, which stops here. Let only one machine write, and then run "
            "`usagehouse verify --repair`."
        )

    def release(self, session: Session) -> None:
        if any(claim["token"] == self._token for claim in session.all_rows(WRITER_CLAIM)):
            session.replace(WRITER_CLAIM, as_rows(WRITER_CLAIM, []))

"""The descriptions that the ledger was built with. A session goes by these, not by the files."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NoReturn

from ...sources.common import TEXT, Registry, Table
from ...sources.common.core.errors import AccountUnusable, SettingsError
from ...sources.described.provider import DescribedProvider, describe
from .dlt_schema import layout_of
from .reader import Reader
from .session import Session

PROVIDER_DESCRIPTIONS = Table(
    "provider_descriptions",
    dict.fromkeys(("provider", "origin", "description", "in_python"), TEXT),
    key=("provider",),
    per_account=False,
)


def stored_descriptions(session: Reader) -> dict[str, dict[str, str]]:
    rows = (
        session.all_rows(PROVIDER_DESCRIPTIONS) if session.may_read(PROVIDER_DESCRIPTIONS) else []
    )
    return {row["provider"]: row for row in rows}


def save_descriptions(session: Session, providers: Iterable[DescribedProvider]) -> None:
    rows = [
        {
            "provider": p.name,
            "origin": p.origin,
            "description": p.text,
            "in_python": " ".join(p.readers),
        }
        for p in providers
    ]
    if rows and not session.has(PROVIDER_DESCRIPTIONS):
        session.create(layout_of([PROVIDER_DESCRIPTIONS]))
    session.upsert(PROVIDER_DESCRIPTIONS, rows)


def with_stored(session: Reader, installed: Registry) -> Registry:
    """One that cannot be understood counts as not installed."""
    found = []
    for name, row in stored_descriptions(session).items():
        own = installed.get(name)
        if isinstance(own, DescribedProvider) and own.text == row["description"]:
            continue
        readers = dict.fromkeys((row["in_python"] or "").split(), _not_installed)
        with suppress(SettingsError):
            found.append(
                describe(
                    name, row["description"], "warehouse", readers | getattr(own, "readers", {})
                )
            )
    return installed.with_(found) if found else installed


def _not_installed(*arguments: object) -> NoReturn:
    raise AccountUnusable("The plugin that reads this provider is not installed.")

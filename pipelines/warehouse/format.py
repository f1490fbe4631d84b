"""The version of the warehouse's layout."""

from ...sources.common import INTEGER, Table
from ...sources.common.core.errors import SettingsError
from .. import __version__
from .reader import Reader

FORMAT_VERSION = 2
"""Format 1 only lacks columns, which any write adds. Its releases would misread watched imports."""

WAREHOUSE_FORMAT = Table(
    "warehouse_format", {"version": INTEGER}, key=("version",), per_account=False
)


def stored_format(session: Reader) -> int | None:
    rows = session.all_rows(WAREHOUSE_FORMAT) if session.may_read(WAREHOUSE_FORMAT) else []
    return max((row["version"] for row in rows), default=None)


def refuse_newer_format(session: Reader, name: str) -> None:
    if (version := stored_format(session)) and version > FORMAT_VERSION:
        raise SettingsError(
            f"{name} has warehouse format {version}, which is newer than the {FORMAT_VERSION} "
            f"that Usagehouse {__version__} knows. It was not touched; upgrade Usagehouse."
        )

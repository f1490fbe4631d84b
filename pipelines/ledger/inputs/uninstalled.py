"""Lines for a provider that the warehouse holds and this installation lacks."""

from collections.abc import Collection

from ....sources.common.core.errors import SettingsError
from ...state.cursors import uninstalled_providers
from ...warehouse import Reader
from .base import Input, mapping_in


class UninstalledInput(Input):
    """Its raw tables cannot be understood, so its days stand in for its records."""

    def __init__(self, session: Reader, provider: str) -> None:
        super().__init__(session, provider, mapping_in("uninstalled.sql"))
        self.why_not_built = f"{provider} is not installed, so its days cannot be built again."

    def raw_rows(self, expected: int | None = None) -> None:
        return None


def uninstalled_note(provider: str) -> str:
    return (
        f"The warehouse holds {provider}, which is not installed. Its rows are kept and count as "
        "they were last built, and nothing new is read."
    )


def require_installed(session: Reader, providers: Collection[str] | None = None) -> None:
    """For a command that must know all of their tables. By default, of every provider."""
    for name in uninstalled_providers(session):
        if providers is None or name in providers:
            raise SettingsError(
                f"The warehouse holds {name}, which is not installed, so its tables are not known. "
                "Nothing was changed. Run this where it is installed."
            )

"""Usage and billing records from AI and speech providers, in your warehouse."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .pipelines import __version__

if TYPE_CHECKING:
    from ._api import (
        AccountResult,
        ImportResult,
        SettingsError,
        SyncResult,
        UsagehouseError,
        WarehouseBusy,
        import_files,
        sync,
    )
    from ._ledger import Ledger, connect

__all__ = [
    "AccountResult",
    "ImportResult",
    "Ledger",
    "SettingsError",
    "SyncResult",
    "UsagehouseError",
    "WarehouseBusy",
    "__version__",
    "connect",
    "import_files",
    "sync",
]


def __getattr__(name: str) -> Any:
    # On first use, because importing dlt takes a second: schedulers parse their files often.
    if name not in __all__:
        raise AttributeError(f"module 'usagehouse' has no attribute '{name}'")
    return getattr(
        import_module("._ledger" if name in ("Ledger", "connect") else "._api", __name__), name
    )

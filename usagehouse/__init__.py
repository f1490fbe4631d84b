"""Usage and billing records from AI and speech providers, in your warehouse."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._api import AccountResult, SettingsError, SyncResult, UsagehouseError, WarehouseBusy, sync

__all__ = [
    "AccountResult",
    "SettingsError",
    "SyncResult",
    "UsagehouseError",
    "WarehouseBusy",
    "sync",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    # On first use, because importing dlt takes a second: schedulers parse their files often.
    if name not in __all__:
        raise AttributeError(f"module 'usagehouse' has no attribute '{name}'")
    from . import _api as api

    return getattr(api, name)

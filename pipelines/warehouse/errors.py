"""Failures on the warehouse's side. `sources/common/core/errors.py` has the providers' side."""

from ...sources.common.core.errors import UsagehouseError


class WarehouseError(UsagehouseError):
    """The warehouse could not be read or written."""


class WarehouseBusy(WarehouseError):
    """Another process has the warehouse. Try again later."""


class OtherWriter(WarehouseBusy):
    """That process is another run of Usagehouse."""


def root_cause(error: BaseException) -> str:
    """dlt wraps the engine's one useful line in pages of advice."""
    while cause := error.__cause__ or getattr(error, "dbapi_exception", None):
        error = cause
    message = str(error).partition("Stack trace:")[0]
    lines = [line.strip() for line in message.splitlines() if line.strip()]
    return " ".join(lines[:3])[:600] or type(error).__name__

"""Errors, grouped by what the caller should do about them."""

import difflib
from collections.abc import Iterable

from .secrets import redact


class UsagehouseError(Exception):
    """An expected failure. Its message is written for the user and holds no key."""

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class SettingsError(UsagehouseError):
    """Fix a setting or an argument."""


class FileTooLarge(SettingsError):
    def __init__(self, path: object, megabytes: int) -> None:
        super().__init__(f"{path} is larger than the limit of {megabytes} MB for such a file.")


class ProviderError(UsagehouseError):
    """A provider did not deliver. Nothing is lost: the next sync asks again."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, if a reply came."""


class AccountUnusable(ProviderError):
    """Stop this account: no other request would fare better."""


class EndpointMissing(AccountUnusable):
    """Nothing answers at that address: it is wrong, or the service is down or has closed."""


class BadReply(ProviderError):
    """Leave this range as a gap and go on with the next."""


class Refused(BadReply):
    """A failure that repeating the same request does not cure."""


class PagingError(BadReply):
    """Start this range over: its paging broke."""


class WindowTooLarge(BadReply):
    """Ask for less at a time."""


class Stopped(Exception):
    """The run was asked to stop."""


def nearest(name: str, valid: Iterable[str], cutoff: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(name.lower(), list(valid), 1, cutoff)), None)


def unknown_name(kind: str, name: str, valid: Iterable[str], where: str = "") -> SettingsError:
    choices = list(valid)
    guess = nearest(name, choices)
    advice = f"Did you mean '{guess}'?" if guess else f"Choose from: {', '.join(choices)}."
    return SettingsError(f"Unknown {kind} '{name}'{f' in {where}' if where else ''}. {advice}")

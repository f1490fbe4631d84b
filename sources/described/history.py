"""What a vendor no longer has, or does not have yet."""

import re
from datetime import datetime, timedelta

from ..common import errors, times
from .grammar import Description

# The edge moves while it is being asked for.
_MARGIN = timedelta(minutes=2)


def kept_from(
    description: Description,
    error: errors.Refused,
    asked: datetime,
    now: datetime,
    *,
    is_daily: bool,
) -> datetime | None:
    """Where to go on, if the refusal is because `asked` is too long ago."""
    days = description.history_days
    if description.too_old:
        words = re.escape(description.too_old).replace(re.escape("{days}"), r"(\d{1,4})")
        if not (said := re.search(words, str(error), re.IGNORECASE)):
            return None
        days = int(said[1]) if said.groups() else days
    elif error.status not in (400, 422):
        return None
    if not days:
        return None
    edge = now - days * times.DAY
    edge = times.floor(edge, times.DAY) if is_daily else times.floor(edge + _MARGIN, times.SECOND)
    if asked < edge:
        return edge
    # Vendors do not say exactly where their history ends.
    is_near = description.too_old and asked < edge + 2 * times.DAY
    return asked + (times.DAY if is_daily else times.HOUR) if is_near else None


def ready_until(description: Description, now: datetime) -> datetime:
    if description.ready_after_minutes is None:
        return times.END_OF_TIME
    return times.floor(now - timedelta(minutes=description.ready_after_minutes), times.DAY)

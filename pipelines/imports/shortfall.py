"""Whether a bill covers less than the rows that it would take the place of."""

from collections.abc import Collection
from datetime import date

from ...sources.common import Spans
from ...sources.files.amounts import total
from .bills import Bill

# A restated bill may merge or drop a few rows. A missing part takes more.
_LEAST_SHARE_OF_ROWS = 0.9


def shortfall(new: Bill, old: Bill, during: Spans) -> str | None:
    """What `new` lacks of the rows of `old` that begin `during`, as the end of a sentence."""
    going = old.days_in(during)
    if missing := missing_days(new, old, during):
        return f"it has no rows for {_some(missing)}"
    if lacking := missing_sub_accounts(new, old, during):
        return f"it has no rows for {_some(lacking)}"
    if not going:
        return None
    coming = [day for key, day in new.days.items() if key in going] or list(new.days.values())
    rows_in, rows_out = (sum(day.fingerprint.rows for day in d) for d in (coming, going.values()))
    for role in ("subject", "product"):
        ours, theirs = new.names_in(role), old.names_in(role, during)
        if ours and (lacking := theirs - ours) and (rows_in < rows_out or not ours & theirs):
            return f"it has no rows for {_some(lacking)}"
    is_cheaper = total(day.cost for day in coming) < total(day.cost for day in going.values())
    if rows_in < _LEAST_SHARE_OF_ROWS * rows_out and is_cheaper:
        return f"it has {rows_in:,} rows in place of {rows_out:,}"
    return stray_rows(new, old, during)


def missing_days(new: Bill, old: Bill, during: Spans) -> list[date]:
    """A late charge may be dropped or dated anew, so only the days of its own period count."""
    spans = Spans(day.span for day in new.days.values())
    return [
        key
        for key, day in old.days_in(during & old.period).items()
        if key not in new.days and not spans & [day.span]
    ]


def missing_sub_accounts(new: Bill, old: Bill, during: Spans) -> set[str]:
    ours = new.names_in("sub_account")
    return old.names_in("sub_account", during) - ours if ours else set()


def stray_rows(new: Bill, old: Bill, during: Spans) -> str | None:
    """One month's file may hold a few late rows for the last days of the month before."""
    going = old.days_in(during)
    if (
        not going
        or max(going).replace(day=1) >= max(new.days).replace(day=1)
        or new.equal_days(old)
    ):
        return None
    cost_in = total(day.cost for key, day in new.days.items() if key <= max(going))
    if 2 * cost_in >= total(day.cost for day in going.values()):
        return None
    return f"its rows for {_some(going)} seem to be late charges, and not all of that time's"


def _some(names: Collection[object]) -> str:
    first = ", ".join(sorted(map(str, names))[:3])
    return first + f" and {len(names) - 3:,} more" * (len(names) > 3)

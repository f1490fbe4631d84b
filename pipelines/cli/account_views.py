"""`status` and `verify` for a person to read."""

from collections.abc import Sequence

from ..state.accounts import accounts_command
from ..state.proofs import describe_days
from ..state.status import AccountStatus
from ..sync.verify import Verification, VerifyResult
from .output import print_line, print_table
from .text import age, counted, minute, period, plain_number


def print_statuses(statuses: Sequence[AccountStatus]) -> None:
    print_table(
        ("Account", "Last sync", "Covered (UTC)", "Proven up to", "Behind", "Gaps", "Balance"),
        (
            (
                f"{s.provider}/{s.account}",
                "retired" if s.retired_at else s.last_status,
                period(s.covered_from, s.covered_to),
                str(s.proof),
                "" if s.seconds_behind is None else age(s.seconds_behind),
                str(len(s.gaps)),
                "" if s.balance is None else f"{plain_number(s.balance)} {s.balance_unit}",
            )
            for s in statuses
        ),
        numeric=(4, 5, 6),
    )
    notes = []
    for s in statuses:
        own = [f"gap from {period(gap.start, gap.end)}" for gap in s.gaps]
        own += [f"unavailable from {period(lost.start, lost.end)}" for lost in s.unavailable]
        if s.gaps and not s.retired_at:
            accept = accounts_command("accept-gap", f"{s.provider}/{s.account}")
            own.append(f"if the provider can never fill a gap, run {accept}")
        own += [f"accepted gap from {period(gap.start, gap.end)}" for gap in s.accepted_gaps]
        if s.proof and s.proof.differing_days:
            own.append(f"differs from the provider on {describe_days(s.proof.differing_days)}")
        if s.proof and s.proof.unchecked_days:
            days = counted(s.proof.unchecked_days, "day")
            own.append(f"the proof leaves out {days} that could not be checked")
        if s.unfinished_backfill:
            own.append(f"the backfill {s.unfinished_backfill} is unfinished; repeat it to go on")
        if s.last_error:
            own.append(f"last error, {minute(s.last_error_at)}: {s.last_error}")
        notes += [f"{s.provider}/{s.account}: {note}" for note in own]
    _print_notes(notes)


def print_verify_results(found: Verification, *, repaired: bool) -> None:
    if found.accounts:
        _print_accounts_verified(found.accounts, repaired=repaired)
    elif not found.ledger:
        print_line(
            "The ledger equals its raw rows"
            + ", as far as it was compared" * bool(found.ledger_not_compared)
            + ". No provider was asked for its totals."
        )
    _print_notes(
        [
            f"The ledger of {drift.provider} differs from its raw rows on "
            f"{describe_days(drift.days)}. "
            + (
                "It is now rebuilt."
                if drift.is_rebuilt
                else "`usagehouse verify --repair` rebuilds it."
            )
            for drift in found.ledger
        ]
        + [
            f"The ledger of {name} was not compared with its raw rows. `usagehouse status` says "
            "whether it is behind."
            for name in found.ledger_not_compared
        ]
    )


def _print_accounts_verified(results: Sequence[VerifyResult], *, repaired: bool) -> None:
    print_table(
        ("Account", "Result", "Range (UTC)", "Days compared", "Days that differ"),
        (
            (
                f"{v.provider}/{v.account}",
                v.status,
                period(v.range_start, v.range_end),
                str(v.days_compared),
                str(len(v.differing_days)),
            )
            for v in results
        ),
        numeric=(3, 4),
    )
    differences = [
        (
            f"{v.provider}/{v.account}",
            str(f.day),
            f.measure,
            *map(plain_number, (f.provider, f.warehouse)),
        )
        for v in results
        for f in v.differences
    ]
    if differences:
        print_line()
        print_table(("Account", "Day", "Measure", "Provider", "Warehouse"), differences, (3, 4))
    notes = []
    for v in results:
        mended = [f"Repaired {counted(v.days_repaired, 'day')}."] if v.days_repaired else []
        notes += [f"{v.provider}/{v.account}: {note}" for note in mended + v.notes]
    if differences and not repaired:
        notes.append("`usagehouse verify --repair` reads those days again.")
    _print_notes(notes)


def _print_notes(notes: Sequence[str]) -> None:
    if notes:
        print_line()
    for note in notes:
        print_line(note)

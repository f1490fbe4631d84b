"""`close`."""

import sys
from collections.abc import Sequence
from dataclasses import astuple

from ...sources.common.core.errors import SettingsError
from ..app import Project
from ..closing.close import ListedClose, Review
from ..ledger.money import written
from .opening import with_project
from .output import print_json, print_line, print_table
from .shell import FAILED
from .text import counted, minute


@with_project
def close(
    project: Project,
    month: str | None,
    dry_run: bool,
    accept: str | None,
    reopen: bool,
    as_json: bool,
) -> None:
    if accept is not None and not accept.strip():
        raise SettingsError("--accept needs a reason, which is recorded.")
    if reopen and (dry_run or accept):
        raise SettingsError("--reopen takes neither --dry-run nor --accept.")
    if month is None:
        if dry_run or accept or reopen:
            raise SettingsError("Name the month, as in `usagehouse close 2026-03`.")
        _print_listing(project.closing.listing(), as_json)
    elif reopen:
        reopened = project.closing.reopen(month)
        if as_json:
            print_json({"ok": True, "status": "reopened", **vars(reopened)})
        else:
            was = written(reopened.total, reopened.currency)
            print_line(f"Reopened {reopened.month}, which was booked at {was}.")
    else:
        review = (project.closing.review if dry_run else project.closing.close)(month, accept)
        _print_review(review, as_json)
        sys.exit(FAILED if review.status == "refused" else 0)


def _print_review(review: Review, as_json: bool) -> None:
    if as_json:
        print_json({"ok": review.status != "refused", **vars(review)})
        return
    print_table(("Check", "Result", "Detail"), map(astuple, review.checklist))
    print_line()
    for one in review.adjustments:
        amount = written(one.cost, review.currency)
        print_line(f"Adjustment for {one.usage_month:%B %Y}: {amount} at {one.provider}.")
    total = written(review.total, review.currency)
    failed = [item for item in review.checklist if item.status == "failed"]
    failures = counted(len(failed), "item")
    advice = "" if failed and failed[0].check == "order" else " Mend that, or pass --accept REASON."
    print_line(
        {
            "ready": f"{review.month} can be closed at {total}.",
            "closed": f"Closed {review.month} at {total}.",
            "already_closed": f"{review.month} is closed already, at {total}.",
            "refused": f"{review.month} is not closed: {failures} failed.{advice}",
        }[review.status]
        + f" Accepted: {review.accepted}" * bool(review.accepted)
    )


def _print_listing(closes: Sequence[ListedClose], as_json: bool) -> None:
    if as_json:
        print_json({"closes": closes})
        return
    if not closes:
        print_line("No month is closed. `usagehouse close last --dry-run` shows what that takes.")
    for one in closes:
        state = f", and reopened at {minute(one.reopened_at)} UTC" * bool(one.reopened_at)
        print_line(
            f"{one.month}: {written(one.total, one.currency)}, closed at {minute(one.closed_at)} "
            f"UTC{state}." + f" Accepted: {one.accepted}" * bool(one.accepted)
        )
        for item in one.checklist:
            print_line(f"  {item.status:<6}  {item.detail}")

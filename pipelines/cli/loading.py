"""`sync`."""

import gc
import sys
from contextlib import ExitStack, suppress
from typing import Any

from ...sources.common.core.errors import UsagehouseError
from ...sources.common.incremental.coverage import Backfill
from ..app import Project, open_project
from ..app.alerting import post_without_project
from ..ledger.problems import raise_if_behind
from ..results import SyncResult
from .alerting import post, print_alerts
from .opening import with_project
from .output import print_line
from .shell import ALERT, FAILED, WRONG_CALL
from .signals import noticing, stopping_gracefully
from .sync_view import print_result, sync_progress


def sync(with_alerts: bool, as_json: bool, **options: Any) -> None:
    if with_alerts:
        _sync_and_alert(as_json, **options)
    else:
        result = _sync(as_json=as_json, **options)
        print_result(result, as_json)
        sys.exit(_exit_code(result))


def _sync_and_alert(as_json: bool, **options: Any) -> None:
    outcome: SyncResult | Exception
    try:
        outcome = _sync(as_json=as_json, **options)
    except Exception as error:
        outcome = error
    place = (options[name] for name in ("database", "destination", "dataset"))
    with ExitStack() as stack:
        try:  # a mistyped setting is among the failures to tell of
            project = stack.enter_context(open_project(*place, checks_spelling=False))
        except UsagehouseError as error:
            with suppress(UsagehouseError):
                post_without_project(error)
            raise
        stack.enter_context(noticing(project.warehouse.stop))
        verdict, unjudged = project.alerting.after_sync(outcome)
        if isinstance(outcome, SyncResult):
            more = {"alerts": verdict.alerts, "ledger_behind": verdict.lag}
            print_result(outcome, as_json, more | ({"ok": False} if any(more.values()) else {}))
            if not as_json:
                print_line()
                print_alerts(verdict)
        post(project, verdict)
    if isinstance(outcome, Exception):
        raise outcome
    if unjudged:
        raise unjudged
    if not (code := _exit_code(outcome)):
        raise_if_behind(verdict.lag)
    sys.exit(code or ALERT * bool(verdict.alerts))


@with_project
def _sync(
    project: Project,
    providers: tuple[str, ...],
    since: str | None,
    until: str | None,
    accounts: tuple[str, ...],
    as_json: bool,
) -> SyncResult:
    backfill = Backfill.parse(since, until, prefix="--")
    gc.freeze()  # so that the collection after each commit does not search all that was imported
    with stopping_gracefully(project.warehouse.stop), sync_progress() as on_progress:
        result = project.sync(providers, accounts, backfill, on_progress)
    if project.warehouse.stop.is_set():  # the signal's exit comes before the caller can print it
        print_result(result, as_json)
    return result


def _exit_code(result: SyncResult) -> int:
    if any(account.status != "ok" for account in result.accounts):
        return FAILED
    return WRONG_CALL if result.input_errors else 0

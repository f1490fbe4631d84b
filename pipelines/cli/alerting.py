"""`alerts`."""

import sys

from ...sources.common.core.errors import UsagehouseError
from ..app import Project
from ..ledger.problems import raise_if_behind
from ..reporting.alert import Verdict
from .opening import with_project
from .output import print_json, print_line
from .shell import ALERT
from .streams import note
from .text import counted


@with_project
def alerts(project: Project, as_json: bool) -> None:
    verdict = project.alerting.verdict()
    fired, lag = verdict.alerts, verdict.lag
    if as_json:
        print_json({"ok": not (fired or lag), "alerts": fired, "ledger_behind": lag})
    else:
        print_alerts(verdict)
    post(project, verdict)
    raise_if_behind(lag)
    sys.exit(ALERT if fired else 0)


def print_alerts(verdict: Verdict) -> None:
    if verdict.alerts or not verdict.lag:
        for line in [alert.message for alert in verdict.alerts] or ["No alerts."]:
            print_line(line)


def post(project: Project, verdict: Verdict) -> None:
    try:
        new, over = project.alerting.post(verdict)
    except UsagehouseError as error:
        note(f"Error: {error} The next run posts what this one could not.")
        return
    if new:
        note(f"Posted {counted(new, 'new alert')} to the webhook.")
    if over:
        note(f"Posted the end of {counted(over, 'alert')} to the webhook.")

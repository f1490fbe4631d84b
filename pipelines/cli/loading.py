"""`sync`."""

import gc
import sys

from ...sources.common.incremental.coverage import Backfill
from ..app import Project
from .opening import with_project
from .shell import FAILED, WRONG_CALL
from .signals import stopping_gracefully
from .sync_view import print_result, sync_progress


@with_project
def sync(
    project: Project,
    providers: tuple[str, ...],
    since: str | None,
    until: str | None,
    accounts: tuple[str, ...],
    as_json: bool,
) -> None:
    backfill = Backfill.parse(since, until, prefix="--")
    gc.freeze()  # so that the collection after each commit does not search all that was imported
    with stopping_gracefully(project.warehouse.stop), sync_progress() as on_progress:
        result = project.sync(providers, accounts, backfill, on_progress)
    print_result(result, as_json)
    if any(account.status != "ok" for account in result.accounts):
        sys.exit(FAILED)
    sys.exit(WRONG_CALL if result.input_errors else 0)

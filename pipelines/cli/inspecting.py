"""`status`, `verify` and `sql`."""

import locale
import os
import sys

from ...sources.common.core.errors import SettingsError
from ...sources.common.incremental.coverage import Backfill
from ..app import Project
from ..ledger.problems import raise_if_behind
from .account_views import print_statuses, print_verify_results
from .opening import with_project
from .output import print_json, print_line, print_rows
from .shell import FAILED
from .streams import note
from .text import counted

_LONGEST_QUERY = 1_000_000


@with_project
def status(project: Project, metrics: str | None, as_json: bool) -> None:
    found = project.status(metrics)
    if as_json:
        print_json({"accounts": found.accounts, "ledger_behind": found.ledger_behind})
    else:
        if found.accounts or not found.imported_accounts:
            print_statuses(found.accounts)
        if found.imported_accounts:
            accounts = counted(found.imported_accounts, "account")
            print_line(f"`usagehouse imports` lists the files of {accounts}.")
    for text in found.notes:
        note(text)
    raise_if_behind(found.ledger_behind)


@with_project
def verify(
    project: Project,
    providers: tuple[str, ...],
    since: str | None,
    until: str | None,
    repair: bool,
    as_json: bool,
) -> None:
    found = project.verify(providers, Backfill.parse(since, until, prefix="--"), repair=repair)
    if as_json:
        print_json({"ok": found.ok, **vars(found)})
    else:
        print_verify_results(found, repaired=repair)
    sys.exit(0 if found.ok else FAILED)


@with_project
def sql(project: Project, query: str, layout: str, as_json: bool, no_files: bool) -> None:
    given = sys.stdin.buffer.read(4 * _LONGEST_QUERY + 4) if query == "-" else os.fsencode(query)
    try:
        text = given.decode("utf-8-sig")  # also where the locale says otherwise
    except UnicodeDecodeError:
        text = given.decode(locale.getencoding(), "replace")
    if len(text) > _LONGEST_QUERY:
        raise SettingsError(f"The query is longer than the limit of {_LONGEST_QUERY:,} characters.")
    with project.sql(text, no_files=no_files) as (names, rows):
        print_rows(names, rows, "json" if as_json else layout)

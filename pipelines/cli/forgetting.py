"""`forget`."""

from collections.abc import Callable

from ..app import Project
from ..upkeep.forget import Preview
from .opening import with_project
from .output import confirm, print_json, print_line
from .streams import note
from .text import counted, printable


@with_project
def forget(project: Project, subject: str, yes: bool, as_json: bool) -> None:
    found = project.preview_forgetting(subject)
    if not as_json or not yes:
        _show(found, (lambda line: note(printable(line))) if as_json else print_line)
    if not yes:
        confirm("Forget it? This cannot be undone.", "changed")
    done = project.forget(subject)
    if as_json:
        print_json({"ok": True, **vars(done)})
    else:
        print_line(f"It is now {done.pseudonym}. {done.remains}")
    for place, cells in done.left.items():
        what = f"has it or its name in {counted(cells, 'cell')}" if cells else "is named after it"
        note(f"Warning: {place} still {what}.")
    for customer in found.named_after_it:
        note(
            f"Warning: A rule names the customer {printable(customer)} after a part of it. If that "
            "tells who it is, forget that name too."
        )
    if found.changes_rules:
        note(f"Your rule files still work. Where one spells it out, write {done.pseudonym}.")
    note(
        "A salted hash stays, so that it does not come back. Whoever can read that can confirm a "
        "guess. The provider's records, your own files, exports and backups are not changed."
    )


def _show(found: Preview, say: Callable[[str], None]) -> None:
    say("This puts a pseudonym in its place:" if found.rows else "No raw row has it.")
    for table, rows in found.rows.items():
        say(f"  {counted(rows, 'row')} of {table}, in {', '.join(found.columns[table])}")
    if found.changes_rules:
        say("  the stored rules that name or match it")
    if found.names:
        say(f"  and in place of its name, {' or '.join(found.names)}")
    if found.customers:
        say(f"Its cost stays with {', '.join(found.customers)}.")

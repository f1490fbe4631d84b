"""Files go on naming an account as they did before `accounts rename`."""

from collections.abc import Iterable

from ..state.accounts import AccountChange
from ..state.imports import ImportPart
from .origin import origin_of
from .staging import Renames


def renames_for(
    changes: Iterable[AccountChange], parts: Iterable[ImportPart], source: str | None
) -> Renames:
    """Only to names that the source's rows now have, or without a source, any imported rows."""
    names: dict[tuple[str, str], str] = {}
    for change in sorted(changes, key=lambda change: change.started_at):
        if change.new_name:
            for key, name in list(names.items()):
                if (key[0], name) == change.old:
                    names[key] = change.new_name
            names[change.old] = change.new_name
    held = {
        (part.provider, part.account)
        for part in parts
        if source is None
        or part.billing_account
        or getattr(origin_of(part), "source", "") == source
    }
    return {key: name for key, name in names.items() if name != key[1] and (key[0], name) in held}

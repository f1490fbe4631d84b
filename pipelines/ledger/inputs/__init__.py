"""Where the ledger's lines come from. The models and their build do not know their kinds."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache

from ...state.builds import has_tables
from ...state.cursors import uninstalled_providers
from ...state.imports import IMPORT_TABLES, IMPORTS, import_parts
from ...warehouse import Reader
from .api import ApiInput
from .base import Input
from .imported import ImportedInput, count_current
from .uninstalled import UninstalledInput

__all__ = ["Input", "Inputs", "inputs_of"]

Inputs = Mapping[str, Sequence[Input]]
"""By provider."""


def inputs_of(session: Reader, providers: Collection[str]) -> Inputs:
    """Without those that have no tables, which another worker may be about to make again."""
    uninstalled = uninstalled_providers(session) if set(providers) - {*session.providers} else []
    has_imports = session.has(*IMPORT_TABLES)
    is_listed = has_imports and session.may_read(IMPORTS)
    imported = {p.provider for p in import_parts(session, with_undone=True)} if is_listed else set()
    counts = cache(lambda: count_current(session, "provider"))
    stored = session.columns(
        tuple(t.name for p in session.providers.values() for t in p.usage_tables)
    )
    found: dict[str, list[Input]] = defaultdict(list)
    for name in providers:
        provider = session.providers.get(name)
        if name in uninstalled:
            found[name].append(UninstalledInput(session, name))
            continue
        if provider and has_tables(session, provider):
            found[name].append(ApiInput(session, provider, stored))
        if has_imports and (name in imported or name not in found):
            found[name].append(ImportedInput(session, name, counts, apart_from=uninstalled))
    return dict(found)

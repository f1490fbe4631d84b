"""Where the ledger's lines come from. The models and their build do not know their kinds."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import cache

from ....sources.common.records.tables import arrow_types
from ....sources.files.charges import IMPORTED_ROWS
from ...state.builds import has_tables
from ...state.cursors import uninstalled_providers
from ...state.imports import IMPORT_TABLES, IMPORTS, import_parts
from ...warehouse import Reader
from ..tags import Tag
from .api import ApiInput
from .base import Input
from .contracted import CONTRACT_CHARGES, ContractInput
from .imported import ImportedInput, count_current
from .uninstalled import UninstalledInput

__all__ = ["Input", "Inputs", "inputs_of"]

Inputs = Mapping[str, Sequence[Input]]
"""By provider."""


def inputs_of(session: Reader, providers: Collection[str], tags: Sequence[Tag] = ()) -> Inputs:
    """Without those that have no tables, which another worker may be about to make again."""
    uninstalled = uninstalled_providers(session) if set(providers) - {*session.providers} else []
    has_imports = session.has(*IMPORT_TABLES)
    is_listed = has_imports and session.may_read(IMPORTS)
    imported = {p.provider for p in import_parts(session, with_undone=True)} if is_listed else set()
    counts = cache(lambda: count_current(session, "provider"))
    raw = (table.name for p in session.providers.values() for table in p.usage_tables)
    stored = session.columns((*raw, IMPORTED_ROWS.name))
    cells = arrow_types(stored.get(IMPORTED_ROWS.name, {}))
    found: dict[str, list[Input]] = defaultdict(list)
    for name in providers:
        provider = session.providers.get(name)
        if name in uninstalled:
            found[name].append(UninstalledInput(session, name))
            continue
        if provider and has_tables(session, provider):
            found[name].append(ApiInput(session, provider, stored, tags))
        if has_imports and (name in imported or name not in found):
            found[name].append(ImportedInput(session, name, counts, uninstalled, cells, tags))
        if session.has(CONTRACT_CHARGES):
            found[name].append(ContractInput(session, name, uninstalled))
    return dict(found)

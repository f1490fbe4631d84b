"""Readable names for the projects, workspaces or subaccounts that a provider reports by id."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..core.errors import ProviderError
from ..core.secrets import fingerprint
from ..records.batches import Records
from ..records.tables import TEXT, Table
from ..transport.http import Api, few_retries
from .feed import Event, Notice, ReadContext
from .paging import Page, all_records, get_field, listed_page

# Some providers name an account after its owner's address until someone renames it.
_EMAIL_ADDRESS = re.compile(r"\S@\S+\.\w")
_REFUSED = "refused"


def names_table(name: str) -> Table:
    return Table(name, {"id": TEXT, "name": TEXT}, key=("id",), names={"name": ("id",)})


def listed_names(api: Api, path: str, after_param: str, **query: Any) -> dict[str, Any]:
    """By id, from a list whose next page is asked for with its `last_id` in `after_param`."""

    def page(after: str | None) -> Page:
        return listed_page(api.get(path, **query, **{after_param: after}), "last_id")

    return {str(get_field(item, "id")): get_field(item, "name") for item in all_records(page)}


def read_names(
    context: ReadContext, table: Table, listing: Callable[[], Mapping[Any, Any]]
) -> Iterator[Event]:
    """`listing` gives names by id. A sync goes on without them, and says so once."""
    try:
        with few_retries():
            found = listing()
    except ProviderError as error:
        if context.state.get(table.name) != _REFUSED:
            cause = f"HTTP {error.status}" if error.status else str(error).rstrip(".")
            yield Notice(
                f"The names for {table.name} are not to be had ({cause}), so ids are shown."
            )
            context.state[table.name] = _REFUSED
        return
    rows = [
        {"id": key, "name": name}
        for key, name in found.items()
        if key and isinstance(name, str) and not _EMAIL_ADDRESS.search(name)
    ]
    if (digest := fingerprint(repr(rows))) != context.state.get(table.name):
        yield Records(table, rows)
        context.state[table.name] = digest

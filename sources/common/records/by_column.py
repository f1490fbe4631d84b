"""Flattens a page a column at a time, so that no Python code runs for each value.

The shape comes from the page itself: any names, optional fields, objects and lists. The result is
that of `by_record`, which takes over where a record may have to be rejected or a table
is out of room.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import chain, repeat
from typing import Any

from .by_record import (
    MAX_CHILD_TABLES,
    MAX_COLUMNS,
    FlatPage,
    FlatTable,
    Row,
    as_object,
    child_name,
    reserved_names,
)
from .columns import Values
from .flatten import flatten
from .page_decoder import TransposedRecords, as_sent
from .tables import LIST_PATH, Catalog, Table

Path = tuple[str, ...]


class _NeedsRecordPath(Exception):
    """The page must be read record by record."""


def by_column(records: Sequence[Any], table: Table, catalog: Catalog) -> FlatPage | None:
    if not isinstance(records, TransposedRecords) and set(map(type, records)) - {dict}:
        return None
    page = FlatPage.empty(table, catalog)
    page.root.origins = range(len(records))
    try:
        _fill(page, page.root, records, [""] * len(records), catalog)
    except _NeedsRecordPath:
        return None
    for name in table.required:
        page.root.columns.setdefault(name, Values.of([None] * len(records)))
    for child in page.children.values():
        child.columns.setdefault(LIST_PATH, Values.of([]))
    return page


def _fill(
    page: FlatPage, target: FlatTable, objects: Sequence[Row], paths: list[str], catalog: Catalog
) -> None:
    table = target.table
    columns = _columns(objects, reserved_names(table, page.root.table, catalog))
    nested_costs = tuple(f"{cost}__" for cost in table.costs)
    for name, values in columns.items():
        if name.startswith(nested_costs) or (name in table.costs and list in values.types):
            raise _NeedsRecordPath
        if list in values.types:
            _fill_child(page, child_name(table, name), target.origins, paths, values, catalog)
            values = _without(list, values)
        if values.types:
            target.columns[name] = values
    if len({*catalog.types(table), *target.columns}) > MAX_COLUMNS:
        raise _NeedsRecordPath


def _fill_child(
    page: FlatPage,
    name: str,
    origins: Sequence[int],
    paths: list[str],
    values: Values,
    catalog: Catalog,
) -> None:
    lists = [row for row in zip(origins, paths, values.items, strict=True) if type(row[2]) is list]
    if name in page.listed:  # two lists with one table
        raise _NeedsRecordPath
    page.listed[name].update(origin for origin, _, _ in lists)
    if not (items := list(chain.from_iterable(items for _, _, items in lists))):
        return
    if name not in page.children and len(page.children) >= MAX_CHILD_TABLES:
        raise _NeedsRecordPath
    child = page.children.setdefault(name, FlatTable(page.root.table.child(name)))
    child.origins = [origin for origin, _, own in lists for _ in own]
    places = [f"{path}{n}" for _, path, own in lists for n in range(len(own))]
    child.columns[LIST_PATH] = Values.of(places)
    _fill(page, child, list(map(as_object, items)), [f"{place}." for place in places], catalog)


def _columns(objects: Sequence[Row], reserved: frozenset[str]) -> dict[str, Values]:
    leaves = [
        (path, _column_name(path, reserved), v) for path, v in _leaves(_transposed(objects), ())
    ]
    uses = Counter(name for _, name, _ in leaves)
    # Where two fields would share a name, each record decides for itself which one keeps it.
    contested = {path[0] for path, name, _ in leaves if uses[name] > 1}
    columns = {name: values for path, name, values in leaves if path[0] not in contested}
    if contested:
        parts = ({k: v for k, v in row.items() if k in contested} for row in as_sent(objects))
        settled = _transposed([flatten(part, reserved) for part in parts])
        if settled.keys() & columns.keys():
            raise _NeedsRecordPath
        columns |= settled
    return columns


def _leaves(fields: dict[str, Values], parent: Path) -> Iterator[tuple[Path, Values]]:
    for key, values in fields.items():
        if dict in values.types:
            if not isinstance(objects := values.items, TransposedRecords):
                objects = [value if type(value) is dict else {} for value in objects]
            yield from _leaves(_transposed(objects), (*parent, key))
            values = _without(dict, values)
        if values.types:
            yield (*parent, key), values


def _transposed(objects: Sequence[Row]) -> dict[str, Values]:
    if isinstance(objects, TransposedRecords):
        return objects.fields
    keys = dict.fromkeys(chain.from_iterable(objects))
    if len(keys) > MAX_COLUMNS:
        raise _NeedsRecordPath
    return {key: Values.of(list(map(dict.get, objects, repeat(key)))) for key in keys}


def _without(kind: type, values: Values) -> Values:
    if values.types == {kind}:
        return Values.of([])
    return Values.of([None if type(value) is kind else value for value in values.items])


@lru_cache(maxsize=4096)
def _column_name(path: Path, reserved: frozenset[str]) -> str:
    record: Any = 0
    for key in reversed(path):
        record = {key: record}
    [name] = flatten(record, reserved)
    return name

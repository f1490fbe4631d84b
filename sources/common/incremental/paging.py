"""Follows a provider's pages, and notices when they cannot be trusted."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from ..core.errors import PagingError
from ..records.columns import exact_number
from ..transport.replies import required_field, required_list
from .windows import MAX_READS

_MAX_EMPTY_PAGES = 100


@dataclass(frozen=True)
class Page:
    records: Sequence[Any]
    next: Any = None
    """What asks for the following page; None or empty on the last."""
    total: int | None = None
    shortfall: str | None = None
    """Set once records are known to be missing, on this page or an earlier one."""


AnyPage = TypeVar("AnyPage", bound=Page)


def paginate(fetch: Callable[[Any], AnyPage], first: Any = None) -> Iterator[AnyPage]:
    """A page that shows a loop is not yielded, so no checkpoint can rest on it."""
    token = first
    tokens: set[int] = set()
    contents: Counter[int] = Counter()
    while True:
        page = fetch(token)
        # A server that ignores the token may still hand out a new one with the same records.
        content = hash(repr((page.records[:1], page.records[-1:], page.total)))
        contents[content] += 1
        if page.next and (hash(str(page.next)) in tokens or contents[content] > _repeats(page)):
            raise PagingError("The provider's paging goes round in a loop.")
        yield page
        if not page.next:
            return
        token = page.next
        tokens.add(hash(str(token)))


def all_records(fetch: Callable[[Any], Page]) -> Iterator[Any]:
    return (record for page in paginate(fetch) for record in page.records)


def _repeats(page: Page) -> int:
    """How often the same page may come. Under one total, each repeat takes another's place."""
    if not page.records:
        return _MAX_EMPTY_PAGES
    return MAX_READS if page.total is None else 1


def listed_page(reply: dict[str, Any], next_field: str) -> Page:
    """Of an API that sends `data` and `has_more`."""
    has_more = required_field(reply, "has_more", bool)
    if has_more and not reply.get(next_field):
        raise PagingError(f"The reply has more pages, and no '{next_field}' to ask for them.")
    return Page(required_list(reply, "data"), reply[next_field] if has_more else None)


def numbered_page(
    records: list[Any], number: int, *, echoed: Any, size: Any, total: Any, pages: Any
) -> Page:
    """A page of an API that pages by number, checked against the reply's own figures."""
    size, total, pages = as_count(size), as_count(total), as_count(pages)
    if as_count(echoed) not in (None, number):
        raise PagingError(f"Page {echoed} came in answer to a request for page {number}.")
    if size is None or total is None:
        raise PagingError("The reply does not say how many records there are.")
    promised = min(size, total - (number - 1) * size)
    shortfall = (
        f"Page {number} has {len(records)} of the {promised} records that its total implies."
    )
    has_more = bool(records) and (number * size < total or number < (pages or 0))
    return Page(
        records,
        number + 1 if has_more else None,
        total,
        shortfall if len(records) < promised else None,
    )


def paginate_by_number(
    fetch: Callable[[int], Page], first: int = 1, total: int = 0
) -> Iterator[Page]:
    """To go on from a later page, pass the `total` that the earlier pages were read under."""
    shortfall = None

    def fetch_whole(number: int) -> Page:
        nonlocal total, shortfall
        for _ in range(1 if shortfall else MAX_READS):
            page = fetch(number)
            # An added record only repeats one on the next page. A removed one hides one.
            if (page.total or 0) < total:
                raise PagingError("Records were removed while the pages were being read.")
            total = page.total or 0
            if not page.shortfall:
                break
        shortfall = shortfall or page.shortfall
        return replace(page, shortfall=shortfall)

    return paginate(fetch_whole, first)


def has_moved_up(first_page: Sequence[Any], read_again: Sequence[Any]) -> bool:
    """Whether a record has left the first page, and one from the second has taken its place.

    A reader who was between the two has then missed one. The total shows that only if no other
    record was added meanwhile.
    """
    overlaps = any(record in first_page for record in read_again)
    return overlaps and read_again[-1] not in first_page


def as_count(value: Any) -> int | None:
    number = exact_number(value)
    return int(number) if number is not None and 0 <= number < 2**63 else None


def get_field(record: Any, name: str) -> Any:
    return record.get(name) if isinstance(record, dict) else None

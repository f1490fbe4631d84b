"""Mistakes that a description's types alone do not show."""

import re
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal

import msgspec

from ..common import errors
from ..common.interface.account_settings import SETTING_NAMES
from .asking import TIME_FORMATS, placeholders
from .fields import IN_BRACES, choice_of, path_of
from .grammar import Description, Line, Listing, Paginator, Request
from .layout import COUNT, Layout
from .listing import window_of
from .parsing import Mistake

NAME = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_LONGEST_TABLE_NAME = 40
_FIELD = re.compile(r"\s*(\{[^{}]*\w[^{}]*\}|[^{}]*[^\W\d][^{}]*)\s*")
_ARITHMETIC = re.compile(r"[*/+(]| - ")
_LIMIT = ("limit", "limit_param", "limit_body_path")
_SIGNS = ("has_more_path", "total_path", "capped_path", "first_page")
# What each needs: one key of every group.
_PAGINATORS: dict[str, list[tuple[str, ...]]] = {
    "single_page": [],
    "cursor": [("cursor_path",), ("cursor_param", "cursor_body_path")],
    "page_number": [("page_param", "page_body_path"), ("base_page",)],
    "offset": [("offset_param", "offset_body_path")],
    "json_link": [("next_url_path",)],
    "header_link": [],
    "time": [("limit",), ("limit_param", "limit_body_path")],
}


def check(
    description: Description, layouts: Collection[Layout], in_python: Collection[str]
) -> None:
    """Raises a `Mistake`. The endpoints `in_python` are read by a plugin."""
    if not layouts:
        raise Mistake("endpoints", "describe at least one, as [endpoints.usage].")
    for name in in_python:
        if name not in description.endpoints:
            raise Mistake("endpoints", f"the reader '{name}' has none.")
    if not re.fullmatch(r"(https?://[^\s{}?@]+)?", description.base_url):
        raise Mistake(
            "base_url", "write it like https://api.example.com, with no key and no {setting}."
        )
    if not re.fullmatch("([A-Z]{3})?", description.currency):
        raise Mistake("currency", "write a code such as USD.")
    if not re.fullmatch(r"\w*", description.key_variable, re.ASCII):
        raise Mistake("key_variable", "it names an environment variable, and is not the key.")
    for name in description.settings:
        if not NAME.fullmatch(name) or name in (*SETTING_NAMES, "start", "end", "accounts"):
            raise Mistake("settings", f"'{name}' cannot be one. Use a new name such as project_id.")
    for name, value in {**description.headers, description.auth.name: "{api_key}"}.items():
        key, is_plain = f"headers.{name}", value.isascii() and value.isprintable()
        if not (is_plain and re.fullmatch(r"[\w.\[\]-]+", name, re.ASCII)):
            raise Mistake(key, "a header is plain ASCII.")
        if re.search("auth|key|token|secret", name, re.IGNORECASE) and "{" not in value:
            raise Mistake(key, "a key goes into .dlt/secrets.toml, and [auth] sends it.")
    texts = [*description.headers.values(), description.auth.username]
    _require_known(placeholders(texts), ["api_key", *description.settings], "headers")
    if description.too_old and "{days}" not in description.too_old and not description.history_days:
        raise Mistake("history_days", "too_old needs it.")
    if description.balance:
        _request(description.balance, description.settings, "balance")
    for layout in layouts:
        _endpoint(layout, description, is_in_python=layout.name in in_python)
    if not any(layout.endpoint.lines or layout.endpoint.total for layout in layouts):
        raise Mistake(
            "endpoints", 'none has lines, such as lines = [{ meter = "spend", cost = "{cost}" }].'
        )


def _endpoint(layout: Layout, description: Description, *, is_in_python: bool) -> None:
    endpoint, key = layout.endpoint, f"endpoints.{layout.name}"
    if not NAME.fullmatch(layout.name) or len(layout.provider + layout.name) >= _LONGEST_TABLE_NAME:
        raise Mistake(key, "give it a short name of lower-case letters, digits and underscores.")
    if not is_in_python:
        _listing(endpoint, description, key)
    if layout.is_daily:
        if endpoint.primary_key:
            raise Mistake(
                f"{key}.primary_key", 'days need none. Remove it, or write kind = "events".'
            )
        if not endpoint.time and endpoint.window.max_days != 1:
            raise Mistake(
                f"{key}.time", "name the field with the day, or ask with window.max_days = 1."
            )
    elif not layout.key_paths:
        raise Mistake(
            f"{key}.primary_key",
            'name the field with an event\'s id. If rows have none, write kind = "days".',
        )
    elif not path_of(endpoint.time):
        raise Mistake(f"{key}.time", "name the field that dates a record.")
    if endpoint.cost_scale not in (Decimal(10) ** -n for n in range(11)):
        raise Mistake(
            f"{key}.cost_scale",
            "a cost is multiplied by it, so cents are 0.01. It is 1, 0.1, 0.01 and so on. Price "
            "credits with a rate card.",
        )
    for name in ("product", "subject", "subject_name"):
        _template(getattr(endpoint, name), f"{key}.{name}")
    _field(endpoint.total, f"{key}.total")
    is_field = IN_BRACES.fullmatch(endpoint.currency) and len(choice_of(endpoint.currency)) == 1
    if endpoint.currency and not is_field:
        raise Mistake(
            f"{key}.currency",
            "it is one field in braces. A fixed currency belongs at the top of the file.",
        )
    if not all(map(path_of, [*endpoint.pending, *endpoint.fingerprint])):
        raise Mistake(key, "a field's name is empty.")
    for number, line in enumerate(endpoint.lines, 1):
        _line(line, f"{key}.lines[{number}]")
    charged = [
        (path_of(x.each), choice_of(x.cost))
        for x in endpoint.lines
        if x.cost and not (x.when or x.unless)
    ]
    for each, cost in charged:
        if charged.count((each, cost)) > 1:
            raise Mistake(
                f"{key}.lines",
                f"two lines have the cost {'.'.join(cost[0])}, which would count twice. Leave it "
                "on one.",
            )
    for number, line in enumerate(endpoint.lines, 1):
        if line.each and any(path[:1] == ("record",) for path in choice_of(line.cost)):
            raise Mistake(
                f"{key}.lines[{number}].cost",
                "the record's cost would count once for each item. Make it the endpoint's total.",
            )
    uses = defaultdict(set)
    for field, role in layout.uses:
        uses[field].add("number" if role == "cost" else role)
        if len(uses[field]) > 1:
            raise Mistake(key, f"{field} is used as {' and as '.join(sorted(uses[field]))}.")
    if "cost" in layout.roles.values() and not description.currency:
        raise Mistake(
            "currency", 'costs need one, such as currency = "USD" at the top of the file.'
        )
    if totals := endpoint.totals:
        _listing(totals, description, f"{key}.totals")
        if not totals.compare:
            raise Mistake(
                f"{key}.totals.compare",
                f'write it like {{ cost = "total_cost", {COUNT} = "requests" }}.',
            )
        if not totals.time and window_of(totals) == "none":
            raise Mistake(f"{key}.totals", "it needs a time, or {start} and {end}.")


def _listing(listing: Listing, description: Description, key: str) -> None:
    used = _request(listing, [*description.settings, "start", "end"], key)
    if "end" in used and "start" not in used:
        raise Mistake(key, "it sends {end}, and so needs {start} too.")
    form = listing.window.format
    if form not in TIME_FORMATS and not ("%d" in form and re.search("%[Yy]", form)):
        raise Mistake(
            f"{key}.window.format",
            f"{errors.unknown_name('format', form, TIME_FORMATS)} Or write one such as %Y-%m-%d.",
        )
    if not (paginator := listing.paginator):
        raise Mistake(
            f"{key}.paginator",
            'it is missing. If one reply holds everything, write paginator = "single_page". The '
            f"types: {', '.join(_PAGINATORS)}.",
        )
    _paginator(paginator, listing, f"{key}.paginator")
    if paginator.type == "time":
        if not used >= {"start", "end"}:
            raise Mistake(key, "paging by time needs {start} and {end}.")
        if listing.order == "unknown":
            raise Mistake(f"{key}.order", "paging by time needs it.")
        if not getattr(listing, "primary_key", None):
            raise Mistake(key, "paging by time needs events with a primary_key.")


def _paginator(paginator: Paginator, listing: Listing, key: str) -> None:
    given = {
        name
        for name, value in msgspec.structs.asdict(paginator).items()
        if value or (name == "base_page" and value == 0)
    }
    needs = _PAGINATORS[paginator.type]
    if given.intersection(_LIMIT):
        needs = [*needs, *_PAGINATORS["time"]]
    for group in needs:
        if len(given.intersection(group)) != 1:
            raise Mistake(key, f"it needs {' or '.join(group)}.")
    allowed = {"type", *_SIGNS, *(name for group in needs for name in group)}
    for name in given - allowed - ({"max_limit"} if paginator.type == "time" else set()):
        raise Mistake(f"{key}.{name}", f"the type {paginator.type} has no use for it.")
    for name in given:
        if name.endswith("_body_path") and listing.method != "POST":
            raise Mistake(
                f"{key}.{name}", f"a GET has no body. Write {name.replace('body_path', 'param')}."
            )


def _request(request: Request, known: Collection[str], key: str) -> set[str]:
    if not re.fullmatch(r"/(?!/)[^\s?#]*", request.path):
        raise Mistake(
            f"{key}.path",
            "write what follows base_url, such as /v1/usage. A query goes into params.",
        )
    if request.json and request.method != "POST":
        raise Mistake(f"{key}.json", 'it needs method = "POST".')
    for name, value in request.params.items():
        if isinstance(value, dict):
            raise Mistake(
                f"{key}.params.{name}",
                'a query has no tables. A name with dots goes in quotes: "a.b" = 1.',
            )
    _require_known(used := placeholders([request.path, request.params, request.json]), known, key)
    return used


def _line(line: Line, key: str) -> None:
    for name in ("product", "subject", "subject_name", "meter", "unit"):
        _template(getattr(line, name), f"{key}.{name}")
    for name in ("cost", "list_cost", "quantity"):
        if isinstance(value := getattr(line, name), str):
            _field(value, f"{key}.{name}")
    if line.cost and line.included:
        raise Mistake(
            f"{key}.included",
            "a line with a cost is not included. For spend that is billed elsewhere, write "
            "list_cost.",
        )
    if not (line.cost or line.list_cost or line.quantity or line.included is False):
        raise Mistake(key, "it needs a cost or a quantity.")
    scale = line.quantity_scale
    if not 0 < scale < 10_000 or scale != round(scale, 6):
        raise Mistake(f"{key}.quantity_scale", "it is below 10,000 and has at most six decimals.")
    for name, wanted in (*line.when.items(), *line.unless.items()):
        if not path_of(name) or wanted == []:
            raise Mistake(key, "a condition needs a field and a value.")


def _field(text: str, key: str) -> None:
    if text and (not _FIELD.fullmatch(text) or _ARITHMETIC.search(text.replace("[*]", ""))):
        raise Mistake(
            key,
            "it is one field, such as {cost} or {cost|amount}. For a factor, see cost_scale and "
            "quantity_scale.",
        )


def _template(text: str, key: str) -> None:
    stray_braces = set(IN_BRACES.sub("", text)) & {"{", "}"}
    if stray_braces or not all(map(choice_of, IN_BRACES.findall(text))):
        raise Mistake(key, "a field goes in one pair of braces, as in {model}.")


def _require_known(used: Collection[str], known: Collection[str], key: str) -> None:
    for name in sorted({*used} - {*known}):
        choices = ", ".join(f"{{{valid}}}" for valid in known) or "nothing"
        raise Mistake(
            key,
            f"{{{name}}} is not known. It can send {choices}. For a setting of its own, add "
            f'settings = ["{name}"].',
        )

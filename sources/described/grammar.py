"""The keys of a description. `schema.json` is made from these."""

import json
from decimal import Decimal
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

Scalar = str | bool | int | float
Conditions = dict[str, Scalar | list[Scalar]]


def _(description: str, **limits: Any) -> Meta:
    return Meta(description=description, **limits)


class Section(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Auth(Section, frozen=True, kw_only=True):
    type: Annotated[
        Literal["bearer", "api_key", "http_basic", "none", "plugin"], _("How the key is sent.")
    ]
    name: Annotated[str, _("For api_key: the header or query parameter.")] = "Authorization"
    location: Annotated[Literal["header", "query"], _("For api_key.")] = "header"
    prefix: Annotated[str, _("For api_key: a word before the key, such as Token.")] = ""
    username: Annotated[str, _("For http_basic. Without it, the key is the user's name.")] = ""
    advice: Annotated[str, _("What to tell a user whose key is refused.")] = ""


class Window(Section, frozen=True, kw_only=True):
    format: Annotated[str, _("iso, iso_ms, date, unix, unix_ms, or such as %Y-%m-%d %H:%M:%S.")] = (
        "iso"
    )
    start: Annotated[Literal["included", "excluded", "unknown"], _("Of {start}.")] = "included"
    end: Annotated[Literal["included", "excluded", "unknown"], _("Of {end}.")] = "unknown"
    max_days: Annotated[int, _("The longest window.", ge=1, le=31)] = 31


class Paginator(Section, frozen=True, kw_only=True):
    type: Literal[
        "single_page", "cursor", "page_number", "offset", "json_link", "header_link", "time"
    ]
    cursor_path: Annotated[str, _("Where a reply has the next page's cursor.")] = ""
    cursor_param: Annotated[str, _("The query parameter that takes the cursor.")] = ""
    cursor_body_path: Annotated[str, _("The place in `json` that takes the cursor.")] = ""
    page_param: Annotated[str, _("The query parameter that takes the page's number.")] = ""
    page_body_path: Annotated[str, _("The place in `json` that takes the page's number.")] = ""
    base_page: Annotated[Literal[0, 1] | None, _("The first page's number.")] = None
    offset_param: Annotated[str, _("The query parameter that takes the offset.")] = ""
    offset_body_path: Annotated[str, _("The place in `json` that takes the offset.")] = ""
    next_url_path: Annotated[str, _("Where a reply has the next page's address.")] = ""
    limit: Annotated[int, _("How many records to ask for at a time.", ge=0)] = 0
    limit_param: Annotated[str, _("The query parameter that takes the limit.")] = ""
    limit_body_path: Annotated[str, _("The place in `json` that takes the limit.")] = ""
    max_limit: Annotated[
        int, _("For time: the limit for when many records share a time.", ge=0)
    ] = 0
    has_more_path: Annotated[str, _("Where a reply says whether more pages follow.")] = ""
    total_path: Annotated[str, _("Where a reply has the number of records on all pages.")] = ""
    capped_path: Annotated[str, _("Where a reply says that it or its total is cut off.")] = ""
    first_page: Annotated[dict[str, Any], _("Sent with the first page only.")] = {}


class Request(Section, frozen=True, kw_only=True):
    path: Annotated[str, _("What follows base_url.")] = ""
    method: Literal["GET", "POST"] = "GET"
    params: Annotated[dict[str, Any], _("The query. It may hold {start}, {end} and settings.")] = {}
    json: Annotated[dict[str, Any], _("The body of a POST. It may hold the same.")] = {}


class Listing(Request, frozen=True, kw_only=True):
    window: Window = field(default_factory=Window)
    paginator: Paginator | None = None
    data_selector: Annotated[str, _("Where the records are, such as data or days[*].rows.")] = "$"
    time: Annotated[str, _("The field that dates a record, and that the window filters by.")] = ""
    order: Annotated[Literal["newest_first", "oldest_first", "unknown"], _("Of the records.")] = (
        "unknown"
    )


class Totals(Listing, frozen=True, kw_only=True):
    compare: Annotated[dict[str, str], _("Each field of the records, or count, with the total's.")]
    tolerance: Annotated[Decimal, _("By how much a day may differ.")] = Decimal("1e-12")


class Line(Section, frozen=True, kw_only=True):
    product: Annotated[str, _("In place of the endpoint's.")] = ""
    subject: Annotated[str, _("In place of the endpoint's.")] = ""
    subject_name: Annotated[str, _("In place of the endpoint's.")] = ""
    each: Annotated[str, _("A list in the record, of which each item makes a line.")] = ""
    meter: Annotated[str, _("What is measured. Text, or a field in braces.", min_length=1)]
    quantity: Annotated[str | int, _("A field such as {tokens}, or a whole number.")] = ""
    quantity_scale: Annotated[Decimal, _("Such as 0.001 for milliseconds as seconds.")] = Decimal(1)
    unit: Annotated[str, _("Of the quantity. Text, or a field in braces.")] = "units"
    cost: Annotated[str, _("The field with what the vendor charges.")] = ""
    list_cost: Annotated[str, _("The field with a cost that is billed elsewhere.")] = ""
    included: Annotated[bool | None, _("Whether a line without a cost is paid elsewhere.")] = None
    charge_type: Literal["usage", "purchase", "tax", "credit", "adjustment"] | None = None
    when: Annotated[Conditions, _("Fields that must all have one of these values.")] = {}
    unless: Annotated[Conditions, _("Fields of which none may have one of these values.")] = {}


class Endpoint(Listing, frozen=True, kw_only=True):
    kind: Annotated[Literal["events", "days"], _("Merged by key, or replaced a day at a time.")] = (
        "events"
    )
    primary_key: Annotated[str | list[str], _("The field or fields that identify an event.")] = ""
    keep: Annotated[list[str] | None, _("Only these fields, and those used here, are kept.")] = None
    fingerprint: Annotated[dict[str, str], _("Fields whose values are hashed if they match.")] = {}
    product: Annotated[str, _("Text, or a field such as {model}.")] = ""
    subject: Annotated[str, _("Whom or what it was for, such as {team_id|api_key}.")] = ""
    subject_name: Annotated[str, _("A readable name for the subject.")] = ""
    total: Annotated[str, _("The field with the record's whole cost.")] = ""
    cost_scale: Annotated[Decimal, _("Such as 0.01 for cents.")] = Decimal(1)
    currency: Annotated[str, _("The field with the currency, if that can vary.")] = ""
    pending: Annotated[Conditions, _("Values with which a record's cost is not known yet.")] = {}
    lines: Annotated[list[Line], _("What each record adds to the ledger.")] = []
    totals: Annotated[Totals | None, _("The vendor's own totals, for verify.")] = None


class Balance(Request, frozen=True, kw_only=True):
    amount: Annotated[str, _("Where the reply has the balance.")]
    minus: Annotated[str, _("Where it has an amount to take off that.")] = ""
    scale: Annotated[Decimal, _("Such as 0.01 for cents.")] = Decimal(1)
    unit: Annotated[str, _("Text, or a field in braces. By default, the currency.")] = ""


class Description(Section, frozen=True, kw_only=True):
    """A provider of usage and billing records, for Usagehouse."""

    title: Annotated[str, _("The vendor's name, as reports show it.")] = ""
    base_url: Annotated[str, _("Leave it out if each user has their own.")] = ""
    key_variable: Annotated[str, _("The key's environment variable. By default NAME_API_KEY.")] = ""
    auth: Auth
    headers: Annotated[dict[str, str], _("Sent with every request. Put no key here.")] = {}
    settings: Annotated[list[str], _("Further settings of an account, such as project_id.")] = []
    currency: Annotated[str, _("Of the costs, such as USD.")] = ""
    requests_per_second: Annotated[float, _("To stay under the vendor's limit.", gt=0)] | None = (
        None
    )
    max_concurrency: Annotated[int, _("The most requests at once.", ge=1, le=64)] | None = None
    lookback_days: Annotated[float, _("How far back each sync reads again.", ge=0, le=366)] = 3
    history_days: Annotated[int, _("How long the vendor keeps records.", ge=1)] | None = None
    too_old: Annotated[str, _("Words of its refusal of older ones, with {days} for a number.")] = ""
    ready_after_minutes: (
        Annotated[int, _("A day can be read only this long after its end.", ge=0)] | None
    ) = None
    endpoints: Annotated[dict[str, Endpoint], _("Each is loaded into the table NAME_ENDPOINT.")]
    balance: Balance | None = None


def json_schema() -> str:
    """TOML has no null, and writes a decimal as a number."""
    text = json.dumps(msgspec.json.schema(Description))
    schema = json.loads(text.replace('"type": "string", "format": "decimal"', '"type": "number"'))
    types = schema["$defs"]
    for name, section in (
        ("Description", "auth"),
        ("Endpoint", "paginator"),
        ("Totals", "paginator"),
    ):
        full = {"$ref": f"#/$defs/{section.capitalize()}"}
        short = types[section.capitalize()]["properties"]["type"]
        types[name]["properties"][section] = {"anyOf": [short, full]}
    return (
        json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}, indent=1)
        + "\n"
    )

"""A mistake names the file, the key and the likely fix."""

import json
import re
import tomllib

import jsonschema
import pytest

from tests.support.acme import CURSOR, DESCRIPTION
from tests.support.project import REPOSITORY
from usagehouse.sources import described
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.described.fields import AllowList, path_of
from usagehouse.sources.described.grammar import json_schema
from usagehouse.sources.described.provider import describe

LINE = 'cost = "{cost}" }'


@pytest.mark.parametrize(
    ("right", "wrong", "said"),
    [
        (
            "data_selector",
            "dataselector",
            "endpoints.events.dataselector: there is no such key. Did you mean 'data_selector'?",
        ),
        ("paginator =", "pagination =", "Did you mean 'paginator'?"),
        (
            f"paginator = {CURSOR}",
            "",
            "paginator: it is missing. If one reply holds everything, write paginator = "
            '"single_page"',
        ),
        (
            '"cursor"',
            '"cursors"',
            "paginator.type: Unknown value 'cursors'. Did you mean 'cursor'?",
        ),
        (', cursor_param = "at"', "", "it needs cursor_param or cursor_body_path"),
        ("cursor_param", "cursor_body_path", "a GET has no body. Write cursor_param"),
        (
            'cursor_path = "next"',
            'cursor_path = "next", base_page = 0',
            "base_page: the type cursor has no use",
        ),
        ('auth = "bearer"', "", "auth: it is missing"),
        ('auth = "bearer"', 'auth = "bearer"\napi_key = "x"', "never into a description"),
        ('auth = "bearer"', 'auth = "none"\nheaders = { X-Api-Key = "x" }', "a key goes into"),
        ('currency = "USD"', "", "currency: costs need one"),
        ('time = "', 'history_days = 3\ntime = "', "It belongs at the top of the file"),
        ("lookback_days = 1", 'lookback_days = "1"', "lookback_days: Expected a number, not '1'"),
        ('end = "excluded"', "max_days = 90", "window.max_days: Expected a whole number <= 31"),
        ('end = "excluded"', 'format = "unix_s"', "Did you mean 'unix_ms'?"),
        ("{start}", "{since}", "{since} is not known. It can send {start}, {end}"),
        (
            '"/acme/events"',
            '"https://elsewhere.example/events"',
            "path: write what follows base_url",
        ),
        ('primary_key = "id"', "", 'If rows have none, write kind = "days"'),
        ('"{model}"', '"{{model}}"', "product: a field goes in one pair of braces"),
        ('"{model}"', "{model}", "not valid TOML"),
        ('"{cost}"', '"{cost} / 100"', "lines[1].cost: it is one field"),
        ("lines =", "cost_scale = 100\nlines =", "so cents are 0.01"),
        (LINE, f'{LINE}, {{ meter = "calls", {LINE}', "would count twice"),
        ('"{model}"', '"{tokens}"', "tokens is used as number and as text"),
        ("[endpoints.events]", "[[endpoints]]", "endpoints: Expected a table"),
    ],
)
def test_a_mistake_is_named(right, wrong, said):
    assert right in DESCRIPTION
    with pytest.raises(SettingsError, match=rf"^providers/acme\.toml: .*{re.escape(said)}"):
        describe("acme", DESCRIPTION.replace(right, wrong), "file", where="providers/acme.toml")


def test_the_schema_is_current_and_takes_what_ships():
    text = (described.FOLDER / "schema.json").read_text()
    assert text == json_schema(), "run `make schema`"
    for path in described.FOLDER.rglob("*.toml"):
        jsonschema.validate(tomllib.loads(path.read_text()), json.loads(text))
    with pytest.raises(jsonschema.ValidationError, match="'selector' was unexpected"):
        jsonschema.validate(tomllib.loads(DESCRIPTION.replace("data_sel", "sel")), json.loads(text))


def test_the_manual_has_every_key():
    manual = (REPOSITORY / "docs/describing.md").read_text()
    sections = json.loads(json_schema())["$defs"].values()
    assert [
        k for s in sections for k in s["properties"] if not re.search(rf"\b{k}\b", manual)
    ] == []


def test_a_field_that_is_kept_brings_no_object_with_it():
    kept = AllowList(map(path_of, ["id", "tags", "model", "lines.cost", "extra.*"]))
    record = {
        **{"id": 1, "tags": ["a", {"b": 1}], "model": {"prompt": "x"}, "text": "x"},
        **{"lines": [{"cost": 2, "note": "x"}, "x"], "extra": {"any": {"thing": 3}}},
    }
    assert kept.apply(record) == {
        **{"id": 1, "tags": ["a", {}], "model": {}},
        **{"lines": [{"cost": 2}, None], "extra": {"any": {"thing": 3}}},
    }

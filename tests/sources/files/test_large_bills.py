"""What Arrow reads of a large file is what Python's own library makes of it."""

import csv
import io
import json
import random
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Context, Decimal

import pyarrow as pa
import pytest

from tests.support.reading import parquet, read
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.files import arrow_csv, delimited

PIECES = [*"abcdé한", *"abcdé한", ",", ";", '"', "x\ny"]


@pytest.fixture(params=range(6))
def rng(request, monkeypatch):
    """With blocks so small that many a row and cell lies across two."""
    rng = random.Random(request.param)
    monkeypatch.setattr(delimited, "HEAD_BYTES", 64)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", rng.randrange(30, 600))
    monkeypatch.setattr(arrow_csv, "_CHUNK_BYTES", rng.randrange(50, 200))
    return rng


def written(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([("day", "model", "amount"), *rows])
    return text.getvalue()


def test_blocks_of_any_size_give_the_cells_and_lines_that_were_written(rng):
    rows, line = [], 2
    for n in range(200):
        model = "".join(rng.choices(PIECES, k=3))
        rows.append((date(2026, 3, rng.randrange(1, 29)), model, Decimal(n) / 100, line))
        line += 1 + model.count("\n")
    content = written([row[:3] for row in rows], rng.choice(",;\t"))
    content = content.replace("\r\n", rng.choice(["\r\n", "\n", "\r"]))
    columns = ["ledger_date", "ledger_product", "ledger_cost", "import_line"]

    assert read(content.encode(rng.choice(["utf-8", "utf-16"])), columns) == rows


@pytest.mark.parametrize("strays", [['"stray'], ['"stray', "a", 'a 5" disk']])
def test_a_stray_quote_swallows_no_rows(rng, strays):
    models = [rng.choice(["a", "b", "c", "d", '"two\nlines"']) for _ in range(30)]
    for place in range(0, len(models), 3):
        cells = [*models[:place], *strays, *models[place:], '"last"']
        line = 2 + place + "".join(models[:place]).count("\n")
        content = "day,model,amount\n" + "".join(f"2026-03-01,{cell},1\n" for cell in cells)

        with pytest.raises(SettingsError, match=f"line {line}: a double quote is not closed"):
            read(content)


def test_a_file_that_ends_inside_its_last_quoted_cell_is_refused(rng):
    content = "day,model,amount\n" + '2026-03-01,a,"12"\n' * 40 + '2026-03-01,a,"1\n'

    with pytest.raises(SettingsError, match="line 42: a double quote is not closed"):
        read(content)


def test_floats_keep_the_digits_that_were_printed():
    rng, exact = random.Random(1), Context(prec=100, rounding=ROUND_HALF_UP)
    floats = [rng.uniform(-1, 1) * 10 ** rng.randrange(-24, 15) for _ in range(1000)]
    texts = [rng.choice(["{!r}", "{:.3E}", "{:.16e}", "{:.30f}"]).format(f) for f in floats]
    texts += ["5e-19", "-5e-19", "4.9e-19", "1.0000000005e-19", f"{'9' * 15}.{'9' * 30}"]
    texts += [f"{'9' * 9}.{'9' * 30}", f"{'9' * 15}.{'9' * 30}e-19", "-0e-7"]
    expected = []
    for value in map(Decimal, texts):
        cost, precise = (exact.quantize(value, Decimal(step)) for step in ("1e-18", "1e-28"))
        expected.append((cost, precise if cost != value and -(10**9) < value < 10**9 else None))

    content = written(("2026-03-01", "a", text) for text in texts)

    assert read(content, ["ledger_cost", "ledger_precise_cost"]) == expected


def test_a_time_on_every_row():
    rng, first = random.Random(2), datetime(2026, 3, 1, 1, tzinfo=UTC)
    texts, expected = [], []
    for _ in range(1000):
        at = first + timedelta(seconds=rng.randrange(10**7), milliseconds=rng.choice([0, 250]))
        zone = timezone(timedelta(minutes=rng.choice([0, 0, 540, -210])))
        text = at.astimezone(zone).isoformat(rng.choice("T "))
        text = text.replace("+00:00", rng.choice(["", "Z", "+00", "+0000", " UTC"]))
        texts.append(text.replace("+09:00", rng.choice(["+09", "+0900", "+09:00"])))
        expected.append((at, at, None))
    columns = ["ledger_period_start", "ledger_period_end", "ledger_date"]

    assert read(written((text, "a", 1) for text in texts), columns) == expected
    for wrong in ("2026-02-30 10:00:00", "2026-03-01 24:00:01", "2026-03-01 10:00:00+24:00"):
        with pytest.raises(SettingsError, match=r"line 1002, column day: .* is not a date"):
            read(written((text, "a", 7) for text in [*texts, wrong]))


def test_a_parquet_map_becomes_json(monkeypatch):
    monkeypatch.setattr("usagehouse.sources.files.parquet._CELLS_PER_BATCH", 60)
    tags = [{"team": 'the "A"\\', "한": "a\nb\0"}, None, {}, {"team": None}, {"": ""}] * 2
    maps = pa.array(tags, pa.map_(pa.string(), pa.string()))
    content = parquet(day=["2026-03-01"] * 10, model=["a"] * 10, amount=[1] * 10, tags=maps)

    found = [text and json.loads(text) for (text,) in read(content, ["tags"])]

    assert found == [tag or None for tag in tags]

"""One file's charges, however it was saved."""

import gzip
import io
import logging
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from functools import partial

import openpyxl
import pytest

from tests.support.bills import as_csv, charge
from tests.support.reading import parquet, read
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.files import bill, cells

PLAIN = "day,model,amount\n2026-03-01,Söhne,1200.02\n2026-03-13,b,0.7\n2026-03-13,b,-3\n"
EXPECTED = [
    (date(2026, 3, 1), "Söhne", Decimal("1200.02")),
    (date(2026, 3, 13), "b", Decimal("0.7")),
    (date(2026, 3, 13), "b", Decimal(-3)),
]
GERMAN = "day;model;amount\r\n01.03.2026;Söhne;1.200,02\r\n13.03.2026;b;0,70\r\n13.03.2026;b;-3\r\n"
DRESSED = (
    "Usage for March\n\n Day , Model ,Amount,\n"
    '3/1/2026,Söhne,"$1,200.02",\n,,,\n3/13/2026,b,$0.70,\n"Mar 13, 2026",b,($3.00),\n\n'
    'Total,,"$1,197.72",\n'
)


def workbook(rows):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


DAYS, MODELS, COSTS = map(list, zip(*EXPECTED, strict=True))
SAVED = {
    "plain": PLAIN,
    "no last line end": PLAIN.strip(),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-le"),
    "german cp1252": GERMAN.encode("cp1252"),
    "separator line": f"sep=;\r\n{GERMAN}",
    "old mac": PLAIN.replace("\n", "\r"),
    "title, blanks and total": DRESSED,
    "gzip": gzip.compress(DRESSED.encode("utf-16")),
    "repeated header": PLAIN.replace("\n2026-03-13", "\nday,model,amount\n2026-03-13", 1),
    "dated subtotal": PLAIN + "2026-03-13,Total,1197.72\n",
    "workbook": workbook(
        [["March"], [], ["day", "model", "amount"]]
        + [[day, model, float(cost)] for day, model, cost in EXPECTED]
        + [["Total", None, 1197.72]]
    ),
    "parquet decimals": parquet(day=DAYS, model=MODELS, amount=COSTS),
    "parquet floats": parquet(day=DAYS, model=MODELS, amount=list(map(float, COSTS))),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_bill_reads_the_same_however_it_was_saved(name, caplog):
    assert read(SAVED[name]) == EXPECTED
    assert len(caplog.records) == (name == "german cp1252")


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("1,234,567.5", "1234567.5"),
        ("1 234,5", "1234.5"),
        ("1'234.50", "1234.5"),
        ("12,34,567.25", "1234567.25"),
        ("-$0.70", "-0.7"),
        ("\u22125", "-5"),
        ("5-", "-5"),
        ("1.5E-7", "0.00000015"),
        ("1.234E-5", "0.00001234"),
        ("1,234E-05", "0.00001234"),
        ("0E-18", "0"),
        ("USD 3", "3"),
        ("0.1234567890123456785", "0.123456789012345679"),
        ("999999999999999.000000000000000001", "999999999999999.000000000000000001"),
        ("n/a", None),
    ],
)
def test_numbers(written, value):
    [(_, _, cost)] = read(f"day;model;amount\n2026-03-01;a;{written}\n")

    assert cost == (value and Decimal(value))


@pytest.mark.parametrize(
    ("currency", "written", "value"),
    [
        ("INR", "Rs.50", "50"),
        ("INR", "-Rs.1,20,000.50", "-120000.5"),
        ("INR", "Rs. 500/-", "500"),
        ("IDR", "Rp.5000", "5000"),
        ("DKK", "kr.50", "50"),
        ("DKK", "(50,25 kr.)", "-50.25"),
        ("USD", "$.50", "0.5"),
        ("EUR", "€ 1.200,-", "1200"),
        ("EUR", "50,-- €", "50"),
        ("EUR", "-50,-", "-50"),
        ("EUR", "50,00-", "-50"),
        ("CHF", "CHF 1'200.\u2013", "1200"),
        ("CHF", "Fr. 120.50", "120.5"),
        ("VND", "-1.250.000 VNĐ", "-1250000"),
        ("JPY", "¥1,100,000-", "1100000"),
        ("JPY", "-¥800-", "-800"),
        ("JPY", "800-", "-800"),
        ("KRW", "₩1,250,000-", "1250000"),
        ("USD", "$-.50", "-0.5"),
        ("EUR", "-,5", "-0.5"),
    ],
)
def test_a_signs_point_is_no_decimal_one_and_a_dash_for_cents_no_minus(currency, written, value):
    [(_, _, cost)] = read(f"day;model;amount\n2026-03-01;a;{written}\n", currency=currency)

    assert cost == Decimal(value)


@pytest.mark.parametrize("written", ["INR.500", "CHF -.50", "-,50 €"])
def test_a_point_or_a_dash_that_may_mean_two_things_is_refused(written):
    with pytest.raises(SettingsError, match=f"'{written}' is not a number. Write it like"):
        read(f"day;model;amount\n2026-03-01;a;{written}\n", currency=None)


@pytest.mark.parametrize(("sign", "currency"), [(" ₫", None), ("", "VND"), ("", "IDR")])
def test_commas_between_cells_do_not_make_thousands_of_dong_a_fraction(sign, currency):
    content = f"day,model,amount\n2026-03-01,a,250.000{sign}\n"
    costs = partial(read, columns=["ledger_cost"], currency=currency)

    with pytest.raises(SettingsError, match=r"line 2, .* could be 250\.000 or 250000\. Pass"):
        costs(content)
    assert costs(content, decimal_mark=",") == [(250000,)]
    assert costs(f"{content}2026-03-02,a,0.5\n", currency="VND") == [(250,), (Decimal("0.5"),)]
    assert costs(content.replace(" ₫", ""), currency="USD") == [(250,)]


@pytest.mark.parametrize(
    ("written", "start", "day"),
    [
        ("2026/3/14", "2026-03-14 00:00", "2026-03-14"),
        ("20260314", "2026-03-14 00:00", "2026-03-14"),
        ("14 March 2026", "2026-03-14 00:00", "2026-03-14"),
        ("14-Mar-26", "2026-03-14 00:00", "2026-03-14"),
        ("2026년 3월 14일", "2026-03-14 00:00", "2026-03-14"),
        ("2026-03", "2026-03-01 00:00", "2026-03-01"),
        ("3/14/2026 1:05 PM", "2026-03-14 13:05", None),
        ("2026-03-14T02:00:00+09:00", "2026-03-13 17:00", None),
        ("2026-03-14 02:00:00 UTC", "2026-03-14 02:00", None),
        ("1773453600", "2026-03-14 02:00", None),
    ],
)
def test_dates(written, start, day):
    found = read(f"day;model;amount\n{written};a;1\n", ["ledger_period_start", "ledger_date"])

    assert found == [(datetime.fromisoformat(f"{start}Z"), day and date.fromisoformat(day))]


HEAD = "day;model;amount\n2026-03-01;a;1\n"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (HEAD + "2026-03-01;a;1,200\n", "line 3, column amount: '1,200' could be 1.200 or 1200"),
        (HEAD + "03/04/2026;a;1\n", "line 3, column day: '03/04/2026' could be 2026-03-04 or"),
        (HEAD + "2026-02-30;a;7\n", "line 3, column day: '2026-02-30' is not a date"),
        (HEAD + ";a;7\n", "line 3, column day: it is empty"),
        (HEAD + "2026-03-01;a;free\n", "line 3, column amount: 'free' is not a number"),
        (HEAD + "2026-03-01;a;€4\n", "line 3, column amount: '€4' is not in USD"),
        (HEAD + "2026-03-01;a;1e15\n", "line 3, column amount: '1e15' is past the limit"),
        (HEAD + "2026-03-01;a;b;1\n", "line 3: more cells than columns"),
        (HEAD + '2026-03-01;"a;1\n2026-03-01;a;1\n', "line 3: a double quote is not closed"),
        (HEAD + "2026-03-01;a", "line 3: the file ends in the middle of a row"),
        (HEAD.replace(";a;", ";é;").encode() + b"2026-03-01;\xe9;1\n", "line 3: not valid UTF-8"),
        (gzip.compress(PLAIN.encode())[:-9], "is damaged or cut short"),
        (SAVED["workbook"][:900], "is not a readable workbook"),
        (SAVED["parquet floats"][:-9], "is not readable Parquet"),
        (b"%PDF-1.7", "is a PDF"),
        ("", "is empty"),
        ("day;model;amout\n", "Did you mean 'amout'"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "bytes",
)
def test_what_is_in_doubt_is_refused_with_its_place(content, complaint):
    with pytest.raises(SettingsError, match=f"^bill.*{re.escape(complaint)}"):
        read(content)


def test_the_user_can_settle_what_is_ambiguous():
    content = "day;model;amount\n03/04/2026;a;1,200\n"

    assert read(content, decimal_mark=",", date_order="dmy") == [
        (date(2026, 4, 3), "a", Decimal("1.2"))
    ]
    assert read(content, decimal_mark=".", date_order="mdy") == [(date(2026, 3, 4), "a", 1200)]


@pytest.mark.parametrize("form", ["%y.%m.%d", "%y/%m/%d", "%y. %m. %d. %H:%M", "%y-%m-%d"])
def test_a_short_year_that_comes_first_does_not_scatter_a_month_over_decades(form):
    days = [datetime(2026, 3, day, tzinfo=UTC) for day in (25, 26, 14, 1, 31)]
    content = "day;model;amount\n" + "".join(f"{day:{form}};a;1\n" for day in days)

    with pytest.raises(SettingsError, match=r"line \d, column day: .*(dmy or ymd|not a date)"):
        read(content)
    assert read(content, ["ledger_period_start"], date_order="ymd") == [(day,) for day in days]


def test_a_short_year_comes_last_unless_that_is_before_2020_and_it_could_be_first():
    content = "day;model;amount\n26.03.25;a;1\n01.03.26;a;1\n19.03.19;a;1\n"
    days = [(date(2025, 3, 26),), (date(2026, 3, 1),), (date(2019, 3, 19),)]
    assert read(content, ["ledger_date"]) == days

    content += "26.03.19;a;1\n"
    with pytest.raises(SettingsError, match=r"'26\.03\.19' could be 2019-03-26 or 2026-03-19"):
        read(content)
    assert read(content, ["ledger_date"], date_order="dmy") == [*days, (date(2019, 3, 26),)]


def test_a_short_year_years_ahead_may_be_a_day_and_a_given_order_settles_dashes(monkeypatch):
    monkeypatch.setattr(cells, "now", lambda: datetime(2026, 4, 2, tzinfo=UTC))
    with pytest.raises(SettingsError, match="could be 2026-01-30 or 2030-01-26"):
        read("day;model;amount\n26/01/30;a;1\n")
    assert read("day;model;amount\n31.12.28;a;1\n")[0][0] == date(2028, 12, 31)
    assert read("day;model;amount\n05-03-26;a;1\n", date_order="dmy")[0][0] == date(2026, 3, 5)


@pytest.mark.parametrize("named", [{"product": "model"}, {}], ids=["mapped", "not mapped"])
@pytest.mark.parametrize(
    ("rows", "costs", "warns"),
    [
        ("a;120 b;80 Summe;200 a;5 Total:;5", [120, 80, 5], False),
        ("a;120 b;80 Total;238", [120, 80, 238], True),
        ("total;7 total;7 total;14", [7, 7, 14], False),
    ],
)
def test_a_dated_total_is_found_in_any_column(named, rows, costs, warns, caplog):
    content = "day;model;amount\n" + "".join(f"2026-03-31;{row}\n" for row in rows.split())
    mapped = {"period_start": "day", "cost": "amount"} | named

    assert read(content, ["ledger_cost"], map=mapped) == [(cost,) for cost in costs]
    assert ("line 4: it looks like a total" in caplog.text) == warns


def test_a_column_that_calls_every_charge_a_sum_hides_no_total_and_drops_no_charge():
    rows = ["a;sum;0", "a;sum;7", "b;sum;7", "Total;sum;14"]
    content = "day;model;method;amount\n" + "".join(f"2026-03-31;{row}\n" for row in rows)

    assert read(content, ["ledger_cost"]) == [(0,), (7,), (7,)]


def test_a_total_row_that_does_not_tie_is_reported(caplog):
    with caplog.at_level(logging.WARNING):
        assert read(PLAIN + "Total,,1300\n") == EXPECTED

    assert (
        "line 5: the total row says 1300, but the file's charges add up to 1197.72" in caplog.text
    )


def test_only_an_unquoted_null_is_null_and_a_tag_can_be_the_subject():
    rows = [charge("2026-03-01", "1", ServiceName=name, Tags='{"team": "red"}') for name in "ABC"]
    content = as_csv(rows).replace(",A,", ",NULL,").replace(",B,", ',"NULL",')
    content = content.replace(",C,", ", NULL,")
    columns = ["provider", "ledger_product", "ledger_subject", "ledger_recorded_at"]

    found = read(content, columns, provider=None, map={"subject": "Tags.team"})

    start = datetime(2026, 3, 1, tzinfo=UTC)
    assert found == [("aws", product, "red", start) for product in (None, "NULL", None)]


@pytest.mark.parametrize("saved", ["1.23457E+11", "1,23457E+11", "123456789012.0"])
def test_an_account_id_that_became_a_float_needs_a_name(saved):
    content = as_csv([charge("2026-03-01", "1", BillingAccountId=saved)])

    with pytest.raises(SettingsError, match=r"line 2.*saved as a number.*--account"):
        read(content, map={})
    assert read(content, ["account"], map={}, account="main") == [("main",)]


def test_limits(monkeypatch):
    with pytest.raises(SettingsError, match="limit of 4 MB"):
        read(gzip.compress(b"a" * 10**7))
    with pytest.raises(SettingsError, match="limit of 500 columns"):
        read("day,model,amount" + ",x" * 500 + "\n")
    monkeypatch.setattr(bill, "BILL_LIMIT_MB", 1)
    large = (PLAIN + "2026-03-13,b,1\n" * 100_000).encode()
    for content in (large, gzip.compress(large)):
        with pytest.raises(SettingsError, match="limit of 1 MB"):
            read(content)

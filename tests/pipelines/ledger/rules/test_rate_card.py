import csv
from datetime import date
from decimal import Decimal
from fractions import Fraction

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.project import midnight
from usagehouse.pipelines.ledger.rules.rate_card import read_rate_card
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.registry import BUILT_IN

HEADER = "provider,meter,product,price,per,unit,currency,valid_from"
CLEAN = f"""{HEADER}
supertone,generated_audio,café,0.125,,minute,EUR,2026-03-15
iqra,llm_tokens,,1250.5,1000000,tokens,USD,
"""
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
MEANT = {
    ("supertone", "generated_audio", "café", Fraction(1, 480), "EUR", date(2026, 3, 15)),
    ("iqra", "llm_tokens", None, Fraction("0.0012505"), "USD", date(1970, 1, 1)),
}


@pytest.fixture
def read(project):
    def rates(content):
        return {
            (
                r.provider,
                r.meter,
                r.product,
                Fraction(r.numerator, r.denominator),
                r.currency,
                r.valid_from,
            )
            for r in read_rate_card(project.write("rates.csv", content), BUILT_IN)
        }

    return rates


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", " | "),
        CLEAN.upper(),
        CLEAN.replace("valid_from", "Valid From").replace("\n", ",,\n"),
        CLEAN.replace("valid_from", "valid_from,note").replace(
            "USD,", 'USD,,"see, e.g.\nthe quote"'
        ),
        f"Prices 2026,,,,,,,\n,,,,,,,\n\n{CLEAN}\n,,,,,,,\n# the end",
        CLEAN.replace("0.125", '"0,125"').replace("1250.5", '"1250,5"'),
        CLEAN.replace("1250.5,1000000", '"$1,250.50","1,000,000"').replace("0.125", "1.25E-01"),
        CLEAN.replace("0.125,,minute", "7.5,1,Hours").replace("tokens,USD", "token,usd"),
        CLEAN.replace("0.125,,minute", "0.0625,30,s"),
        CLEAN.replace("2026-03-15", "3/15/2026"),
        CLEAN.replace("2026-03-15", "15-Mar-26"),
        CLEAN.replace("2026-03-15", "2026/3/15 00:00:00"),
        f"sep=;\n{EUROPEAN}",
        EUROPEAN.replace("2026-03-15", "15.03.2026").replace("0,125", "0,125\u00a0€"),
        EUROPEAN.replace("1250,5;1000000", "1,2505;1.000"),
        EUROPEAN.replace("1250,5;1000000", "1.250,5;1\u202f000\u202f000"),
    ],
)
def test_however_it_was_saved_it_means_the_same(read, content):
    assert read(content) == MEANT


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("1250.5", '"1,250"', "line 3, column price: '1,250' could be 1.250 or 1250"),
        ("1000000", "1.000", "line 3, column per: '1.000' could be"),
        ("1000000", "0", "line 3, column per: it must be more than zero"),
        ("1250.5", "-1", "line 3, column price: '-1' is not a number"),
        ("1250.5", "€3", "line 3, column price: '€3' is not a number"),
        ("1250.5", "CA$3", "line 3, column price: 'CA$3' is not a number"),
        ("1250.5", "USD.5", "line 3, column price: 'USD.5' is not a number"),
        ("1250.5", "", "line 3, column price: it is empty"),
        ("1250.5", "0.00166666666666667", "too many digits"),
        ("0.125", "0,125", "line 2: more cells than columns"),
        (
            "2026-03-15",
            "03/04/2026",
            "line 2, column valid_from: '03/04/2026' could be 2026-03-04 or",
        ),
        ("2026-03-15", "26.03.15", "'26.03.15' could be 2015-03-26 or 2026-03-15"),
        ("2026-03-15", "46096", "line 2, column valid_from: '46096' is not a date"),
        ("supertone", "supertone ai", "line 2, column provider. Did you mean 'supertone'?"),
        ("llm_tokens", "llm_token", "line 3, column meter. Did you mean 'llm_tokens'?"),
        ("minute", "tokens", "line 2, column unit: generated_audio is measured in seconds"),
        ("EUR", "EURO", "line 2, column currency"),
        ("valid_from", "valid_form", "Did you mean 'valid_from'?"),
        (",unit,", ",remark,", "lacks the column unit"),
        ("USD,\n", "USD,\n\nIQRA,llm_tokens,,1,1,token,USD,\n", "line 3 and line 5 both price"),
        ("llm_tokens", "llm\0tokens", "line 3: a NUL character"),
        (CLEAN, "", "is empty"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, right, wrong, message):
    with pytest.raises(SettingsError) as raised:
        read(CLEAN.replace(right, wrong))

    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("price", "currency"),
    [("US$2", "USD"), ("$2", "AUD"), ("A$2", "aud"), ("2 zł", "PLN"), ("kr.2", "DKK")],
)
def test_a_price_may_have_any_sign_of_its_currency(read, price, currency):
    [rate] = read(f"{HEADER}\niqra,llm_tokens,,{price},,token,{currency},")

    assert rate[3:5] == (2, currency.upper())


def test_commas_between_cells_do_not_make_a_price_in_rupiah_a_fraction(read):
    with pytest.raises(SettingsError, match=r"'1\.500' could be 1\.500 or 1500"):
        read(f"{HEADER}\niqra,llm_tokens,,1.500,,token,IDR,")


def test_a_price_may_be_in_a_currency_whose_rate_the_user_gives(project, case):
    case("supertone").add(midnight(3), minutes_used=8)
    project.write("rates.csv", f"{HEADER}\nsupertone,generated_audio,,500 ₫,,minute,VND,")
    assert "[usagehouse.units_per_usd]" in project.run("sync", code=2).stderr

    for units, dollars in ((25000, "0.16"), (20000, "0.2")):
        project.set("usagehouse.units_per_usd", VND=units)
        project.sync()
        costs = project.query("SELECT cost, currency, reporting_cost FROM daily_usage")
        assert costs == [(4000, "VND", Decimal(dollars))]


def test_a_workbook_reads_as_its_csv_does(read, tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(CLEAN.splitlines()):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")

    assert read((tmp_path / "book.xlsx").read_bytes()) == read(CLEAN)


@given(st.dictionaries(st.integers(1, 9), st.none() | st.integers(0, 9), min_size=1))
def test_on_each_day_the_latest_row_to_begin_that_has_not_ended_holds(tmp_path_factory, lengths):
    """Each row's price is the day on which it begins."""
    ends = {start: 31 if days is None else start + days for start, days in lengths.items()}
    rows = (
        f"iqra,llm_tokens,{n},token,USD,2026-03-0{n},2026-03-{end:02}" for n, end in ends.items()
    )
    card = tmp_path_factory.getbasetemp() / "timeline.csv"
    card.write_text("\n".join(["provider,meter,price,unit,currency,valid_from,valid_to", *rows]))
    rates = read_rate_card(card, BUILT_IN)

    for day in range(1, 22):
        found = [r.numerator for r in rates if r.valid_from <= date(2026, 3, day) < r.valid_until]
        assert found == sorted(start for start, end in ends.items() if start <= day <= end)[-1:]

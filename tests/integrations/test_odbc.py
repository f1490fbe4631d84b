"""The three models through PostgreSQL's ODBC driver, set up with the text of the docs."""

import pickle
import re
import subprocess
from datetime import date, datetime
from decimal import Decimal
from urllib.parse import urlsplit

import psycopg2
import pytest

from tests.support.bills import import_rows
from tests.support.cases import Soniox
from tests.support.destinations import PostgresProject
from tests.support.project import REPOSITORY, ago

READER = [REPOSITORY / ".venv-odbc/bin/python", REPOSITORY / "tests/integrations/odbc_reader.py"]
MODELS = ("usage_records", "daily_usage", "monthly_spend")
CUSTOMER = "Žluťoučký 고객 🦆"
LONG = "é" * 300

# In the order of their products. The server is in Auckland, where the first is already in March.
TIMES = ("2024-02-29T23:59:59.999999", "2024-03-01T00:00:00", "2024-03-31T01:30:00.000001")
DAYS = (date(2024, 2, 29), date(2024, 3, 1), date(2024, 3, 31))
MONTHS = (date(2024, 2, 1), date(2024, 3, 1), date(2024, 3, 1))
SUBJECTS = ("acme", LONG, "other")
COSTS = ("987654321.1234567890123456789012345678", "0.0000000000000000000000000001", "-0.00004")
AT_18_DECIMALS = ("987654321.123456789012345679", "0", "-0.00004")
QUANTITIES = ("123456789012345.123456789012345678", "0.000000000000000001", None)


def decimals(texts):
    return [text and Decimal(text) for text in texts]


def documented(page, start):
    text = (REPOSITORY / "docs" / page).read_text("utf-8")
    [block] = re.findall(rf"```text\n({start}.*?)\n```", text, re.DOTALL)
    return block


@pytest.fixture(scope="session")
def analyst(postgres):
    connection = psycopg2.connect(f"{postgres}/postgres")
    with connection, connection.cursor() as cursor:
        cursor.execute("CREATE ROLE analyst LOGIN PASSWORD 'password'")
    connection.close()


@pytest.fixture
def project(tmp_path, monkeypatch, postgres, analyst):
    project = PostgresProject(tmp_path, monkeypatch, postgres)
    project.write("customers.csv", f"provider,subject,customer\n,acme,{CUSTOMER}\n")
    names = ("period_start", "product", "subject", "cost", "quantity")
    cells = zip((f"{time}Z" for time in TIMES), "abc", SUBJECTS, COSTS, QUANTITIES, strict=True)
    rows = [dict(zip(names, row, strict=True)) for row in cells]
    mapped = [f"--map={name}={name}" for name in names]
    import_rows(project, rows, "--provider", "llm", "--currency", "USD", *mapped)
    project.execute(documented("destinations.md", "GRANT USAGE"))
    return project


def connection_string(project):
    url = urlsplit(project.url)
    here = f"Server=127.0.0.1;Port={url.port};Database={url.path[1:]}"
    return re.sub("Server=.*Database=analytics", here, documented("bi.md", "Driver="))


def ask(connection, binding, question):
    done = subprocess.run([*READER, binding, connection, question], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def read(connection, model):
    """Every column, by name."""
    query = f"SELECT * FROM usage.{model} ORDER BY product"
    columns = zip(*ask(connection, "rows", query), strict=True)
    return dict(zip(ask(connection, "columns", query), map(list, columns), strict=True))


def test_decimals_dates_and_text_arrive_whole(project):
    records, days, months = (read(connection_string(project), model) for model in MODELS)

    for model in (records, days, months):
        assert model["cost"] == decimals(COSTS)
        assert model["reporting_cost"] == decimals(AT_18_DECIMALS)
        assert model["subject"] == list(SUBJECTS)
        assert model["customer"] == [CUSTOMER, None, None]
    assert records["quantity"] == days["quantity"] == decimals(QUANTITIES)
    assert records["usage_date"] == days["usage_date"] == list(DAYS)
    assert months["usage_month"] == list(MONTHS)
    assert records["period_start"] == list(map(datetime.fromisoformat, TIMES))


def test_a_table_picker_finds_the_models_and_their_types(project):
    catalog = ask(connection_string(project), "catalog", "usage")

    for model in MODELS:
        assert catalog[model]["cost"] == ("numeric", 38, 28)
        assert catalog[model]["reporting_cost"] == ("numeric", 38, 18)
    assert catalog["daily_usage"]["usage_date"][0] == "date"
    assert catalog["daily_usage"]["subject"][:2] == ("varchar", 255)


def test_the_numeric_struct_has_every_digit_and_a_float_has_fifteen(project):
    connection = connection_string(project)

    for model in MODELS:
        for column, expected in (("cost", COSTS), ("reporting_cost", AT_18_DECIMALS)):
            query = f"SELECT {column} FROM usage.{model} ORDER BY product"
            assert ask(connection, "numeric", query) == decimals(expected)
            floats = pytest.approx(list(map(float, expected)), rel=1e-15, abs=0)
            assert ask(connection, "double", query) == floats


def test_without_the_setting_times_are_the_servers_and_dates_stay(project):
    records = read(connection_string(project).split(";ConnSettings")[0], "usage_records")

    assert records["period_start"][0].isoformat() == "2024-03-01T12:59:59.999999"
    assert records["usage_date"] == list(DAYS)


def test_the_narrow_view_has_28_digits_and_survives_a_sync(project, simulator):
    project.execute(documented("bi.md", "CREATE VIEW usage.daily_usage_narrow"))
    account = Soniox(simulator, project)
    account.configure()
    account.add(ago(days=1), cost_usd="12.000000000000000001")
    project.sync()
    connection = connection_string(project)

    described = ask(connection, "columns", "SELECT * FROM usage.daily_usage_narrow")
    assert {digits for kind, digits, _ in described.values() if kind is Decimal} == {28}
    view = read(connection, "daily_usage_narrow")
    assert view["reporting_cost"][:3] == decimals(AT_18_DECIMALS)
    assert view["quantity"][:3] == decimals(("123456789012345.1234567890", "0", None))
    assert sum(view["reporting_cost"][3:]) == Decimal("12.000000000000000001")

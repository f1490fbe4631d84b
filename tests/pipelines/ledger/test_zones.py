from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa
import pytest

from usagehouse.pipelines.ledger.render import Renderer
from usagehouse.pipelines.warehouse.dialect import DUCKDB
from usagehouse.pipelines.warehouse.statement import Quoting

ZONES = ["CET", "EST", "Asia/Kathmandu", "America/Havana", "Africa/Casablanca", "Pacific/Apia"]


@pytest.mark.parametrize("name", ZONES)
def test_days_and_midnights_are_pythons(name):
    zone, start = ZoneInfo(name), datetime(2011, 1, 1, tzinfo=UTC)
    moments = [start + n * timedelta(minutes=469) for n in range(20_000)]
    query = "SELECT d, local_midnight(d) AS began FROM (SELECT local_date(m) AS d FROM moments)"
    engine = duckdb.connect()
    engine.execute("SET TimeZone = 'UTC'")
    engine.register("moments", pa.table({"m": moments}))

    found = engine.sql(Quoting(DUCKDB).text(Renderer(name).query(query))).to_arrow_table()

    days = [moment.astimezone(zone).date() for moment in moments]
    assert found["d"].to_pylist() == days
    assert found["began"].to_pylist() == [
        datetime.combine(day, time(), zone).astimezone(UTC) for day in days
    ]

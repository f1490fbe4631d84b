import duckdb
import pytest

from usagehouse.pipelines.warehouse import local_duckdb


@pytest.mark.parametrize(
    ("columns", "writes", "megabytes", "threads"),
    [(66, True, None, 2), (66, False, None, 4), (40, True, None, 4), (66, True, 2000, 4)],
)
def test_writing_beside_a_wide_table_takes_two_threads_unless_a_limit_is_set(
    monkeypatch, columns, writes, megabytes, threads
):
    monkeypatch.setattr(local_duckdb, "THREADS", 4)
    connection = duckdb.connect()
    connection.execute(f"CREATE TABLE bill ({', '.join(f'c{n} TEXT' for n in range(columns))})")

    with local_duckdb.memory_limited(connection, megabytes, writes=writes):
        assert connection.sql("SELECT current_setting('threads')").fetchall() == [(threads,)]

"""A user's folder, and the command run in it."""

import json
import subprocess
import sys
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

import duckdb
from click.testing import CliRunner

from usagehouse.pipelines.cli import main

REPOSITORY = Path(__file__).parents[2]
_ENGINE = duckdb.connect()  # starting one takes longer than most queries


def ago(**length):
    return datetime.now(UTC) - timedelta(**length)


def midnight(days_ago):
    return ago(days=days_ago).replace(hour=0, minute=0, second=0, microsecond=0)


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


class Project:
    has_views = True

    def __init__(self, folder, monkeypatch):
        self.folder = folder
        self.database = folder / "usagehouse.duckdb"
        self.monkeypatch = monkeypatch

    def move_to(self, folder):
        self.folder, self.database = folder, folder / self.database.name
        self.monkeypatch.chdir(folder)

    def set(self, section, **values):
        for key, value in values.items():
            self.monkeypatch.setenv(f"{section.replace('.', '__')}__{key}".upper(), str(value))

    def unset(self, section, *keys):
        for key in keys:
            self.monkeypatch.delenv(f"{section.replace('.', '__')}__{key}".upper(), raising=False)

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def run(self, *arguments, code=0, typed=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), typed, catch_exceptions=False)
        assert code is None or result.exit_code in (code if isinstance(code, tuple) else [code]), (
            result.output
        )
        assert "Traceback" not in result.output
        assert "Unexpected" not in result.output, result.output
        return result

    def json(self, *arguments, code=0):
        return json.loads(self.run(*arguments, "--json", code=code).stdout, parse_float=Decimal)

    def sync(self, *arguments, code=0):
        """The accounts' results, by name."""
        accounts = self.json("sync", *arguments, code=code)["accounts"]
        return {f"{a['provider']}/{a['account']}": a for a in accounts}

    def spawn(self, *arguments, **options):
        command = [sys.executable, "-m", "usagehouse", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, text=True, **(pipes | options))

    def query(self, sql, *parameters):
        with self._connect(sql, read_only=True) as connection:
            return connection.execute(sql, parameters).fetchall()

    def rows(self, sql, *parameters):
        with self._connect(sql, read_only=True) as connection:
            return connection.sql(sql, params=parameters).to_arrow_table().to_pylist()

    def value(self, sql, *parameters):
        [(value,)] = self.query(sql, *parameters)
        return value

    def execute(self, sql):
        with self._connect(sql, read_only=False) as connection:
            connection.execute(sql)

    def drop(self, table):
        self.execute(f"DROP TABLE {table}")

    def delete(self, table, condition):
        self.execute(f"DELETE FROM {table} WHERE {condition}")

    def cursors(self):
        rows = self.query("SELECT feed, account, read_until FROM sync_cursors")
        return {(feed, account): read_until for feed, account, read_until in rows}

    @contextmanager
    def _connect(self, sql, read_only):
        mode = "(READ_ONLY)" if read_only else ""
        path = str(self.database).replace("'", "''")
        _ENGINE.execute(f"ATTACH '{path}' AS w {mode}")
        try:
            with _ENGINE.cursor() as connection:
                connection.execute("USE w.usage; SET TimeZone = 'UTC'")
                yield connection
        finally:
            _ENGINE.execute("DETACH w")

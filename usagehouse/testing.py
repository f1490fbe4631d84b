"""The tests that every provider must pass, for a plugin's or a description's own test suite.

docs/plugins.md shows how to use them. They need pytest.
"""

import os
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any, ClassVar, Protocol

import duckdb
import pytest

from ._api import sync

__all__ = ["ProviderSuite"]

_HISTORY = timedelta(days=70)


class Vendor(Protocol):
    """A stand-in for the vendor's API, on this machine."""

    settings: dict[str, str]
    """An account's, with `base_url` and `api_key`."""

    def add(self, at: datetime) -> Decimal:
        """Bills one event, and returns its cost."""

    def forget_before(self, moment: datetime) -> None: ...


class _Run:
    def __init__(self, provider: str, vendor: Vendor) -> None:
        self.provider, self.vendor = provider, vendor
        self.billed: list[tuple[datetime, Decimal]] = []
        self.today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)

    def add(self, *moments: datetime) -> None:
        self.billed += ((at, self.vendor.add(at)) for at in moments)

    def sync(self, **options: Any) -> int:
        result = sync(self.provider, **options)
        result.raise_on_failure()
        return sum(account.rows_added for account in result.accounts)

    def assert_exact(self) -> None:
        expected: dict[date, Decimal] = Counter()  # type: ignore[assignment]
        for at, cost in self.billed:
            expected[at.date()] += cost
        query = "SELECT usage_date, sum(cost) FROM usage.daily_usage GROUP BY 1"
        with duckdb.connect("usagehouse.duckdb", read_only=True) as warehouse:
            found = dict(warehouse.execute(query).fetchall())
        assert found == expected, f"The ledger has {found}, and the vendor billed {expected}."


class ProviderSuite:
    """Subclass it with `provider`, and a fixture `vendor` that gives a new `Vendor`."""

    provider: ClassVar[str]
    page_size: ClassVar[int] = 100
    description: ClassVar[Path | None] = None
    """The file, if the provider is no installed plugin."""

    @pytest.fixture
    def run(self, vendor: Vendor, tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> _Run:
        """In an empty project, with none of the developer's own settings."""
        if self.description:
            (tmp_path / "providers").mkdir()
            (tmp_path / f"providers/{self.provider}.toml").write_bytes(
                self.description.read_bytes()
            )
        for name in [
            n for n in os.environ if n.startswith(("SOURCES__", "USAGEHOUSE__", "DESTINATION__"))
        ]:
            monkeypatch.delenv(name)
        monkeypatch.setenv("HOME", str(tmp_path))
        monkeypatch.chdir(tmp_path)
        run = _Run(self.provider, vendor)
        for key, value in {"start_date": (run.today - _HISTORY).date(), **vendor.settings}.items():
            monkeypatch.setenv(f"SOURCES__{self.provider}__{key}".upper(), str(value))
        return run

    def test_a_first_load_a_repeat_and_late_rows(self, run: _Run) -> None:
        run.add(*(run.today - timedelta(hours=41 * n + 7) for n in range(40)))
        assert run.sync() > 0
        assert run.sync() == 0
        run.assert_exact()
        run.add(datetime.now(UTC) - timedelta(minutes=50))
        run.sync()
        run.assert_exact()

    def test_more_rows_than_two_pages_hold_may_share_a_time(self, run: _Run) -> None:
        run.add(*[run.today - timedelta(hours=5)] * (2 * self.page_size + 1))
        run.sync()
        run.assert_exact()

    def test_rows_on_the_edges_of_windows_load_once(self, run: _Run) -> None:
        for days in (1, 30, 31, 60, 62):
            edge = run.today - _HISTORY + timedelta(days=days)
            run.add(*(edge + timedelta(milliseconds=n) for n in (-1, 0, 1)))
        run.sync()
        run.assert_exact()

    def test_a_backfill_hides_no_history_and_finds_old_rows(self, run: _Run) -> None:
        run.add(run.today - timedelta(days=50), run.today - timedelta(days=2))
        run.sync(since=run.today - timedelta(days=5))
        run.sync()
        run.add(old := run.today - timedelta(days=40))
        run.sync(since=old, until=old + timedelta(days=1))
        run.assert_exact()

    def test_history_stays_when_the_vendor_forgets_it(self, run: _Run) -> None:
        run.add(*(run.today - timedelta(days=days) for days in (60, 30, 2)))
        run.sync()
        run.vendor.forget_before(run.today - timedelta(days=10))
        run.sync(since=run.today - _HISTORY)
        run.assert_exact()

    def test_a_refused_key_fails_the_account_and_is_not_shown(
        self, run: _Run, monkeypatch: pytest.MonkeyPatch
    ) -> None:
        monkeypatch.setenv(f"SOURCES__{self.provider}__API_KEY".upper(), "not-the-right-key")
        [account] = sync(self.provider).accounts
        assert account.status == "failed"
        assert "not-the-right-key" not in str(account.error)

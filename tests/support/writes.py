"""What commands load and rebuild."""

from collections import defaultdict
from datetime import timedelta

from usagehouse.pipelines.ledger.building.builder import Builder
from usagehouse.pipelines.warehouse.loader import Loader


class Writes:
    def __init__(self, monkeypatch):
        self.clear()

        def load(loader, changes, real=Loader.load):
            self.tables |= {table.name for table in changes}
            real(loader, changes)

        def rebuild(builder, stale, rows_by_day, real=Builder.rebuild):
            count = 0 if stale.is_all_time else (stale.last - stale.first).days + 1
            self.days[stale.provider] |= {stale.first + timedelta(n) for n in range(count)} or {
                "all"
            }
            real(builder, stale, rows_by_day)

        monkeypatch.setattr(Loader, "load", load)
        monkeypatch.setattr(Builder, "rebuild", rebuild)

    def clear(self):
        self.tables, self.days = set(), defaultdict(set)

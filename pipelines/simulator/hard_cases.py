"""A small history with all that an engine is likely to get wrong."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from ...sources.common.core.account import Account
from ...sources.common.core.errors import Stopped
from ...sources.common.core.times import DAY, HOUR, floor, iso, now
from ...sources.common.interface.account_settings import make_account
from ...sources.files.layouts import BillOptions
from ...sources.registry import BUILT_IN
from ..imports.run import import_files
from ..ledger.settings import LedgerSettings, rule_files_in
from ..ledger.tags import tags_from
from ..results import SyncResult
from ..sync.run import run_sync
from ..sync.settings import ReconcileSettings
from ..warehouse import Warehouse
from .simulator import Simulator

DAYS = 5
AWKWARD = 'O\'Neil; 100%s \\ "Söhne" 이름'
_RATES = """\
provider,meter,product,price,per,unit,currency,valid_from,from_quantity
supertone,generated_audio,,0.10,,minute,USD,,
supertone,generated_audio,sona_speech_2,7,3,hours,GBP,2020-01-01,
phonexia,processed_audio,,1.10,,hour,EUR,,
iqra,call_time,,0.001,,second,USD,,
iqra,call_time,,2,3,hours,USD,,0.05
"""
_RULES = "provider,subject,customer\nsoniox,hard/*,$1\n,acme-*,Acme\nopenai,,Everyone\n"
_CONTRACTS = "provider,kind,amount,currency\nsybilion,fee,7,GBP\ntwilio,discount,3,\n"
_ALLOCATIONS = "provider,split_by\nbill,calls/seconds\nsybilion,even\n,cost\n"
# Engines sort these names unalike, and the order decides who gets a last digit.
_CALLS = r'''day,customer,seconds,paid,tags
2026-03-29,a,1,1,"{""TEAM"": ""S\u00f6hne \""1\""""}"
2026-03-29,B,1,2,
2026-03-29,Ä,1,,"{""team"": 7}"
2026-03-30,B,-1,,
'''
_OF_CALLS = BillOptions(
    "calls",
    currency="XTS",
    map={"period_start": "day", "customer": "customer", "quantity": "seconds", "revenue": "paid"},
    included=True,
)
# Summer time began in Berlin on 29 March 2026, so that day had 23 hours.
_SHORT_DAY = datetime(2026, 3, 28, 23, tzinfo=UTC)
_BILL = {-1: "1", 0: "20.0000000001", 23 * 3600 - 1: "300", 23 * 3600: "4000"}
"""Costs, by their second in that day."""

KNOWN_ANSWERS = {
    "tenth decimals, a late row and a customer rule": (
        "SELECT sum(cost) AS answer FROM $monthly_spend WHERE customer = $awkward",
        Decimal("3.0000000003"),
    ),
    "a restated day": (
        "SELECT sum(cost) AS answer FROM $daily_usage WHERE subject = 'restated'",
        Decimal("1.25"),
    ),
    "a new field": ("SELECT sum(hard_field) AS answer FROM $soniox_usage_logs", Decimal("1.5")),
    "a summer-time change": (
        "SELECT sum(cost) AS answer FROM $daily_usage "
        "WHERE provider = 'bill' AND usage_date = DATE '2026-03-29'",
        Decimal("320.0000000001"),
    ),
    "a rate card, rounded once": (
        "SELECT sum(cost) AS answer FROM $usage_records WHERE subject = 'priced'",
        Decimal("0.0777777778"),  # two minutes at 7 for three hours
    ),
    "another currency": (
        "SELECT sum(reporting_cost) AS answer FROM $monthly_spend WHERE provider = 'bill'",
        Decimal("1440.3333333333"),  # 4,321.0000000001 at three to the dollar, row by row
    ),
    "a cost in thirds": (
        "SELECT sum(reporting_cost) AS answer FROM $customer_costs "
        "WHERE customer = 'a' AND usage_date = DATE '2026-03-29'",
        Decimal("35.5555555555"),  # the middle third of 106.6666666667
    ),
    "a tag with escapes": (
        "SELECT max(tag_team) AS answer FROM $monthly_spend",
        'Söhne "1"',
    ),
}


class HardCases:
    """The same replies go to each warehouse, so their results must be equal."""

    def __init__(self, simulator: Simulator, folder: Path) -> None:
        self._simulator, self._folder = simulator, folder
        self.today = floor(now(), DAY)
        files = {"rates": _RATES, "customers": _RULES, "allocations": _ALLOCATIONS}
        files |= {"contracts": _CONTRACTS, "bill": _bill(), "calls": _CALLS}
        for name, text in files.items():
            (folder / f"{name}.csv").write_text(text, "utf-8")
        self._ledger = LedgerSettings(
            timezone="Europe/Berlin",
            reporting_currency="USD",
            files=rule_files_in(folder),
            tags=tags_from(["Team"]),
            units_per_usd={"XTS": Decimal(3)},  # the code that is set aside for tests
        )

    def load(self, warehouses: Sequence[Warehouse]) -> Iterator[SyncResult]:
        simulator, apis = self._simulator, self._simulator.apis
        noon = self.today - 2 * DAY + 12 * HOUR
        simulator.clock_offset = self.today - DAY - now()
        for api in apis.values():
            api.seed(DAYS - 1, scale=0.1)
        tenth = {"client_reference_id": f"hard/{AWKWARD}", "cost_usd": "1.0000000001"}
        for _ in range(2):
            apis["soniox"].add(noon, **tenth)
        apis["supertone"].add(noon, voice_id="priced", model="sona_speech_2", minutes_used=2)
        restated = apis["openai"].add(noon, project_id="restated", cost=Decimal(9))
        simulator.clock_offset = noon + 2 * HOUR - now()
        yield from self._sync(warehouses)

        apis["soniox"].add(noon + 1.5 * HOUR, **tenth, hard_field=Decimal("1.5"))
        restated["cost"] = Decimal("1.25")
        simulator.clock_offset = noon + DAY - now()
        yield from self._sync(warehouses)
        options = BillOptions("bill", currency="XTS", map={"period_start": "at", "cost": "cost"})
        for warehouse in warehouses:
            import_files([self._folder / "bill.csv"], options, None, warehouse, self._ledger)
            import_files([self._folder / "calls.csv"], _OF_CALLS, None, warehouse, self._ledger)

        # Each customer's rows are now deleted and inserted again, which an engine may drop.
        (self._folder / "customers.csv").write_text(f"{_RULES}nobody,,No one\n", "utf-8")
        for warehouse in warehouses:
            yield run_sync([], None, warehouse, self._ledger, ReconcileSettings(None))

    def accounts(self) -> list[Account]:
        start = {"start_date": self.today - (DAYS + 1) * DAY}
        settings = self._simulator.settings
        return [make_account(p, "check", settings(name) | start) for name, p in BUILT_IN.items()]

    def _sync(self, warehouses: Sequence[Warehouse]) -> Iterator[SyncResult]:
        for warehouse in warehouses:
            result = run_sync(
                self.accounts(), None, warehouse, self._ledger, ReconcileSettings(None)
            )
            if warehouse.stop.is_set():
                raise Stopped
            yield result


def _bill() -> str:
    rows = (f"{iso(_SHORT_DAY + timedelta(seconds=n))},{cost}" for n, cost in _BILL.items())
    return "\n".join(["at,cost", *rows])

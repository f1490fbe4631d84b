"""How many planted spikes the anomaly detector finds, and how often it cries wolf.

Each provider's simulated traffic is added up by day. A spike multiplies one day's traffic.
"""

import random
from collections import Counter, defaultdict
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

from usagehouse.pipelines.ledger.periods import Days
from usagehouse.pipelines.reporting.anomalies import anomalies
from usagehouse.pipelines.reporting.series import Series
from usagehouse.pipelines.simulator.simulator import Simulator

SEEDS = range(200, 220)  # the threshold was chosen on others
TODAY = date(2026, 7, 1)
DAYS, JUDGED_DAYS = 180, 120
FACTORS = (2, 3, 5)


def amount(record):
    """The cost, or the quantity where there is none."""
    if "consumedFeatures" in record:
        return sum(line["totalUsage"] for line in record["consumedFeatures"])
    names = ("cost_usd", "minutes_used", "eur_cents_charged", "consumption")
    return next(Decimal(record[name]) for name in names if name in record)


def main():
    judged = Days(TODAY - timedelta(days=JUDGED_DAYS), TODAY - timedelta(days=1))
    planted, found, quiet_days, false_alarms = Counter(), Counter(), 0, 0
    for seed in SEEDS:
        simulator = Simulator()
        simulator.clock_offset = datetime.combine(TODAY, datetime.min.time(), UTC) - simulator.now()
        simulator.apis["iqra"].form = "cursor"
        for name in ("iqra", "phonexia", "soniox", "supertone", "sybilion"):
            api = simulator.apis[name]
            days = random.Random(f"{name} {seed}").sample(list(judged), 2 * len(FACTORS))
            spikes = dict(zip(days, FACTORS * 2, strict=True))
            api.seed(DAYS, seed=seed, spikes=spikes)
            by_day = defaultdict(Decimal)
            for at, record in api.account().entries:
                by_day[at.date()] += amount(record)
            flagged = {a.day for a in anomalies([Series(name, "", "", "", by_day, TODAY)], judged)}
            planted.update(spikes.values())
            found.update(spikes[day] for day in flagged & spikes.keys())
            quiet_days += len(judged) - len(spikes)
            false_alarms += len(flagged - spikes.keys())
    for factor in FACTORS:
        print(f"{factor}x spikes found: {found[factor]} of {planted[factor]}")
    print(f"False alarms: {false_alarms} in {quiet_days:,} ordinary account-days")


if __name__ == "__main__":
    main()

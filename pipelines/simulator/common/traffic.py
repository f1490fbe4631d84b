"""When a believable business uses its providers."""

import random
import uuid
from collections.abc import Iterator
from datetime import date, datetime, timedelta

from .timeframes import midnight

CUSTOMERS = ("acme-support", "globex-sales", "initech-ivr", "hooli-meetings", "umbrella-clinic")
CUSTOMER_SHARES = (34, 27, 19, 13, 7)

_WEEKDAY_LOAD = (1.05, 1.12, 1.15, 1.08, 0.95, 0.40, 0.30)
_HOURLY_LOAD = (1, 1, 1, 1, 1, 2, 4, 8, 14, 18, 19, 17, 13, 16, 18, 17, 14, 10, 7, 5, 4, 3, 2, 1)


def moments(day: date, usual: float, rng: random.Random) -> Iterator[datetime]:
    """Busier in office hours and on weekdays, and never two days quite alike."""
    expected = usual * _WEEKDAY_LOAD[day.weekday()] * rng.lognormvariate(0, 0.08)
    hours = rng.choices(
        range(24), _HOURLY_LOAD, k=max(0, round(rng.gauss(expected, expected**0.5)))
    )
    offsets = (timedelta(hours=hour, milliseconds=rng.randrange(3_600_000)) for hour in hours)
    return (midnight(day) + offset for offset in sorted(offsets))


def random_uuid(rng: random.Random) -> str:
    return str(uuid.UUID(int=rng.getrandbits(128), version=4))


def uuid_of(name: str) -> str:
    """Always the same for one name."""
    return random_uuid(random.Random(name))

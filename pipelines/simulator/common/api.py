"""What the simulated providers have in common: accounts, their usage, and a rate limit."""

import bisect
import math
import random
import time
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from fnmatch import fnmatchcase
from typing import Any, ClassVar

from .traffic import moments
from .wire import Rejection, Reply, Request

Record = dict[str, Any]
Handler = Callable[[Request, "Usage"], Any]


@dataclass
class Usage:
    """One account's records, in the order of their times."""

    key: str
    entries: list[tuple[datetime, Record]] = field(default_factory=list)

    def between(self, start: datetime, end: datetime) -> list[tuple[datetime, Record]]:
        first, last = (bisect.bisect_left(self.entries, t, key=_time) for t in (start, end))
        return self.entries[first:last]


class SimulatedApi(ABC):
    name: ClassVar[str]
    usual_per_day: ClassVar[int]
    needs_key: ClassVar[bool] = True
    key_scheme: ClassVar[str] = "Bearer"
    """What stands before the key in the `Authorization` header."""

    requests_per_second: float | None = None
    sends_retry_after = False

    def __init__(self, now: Callable[[], datetime]) -> None:
        self.now = now
        self.key = f"simulated-{self.name}-key"
        self.accounts = {self.key: Usage(self.key)}
        self.forbidden_keys: set[str] = set()
        """Valid, but without the permission to read usage."""
        self._rng = random.Random(self.name)
        self._served: deque[float] = deque()

    @property
    @abstractmethod
    def routes(self) -> Mapping[tuple[str, str], Handler]:
        """By method and path. A `*` in a path stands for an id."""

    @abstractmethod
    def make_record(self, at: datetime, rng: random.Random) -> Record: ...

    @abstractmethod
    def error(self, status: int, message: str) -> Rejection:
        """In the vendor's own shape."""

    @property
    def credentials(self) -> dict[str, str]:
        """The settings that open the first account."""
        return {"api_key": self.key} if self.needs_key else {}

    def handler(self, request: Request) -> Handler | None:
        for (method, path), handler in self.routes.items():
            if method == request.method and fnmatchcase(request.path, path):
                return handler
        return None

    def presented_key(self, request: Request) -> str | None:
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        return key if scheme == self.key_scheme else None

    def add(self, at: datetime, key: str | None = None, /, **fields: Any) -> Record:
        """Record some usage. The result is the live record: change it, and replies change."""
        record = self.make_record(at, self._rng) | fields
        bisect.insort(self.account(key).entries, (at, record), key=_time)
        return record

    def account(self, key: str | None = None) -> Usage:
        return self.accounts.setdefault(key or self.key, Usage(key or self.key))

    def records(self, key: str | None = None) -> list[Record]:
        return [record for _, record in self.account(key).entries]

    def withdraw(self, record: Record) -> None:
        for usage in self.accounts.values():
            usage.entries = [entry for entry in usage.entries if entry[1] is not record]

    def forget_before(self, moment: datetime) -> None:
        for usage in self.accounts.values():
            usage.entries = [entry for entry in usage.entries if entry[0] >= moment]

    def seed(
        self, days: int, *, seed: int = 0, scale: float = 1, spikes: Mapping[date, float] = {}
    ) -> None:
        """Traffic up to now. A day's traffic depends only on its date and these arguments."""
        now, usage = self.now(), self.account()
        for day in (now.date() - timedelta(days=back) for back in range(days, -1, -1)):
            rng = random.Random(f"{self.name} {seed} {day}")
            times = list(moments(day, self.usual_per_day * scale * spikes.get(day, 1), rng))
            usage.entries += [(at, self.make_record(at, rng)) for at in times if at < now]
        usage.entries.sort(key=_time)

    def serve(self, request: Request, handler: Handler) -> Reply:
        try:
            key = self.presented_key(request) or (None if self.needs_key else self.key)
            if key not in self.accounts:
                raise self.error(401, "Incorrect API key provided.")
            if key in self.forbidden_keys:
                raise self.error(403, "This key may not read usage.")
            if wait := self._over_limit():
                return self.throttled(wait)
            return Reply(handler(request, self.accounts[key]))
        except Rejection as rejection:
            return rejection.reply

    def throttled(self, wait: float) -> Reply:
        reply = self.error(429, "Rate limit exceeded.").reply
        if self.sends_retry_after:
            reply.headers["retry-after"] = str(math.ceil(wait))
        return reply

    def _over_limit(self) -> float:
        """A sliding window of one second, or of one request if that takes longer."""
        if not self.requests_per_second:
            return 0
        allowed = max(1, int(self.requests_per_second))
        window, moment = allowed / self.requests_per_second, time.monotonic()
        while self._served and self._served[0] <= moment - window:
            self._served.popleft()
        if len(self._served) >= allowed:
            return self._served[0] + window - moment
        self._served.append(moment)
        return 0


def grouped(records: Iterable[Record], by: Sequence[str]) -> list[list[Record]]:
    """Those that agree in these fields, in the order in which each group first appears."""
    groups = defaultdict(list)
    for record in records:
        groups[tuple(map(record.get, by))].append(record)
    return list(groups.values())


def _time(entry: tuple[datetime, Record]) -> datetime:
    return entry[0]

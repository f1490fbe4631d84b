"""Sets accounts' stored usage against their providers' own totals, day by day."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

from ...sources.common import Provider
from ...sources.common.core.account import Account
from ...sources.common.core.errors import ProviderError, Stopped
from ...sources.common.core.secrets import redact
from ...sources.common.core.times import DAY, Span, Spans, now
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.incremental.fan_in import Ended, FanIn
from ...sources.common.interface.reconcile import Comparison
from ...sources.common.transport.http import Api
from ..state.accounts import AccountId
from ..state.proofs import ACCEPTED, whole_day
from ..state.raw_rows import StoredRows
from ..warehouse import Reader
from ..warehouse.errors import root_cause

log = logging.getLogger("usagehouse")

PARTLY_SYNCED = "only part of the day has been synced"
_ACCOUNTS_AT_ONCE = 16

Connect = Callable[[Account, threading.Event], Api]


@dataclass(frozen=True)
class Reconciliation:
    """Of one account. It is a question until `compare_all` has filled in the rest."""

    provider: Provider
    account: Account
    coverage: Coverage
    span: Span
    comparisons: Sequence[Comparison] = ()
    uncheckable: Mapping[date, str] = field(default_factory=dict)
    """The days whose difference proves nothing, each with the reason."""
    error: str | None = None
    """Why the provider's totals were not to be had."""
    requests: int = 0

    @property
    def differences(self) -> list[Comparison]:
        found = (c for c in self.comparisons if not c.agrees and c.day not in self.uncheckable)
        return sorted(found, key=lambda comparison: comparison.day)

    @property
    def differing_days(self) -> set[date]:
        return {comparison.day for comparison in self.differences}

    def updated_by(self, later: "Reconciliation") -> "Reconciliation":
        """`later` is of some of the same days."""
        if later.error:
            return self
        days = later.span.widened_to(DAY)
        redone = {c.day for c in later.comparisons} | {d.start.date() for d in days.split(DAY)}
        comparisons = [*(c for c in self.comparisons if c.day not in redone), *later.comparisons]
        return _judged(replace(self, coverage=later.coverage), comparisons)


def compare_all(
    questions: Sequence[Reconciliation],
    session: Reader,
    stop: threading.Event,
    connect: Connect | None = None,
    *,
    quick: bool = False,
) -> dict[AccountId, Reconciliation]:
    """Side by side. Raises `Stopped` without waiting for any server."""
    lock, ended = threading.Lock(), threading.Event()

    @contextmanager
    def turn() -> Iterator[None]:
        with lock:
            if ended.is_set():
                raise Stopped
            yield

    def answer(question: Reconciliation) -> list[Reconciliation]:
        with (connect or question.provider.connect)(question.account, ended) as api:
            stored = StoredRows(session, question.account.name, question.coverage.state, turn)
            return [replace(_compared(question, api, stored, quick), requests=api.requests)]

    waiting, checks = list(questions), {}
    try:
        with FanIn[AccountId, Reconciliation]() as threads:
            while waiting or threads.running:
                if stop.is_set():
                    raise Stopped
                while waiting and len(threads.running) < _ACCOUNTS_AT_ONCE:
                    question = waiting.pop(0)
                    threads.start(AccountId.of(question.account), partial(answer, question))
                for account, item in threads.take():
                    if not isinstance(item, Ended):
                        checks[account] = item
                    elif item.error:
                        raise item.error
    finally:
        with lock:
            ended.set()
    return checks


def _compared(
    question: Reconciliation, api: Api, stored: StoredRows, quick: bool
) -> Reconciliation:
    provider = question.provider
    compare = (quick and provider.compare_quickly) or provider.compare_totals
    too_large: tuple[type[Exception], ...] = (ArithmeticError, *stored.session.query_errors)
    try:
        return _judged(question, list(compare(api, stored, question.span)))
    except ProviderError as error:
        return replace(question, error=f"The provider's totals are not to be had. {error}")
    except too_large as error:
        log.debug("%s could not be added up", question.account, exc_info=True)
        return replace(question, error=redact(f"Its usage cannot be added up: {root_cause(error)}"))


def _judged(check: Reconciliation, comparisons: Sequence[Comparison]) -> Reconciliation:
    coverage, retention = check.coverage, check.provider.retention
    first_reported = min((c.day for c in comparisons if c.provider), default=date.max)
    expired_until = min(first_reported, (now() - retention).date())
    uncheckable, differing = {}, set()
    for c in (c for c in comparisons if not c.agrees):
        day, is_short = Spans([whole_day(c.day)]), c.warehouse < c.provider
        if day & coverage.accepted:
            uncheckable[c.day] = ACCEPTED
        elif is_short and day & coverage.unavailable:
            uncheckable[c.day] = "the provider no longer lists the records"
        elif is_short and not c.same_cutoff and day - [check.span] - coverage.covered:
            uncheckable[c.day] = PARTLY_SYNCED
        elif not is_short and c.day <= expired_until:
            uncheckable[c.day] = "the provider has forgotten usage that the warehouse keeps"
        else:
            differing.add(c.day)
    uncheckable = {day: reason for day, reason in uncheckable.items() if day not in differing}
    return replace(check, comparisons=comparisons, uncheckable=uncheckable)

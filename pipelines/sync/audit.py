"""Sets accounts' stored usage against their providers' own totals, day by day."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial

from ...sources.common.core.account import Account
from ...sources.common.core.errors import ProviderError, Stopped
from ...sources.common.core.secrets import redact
from ...sources.common.core.times import DAY, Span, Spans, midnight, now
from ...sources.common.incremental.coverage import Coverage
from ...sources.common.incremental.fan_in import Ended, FanIn
from ...sources.common.interface.reconcile import Comparison
from ...sources.common.transport.http import Api
from ...sources.registry import PROVIDERS
from ..warehouse import Session
from ..warehouse.errors import root_cause
from .bookkeeping import AccountId
from .stored import StoredRows

log = logging.getLogger("usagehouse")

ACCEPTED = "the difference was accepted"
PARTLY_SYNCED = "only part of the day has been synced"
_ACCOUNTS_AT_ONCE = 16

Connect = Callable[[Account, threading.Event], Api]


@dataclass(frozen=True)
class Audit:
    """Of one account. It is a question until `run_audits` has filled in the rest."""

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

    def updated_by(self, later: "Audit") -> "Audit":
        """`later` is of some of the same days."""
        if later.error:
            return self
        days = later.span.widened_to(DAY)
        redone = {c.day for c in later.comparisons} | {d.start.date() for d in days.split(DAY)}
        comparisons = [*(c for c in self.comparisons if c.day not in redone), *later.comparisons]
        return _judged(replace(self, coverage=later.coverage), comparisons)


def whole_day(day: date) -> Span:
    return Span(midnight(day), midnight(day) + DAY)


def connect_afresh(account: Account, stop: threading.Event) -> Api:
    return PROVIDERS[account.provider].connect(account, stop)


def run_audits(
    questions: Sequence[Audit],
    session: Session,
    stop: threading.Event,
    connect: Connect = connect_afresh,
    *,
    quick: bool = False,
) -> dict[AccountId, Audit]:
    """Side by side. Raises `Stopped` without waiting for any server."""
    lock, ended = threading.Lock(), threading.Event()

    @contextmanager
    def turn() -> Iterator[None]:
        with lock:
            if ended.is_set():
                raise Stopped
            yield

    def answer(question: Audit) -> list[Audit]:
        with connect(question.account, ended) as api:
            stored = StoredRows(session, question.account.name, question.coverage.state, turn)
            return [replace(_audit(question, api, stored, quick), requests=api.requests)]

    waiting, audits = list(questions), {}
    try:
        with FanIn[AccountId, Audit]() as threads:
            while waiting or threads.running:
                if stop.is_set():
                    raise Stopped
                while waiting and len(threads.running) < _ACCOUNTS_AT_ONCE:
                    question = waiting.pop(0)
                    threads.start(AccountId.of(question.account), partial(answer, question))
                for account, item in threads.take():
                    if not isinstance(item, Ended):
                        audits[account] = item
                    elif item.error:
                        raise item.error
    finally:
        with lock:
            ended.set()
    return audits


def _audit(question: Audit, api: Api, stored: StoredRows, quick: bool) -> Audit:
    provider = PROVIDERS[question.account.provider]
    audit = provider.quick_audit if quick and provider.quick_audit else provider.audit
    too_large: tuple[type[Exception], ...] = (ArithmeticError, *stored.session.query_errors)
    try:
        return _judged(question, list(audit(api, stored, question.span)))
    except ProviderError as error:
        return replace(question, error=f"The provider's totals are not to be had. {error}")
    except too_large as error:
        log.debug("%s could not be added up", question.account, exc_info=True)
        return replace(question, error=redact(f"Its usage cannot be added up: {root_cause(error)}"))


def _judged(audit: Audit, comparisons: Sequence[Comparison]) -> Audit:
    coverage, retention = audit.coverage, PROVIDERS[audit.account.provider].retention
    first_reported = min((c.day for c in comparisons if c.provider), default=date.max)
    expired_until = min(first_reported, (now() - retention).date())
    uncheckable, differing = {}, set()
    for c in (c for c in comparisons if not c.agrees):
        day, is_short = Spans([whole_day(c.day)]), c.warehouse < c.provider
        if day & coverage.accepted:
            uncheckable[c.day] = ACCEPTED
        elif is_short and day & coverage.unavailable:
            uncheckable[c.day] = "the provider no longer lists the records"
        elif is_short and not c.same_cutoff and day - [audit.span] - coverage.covered:
            uncheckable[c.day] = PARTLY_SYNCED
        elif not is_short and c.day <= expired_until:
            uncheckable[c.day] = "the provider has forgotten usage that the warehouse keeps"
        else:
            differing.add(c.day)
    uncheckable = {day: reason for day, reason in uncheckable.items() if day not in differing}
    return replace(audit, comparisons=comparisons, uncheckable=uncheckable)

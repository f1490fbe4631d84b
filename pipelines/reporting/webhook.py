"""Posts each alert once to a Slack-compatible webhook, and some once more when they are over."""

import html
import time
from collections.abc import Callable
from functools import partial

import httpx

from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.times import now
from ...sources.common.transport.backoff import requested_wait
from ...sources.common.transport.network import client_options
from ..state.alerts import ALERTS_SENT, sent_alerts
from ..warehouse import Session, Sql, Warehouse
from ..warehouse.dlt_schema import layout_of
from ..writer import writing
from .alert import Alert, Verdict, topic_of

_SECONDS_BETWEEN_POSTS = 1.1  # Slack takes about one a second
_ATTEMPTS = 4
_LONGEST_WAIT_SECONDS = 60


class WebhookError(UsagehouseError):
    """The alerts that were not delivered are tried again next time."""


class Webhook:
    def __init__(self, url: str) -> None:
        self._url, self._ready_at = url, 0.0

    def send_news(self, verdict: Verdict, warehouse: Warehouse) -> tuple[int, int]:
        """Returns how many alerts were new, and how many are over."""
        # Most runs have nothing new, and need not wait for a sync or disturb a reader.
        with warehouse.reading() as session:
            sent = sent_alerts(session)
        new = [alert for alert in verdict.alerts if alert.id not in sent]
        over = dict.fromkeys(topic_of(key) for key in sent if verdict.is_over(key))
        for alert in new:
            self._paced(partial(self._noting, warehouse, partial(self._begin, alert)))
        for topic in over:
            self._paced(partial(self._noting, warehouse, partial(self._end, topic)))
        return len(new), len(over)

    def send_unnoted(self, alert: Alert) -> None:
        """For when the warehouse cannot remember it."""
        self._paced(partial(self._send, alert.message))

    def _paced(self, attempt: Callable[[], None]) -> None:
        for number in range(1, _ATTEMPTS + 1):
            time.sleep(max(0, self._ready_at - time.monotonic()))  # with no lock held
            try:
                attempt()
                return
            except _Busy as busy:
                if number == _ATTEMPTS or busy.wait > _LONGEST_WAIT_SECONDS:
                    message = f"The webhook is busy, and asks for a wait of {busy.wait:.0f} s."
                    raise WebhookError(message) from None

    def _noting(self, warehouse: Warehouse, post: Callable[[Session], None]) -> None:
        """A post is noted after it is sent: a crash in between repeats it, and never drops it."""
        with writing(warehouse, ["alerts"]) as writer, writer.as_found() as session:
            post(session)

    def _begin(self, alert: Alert, session: Session) -> None:
        if not session.has(ALERTS_SENT):  # the first sync has failed
            session.create(layout_of([ALERTS_SENT]))
        if alert.id not in sent_alerts(session):  # or another run has just sent it
            self._send(alert.message)
            row = {"alert_id": alert.id, "message": alert.message, "sent_at": now()}
            session.upsert(ALERTS_SENT, [row])

    def _end(self, topic: str, session: Session) -> None:
        """Once it is forgotten, the same trouble is news again."""
        if own := [row for key, row in sent_alerts(session).items() if topic_of(key) == topic]:
            self._send(f"Resolved. It was: {max(own, key=lambda row: row['sent_at'])['message']}")
            session.delete(ALERTS_SENT, Sql("alert_id IN ($ids)", ids=[r["alert_id"] for r in own]))

    def _send(self, message: str) -> None:
        response = _post(self._url, message)
        wait = requested_wait(response.headers, throttled=response.status_code == 429)
        is_busy = response.status_code == 429 or (response.is_server_error and wait is not None)
        self._ready_at = time.monotonic() + max(wait or 0 if is_busy else 0, _SECONDS_BETWEEN_POSTS)
        if is_busy:
            raise _Busy(wait or _SECONDS_BETWEEN_POSTS)
        if not response.is_success:
            raise WebhookError(f"The webhook answered HTTP {response.status_code}.")


class _Busy(Exception):
    def __init__(self, wait: float) -> None:
        self.wait = wait


def _post(url: str, message: str) -> httpx.Response:
    # Slack reads <...> as links and mentions; these three escapes are the ones that it knows.
    payload = {"text": html.escape(f"Usagehouse: {message}", quote=False), "mrkdwn": False}
    try:
        return httpx.post(url, json=payload, timeout=20, **client_options(url))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise WebhookError(f"The webhook cannot be reached ({type(error).__name__}).") from None

"""Posts each alert once to a Slack-compatible webhook."""

import html
import time
from collections.abc import Sequence

import httpx

from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.times import now
from ...sources.common.transport.backoff import requested_wait
from ...sources.common.transport.network import client_options
from ..state.alerts import ALERTS_SENT, sent_alerts
from ..warehouse import Warehouse
from ..writer import writing
from .alerts import Alert

_SECONDS_BETWEEN_POSTS = 1.1  # Slack takes about one a second
_ATTEMPTS = 4
_LONGEST_WAIT_SECONDS = 60


class WebhookError(UsagehouseError):
    """The alerts that were not delivered are tried again next time."""


def send_new_alerts(alerts: Sequence[Alert], url: str, warehouse: Warehouse) -> int:
    # Most runs have nothing new, and need not wait for a sync or disturb a reader.
    with warehouse.reading() as session:
        sent = sent_alerts(session)
    new, ready_at = [alert for alert in alerts if alert.id not in sent], 0.0
    for alert in new:
        for attempt in range(1, _ATTEMPTS + 1):
            time.sleep(max(0, ready_at - time.monotonic()))  # with no lock held
            wait = _send_once(alert, url, warehouse)
            ready_at = time.monotonic() + max(wait or 0, _SECONDS_BETWEEN_POSTS)
            if wait is None:
                break
            if attempt == _ATTEMPTS or wait > _LONGEST_WAIT_SECONDS:
                raise WebhookError(f"The webhook is busy, and asks for a wait of {wait:.0f} s.")
    return len(new)


def _send_once(alert: Alert, url: str, warehouse: Warehouse) -> float | None:
    """Returns how long to wait, if the webhook was too busy for it.

    An alert is noted after it is sent: a crash in between repeats it, and never drops it.
    """
    with writing(warehouse, ["alerts"]) as writer, writer.as_found() as session:
        if alert.id in sent_alerts(session):  # by another run, just now
            return None
        response = _post(url, alert.message)
        wait = requested_wait(response.headers, throttled=response.status_code == 429)
        if response.status_code == 429 or (response.is_server_error and wait is not None):
            return wait or _SECONDS_BETWEEN_POSTS
        if not response.is_success:
            raise WebhookError(f"The webhook answered HTTP {response.status_code}.")
        row = {"alert_id": alert.id, "message": alert.message, "sent_at": now()}
        session.upsert(ALERTS_SENT, [row])
        return None


def _post(url: str, message: str) -> httpx.Response:
    # Slack reads <...> as links and mentions; these three escapes are the ones that it knows.
    payload = {"text": html.escape(f"Usagehouse: {message}", quote=False), "mrkdwn": False}
    try:
        return httpx.post(url, json=payload, timeout=20, **client_options(url))
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise WebhookError(f"The webhook cannot be reached ({type(error).__name__}).") from None

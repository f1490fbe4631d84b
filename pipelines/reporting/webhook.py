"""Posts each alert once to a Slack-compatible webhook."""

import html
from collections.abc import Sequence

import httpx

from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.times import now
from ..sync.bookkeeping import ALERTS_SENT
from ..warehouse import Warehouse
from .alerts import Alert


class WebhookError(UsagehouseError):
    """The alerts that were not delivered are tried again next time."""


def send_new_alerts(alerts: Sequence[Alert], url: str, warehouse: Warehouse) -> int:
    """An alert is noted after it is sent: a crash in between repeats it, and never drops it."""
    if not _any_unsent(alerts, warehouse):
        return 0
    with warehouse.exclusive(["alerts"]), warehouse.writing() as session:
        sent = {row["alert_id"] for row in session.all_rows(ALERTS_SENT.name)}
        new = [alert for alert in alerts if alert.id not in sent]
        for alert in new:
            _post(url, alert.message)
            session.upsert(
                ALERTS_SENT, [{"alert_id": alert.id, "message": alert.message, "sent_at": now()}]
            )
    return len(new)


def _any_unsent(alerts: Sequence[Alert], warehouse: Warehouse) -> bool:
    """Most runs have nothing new, and need not wait for a sync or disturb a reader."""
    with warehouse.reading() as session:
        sent = {row["alert_id"] for row in session.all_rows(ALERTS_SENT.name)}
    return any(alert.id not in sent for alert in alerts)


def _post(url: str, message: str) -> None:
    # Slack reads <...> as links and mentions; these three escapes are the ones that it knows.
    payload = {"text": html.escape(f"Usagehouse: {message}", quote=False), "mrkdwn": False}
    try:
        response = httpx.post(url, json=payload, timeout=20)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise WebhookError(f"The webhook cannot be reached ({type(error).__name__}).") from None
    if not response.is_success:
        raise WebhookError(f"The webhook answered HTTP {response.status_code}.")

"""Judges the alerts, and posts what is new of them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from ...sources.common import Registry
from ...sources.common.core.errors import UsagehouseError
from ...sources.common.core.secrets import redact
from ..config.runtime import dlt_runtime
from ..reporting.alert import Trouble, Verdict
from ..reporting.alerts import judge
from ..reporting.ledger_reader import LedgerReader
from ..reporting.settings import AlertSettings, webhook_url
from ..reporting.webhook import Webhook, WebhookError
from ..results import SyncResult
from ..warehouse import Warehouse
from ..warehouse.errors import OtherWriter
from ..warehouse.warehouse import digest

_WHOLE_SYNC = Trouble("sync_failed", "sync", None)
"""For a failure that the warehouse does not keep, so that only the sync itself can tell."""


@dataclass(frozen=True)
class Alerting:
    warehouse: Warehouse
    settings: Callable[[], AlertSettings]

    def verdict(self) -> Verdict:
        return _without_whole_sync(self._judge())

    def after_sync(self, outcome: SyncResult | Exception) -> tuple[Verdict, Exception | None]:
        """Also gives the error that kept the other alerts from being judged."""
        try:
            verdict, error = self._judge(), None
        except UsagehouseError as found:
            verdict, error = Verdict([], []), found
        if isinstance(outcome, OtherWriter):  # whose own run will tell
            return _without_whole_sync(verdict), error
        causes = [str(outcome)] if isinstance(outcome, Exception) else _causes(outcome)
        told = " ".join(alert.message for alert in verdict.alerts)
        untold = [cause for cause in map(redact, [*causes, str(error or "")]) if cause not in told]
        if not untold:
            return verdict, error
        trouble = _failure(" ".join(dict.fromkeys(untold)))
        alerts, lasting = [*trouble.alerts, *verdict.alerts], {*verdict.lasting, trouble.topic}
        return replace(verdict, alerts=alerts, lasting=lasting), error

    def post(self, verdict: Verdict) -> tuple[int, int]:
        """Returns how many were new to the webhook, if there is one, and how many are over."""
        if not (url := webhook_url()):
            return 0, 0
        webhook = Webhook(url)
        try:
            return webhook.send_news(verdict, self.warehouse)
        except (WebhookError, OtherWriter):
            raise
        except UsagehouseError:
            # Better at every run than never: this is when a warehouse that is down gets noticed.
            if not (failures := [a for a in verdict.alerts if a.scope == _WHOLE_SYNC.scope]):
                raise
            webhook.send_unnoted(*failures)
            return 1, 0

    def _judge(self) -> Verdict:
        settings, _ = self.settings(), webhook_url()
        with self.warehouse.reading() as session:
            return judge(LedgerReader(session, self.warehouse), settings)


def post_without_project(error: Exception) -> None:
    """For when even the settings cannot be read. The other file may have the webhook."""
    with dlt_runtime(Registry(), skips_broken_files=True):
        if url := webhook_url():
            Webhook(url).send_unnoted(*_failure(redact(str(error))).alerts)


def _without_whole_sync(verdict: Verdict) -> Verdict:
    return replace(verdict, unjudged=(*verdict.unjudged, _WHOLE_SYNC.topic))


def _failure(cause: str) -> Trouble:
    """Each cause is news, or a mild one would hide a grave one."""
    return replace(_WHOLE_SYNC, message=f"The sync failed. {cause}", version=digest(cause))


def _causes(result: SyncResult) -> list[str]:
    return [*(a.error for a in result.accounts if a.error), *result.input_errors]

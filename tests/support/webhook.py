"""A webhook on loopback, which takes posts as fast as they come."""

from usagehouse.pipelines.simulator.common.wire import Reply


class Webhook:
    def __init__(self, project, simulator):
        self.project, self.is_down, self._posts = project, False, []
        project.set("usagehouse", webhook_url=simulator.url, anomaly_days=0)
        project.monkeypatch.setattr(
            "usagehouse.pipelines.reporting.webhook._SECONDS_BETWEEN_POSTS", 0
        )
        simulator.tamper = self._receive

    def news(self, *command, code):
        """What the command posts."""
        self._posts.clear()
        self.project.run(*command or ["alerts"], code=code)
        return [text.removeprefix("Usagehouse: ") for text in self._posts]

    def _receive(self, request, _):
        if self.is_down:
            return Reply(b"", 500)
        self._posts.append(request.json()["text"])
        return Reply(b"ok")

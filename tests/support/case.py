"""One account at one simulated provider."""

from collections import Counter
from fnmatch import fnmatch

from tests.support.project import midnight

HISTORY_DAYS = 40


class Case:
    account = "default"
    has_history = True
    is_daily = False
    page_size = None

    def __init__(self, simulator, project):
        self.simulator = simulator
        self.project = project
        self.api = simulator.apis[self.provider]
        self._configured = {"api_key"}

    @property
    def name(self):
        return f"{self.provider}/{self.account}"

    @property
    def section(self):
        named = "" if self.account == "default" else f".accounts.{self.account}"
        return f"sources.{self.provider}{named}"

    def configure(self, **settings):
        values = self.simulator.settings(self.provider)
        values |= {"start_date": midnight(HISTORY_DAYS).date(), **settings}
        self.project.set(self.section, **values)
        self._configured |= values.keys()

    def unconfigure(self):
        usual = self.simulator.settings(self.provider)
        self.project.unset(self.section, "start_date", *usual, *self._configured)

    def move_to(self, account, *, rotated=False):
        """In the settings alone. With `rotated`, under another key to the same usage."""
        self.unconfigure()
        self.account = account
        self.configure(**({"api_key": self.second_key()} if rotated else {}))

    def second_key(self):
        self.api.accounts["the-rotated-key"] = self.api.account()
        return "the-rotated-key"

    def add(self, at, **fields):
        return self.api.add(at, **fields)

    def requests(self, path=None):
        return [
            request for request, _ in self.simulator.log if fnmatch(request.path, path or self.path)
        ]

    def tamper(self, change, path=None):
        """`change(request, reply)` may edit the reply in place, or return another."""

        def tamper(request, reply):
            applies = fnmatch(request.path, path or self.path)
            return (change(request, reply) if applies else None) or reply

        self.simulator.tamper = tamper

    def behave(self):
        self.simulator.tamper = lambda request, reply: reply

    def expected(self, entries=None):
        entries = self.api.account().entries if entries is None else entries
        return Counter(self.expected_rows(entries))

    def stored(self):
        return Counter(self.project.query(self.select, self.account))

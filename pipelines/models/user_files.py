"""The rate card and the customer rules. If a file has a mistake, the stored one stays."""

import logging
from dataclasses import dataclass, replace
from functools import cache, partial

from ...sources.common.core.errors import SettingsError
from ..pricing.customers import Rule, read_customers
from ..pricing.rate_card import ALWAYS, FOREVER, Rate, read_rate_card
from ..pricing.settings import LedgerSettings
from ..warehouse import Session
from .customers import stored_rules
from .imported import unpriced_meters
from .tables import RATE_CARD

log = logging.getLogger("usagehouse")


@dataclass(frozen=True)
class FileProblems:
    rate_card: str | None = None
    customers: str | None = None

    @property
    def messages(self) -> list[str]:
        return list(filter(None, (self.rate_card, self.customers)))


class UserFiles:
    def __init__(self, session: Session, settings: LedgerSettings, *, is_first: bool) -> None:
        self.problems = FileProblems()
        stored_rates = {_bounded(Rate(**row)) for row in session.all_rows(RATE_CARD.name)}
        self.rates = set() if settings.clears_rate_card else stored_rates
        old_rules = stored_rules(session)
        self.rules = [] if settings.clears_customers else old_rules
        try:
            if settings.rate_card:
                meters = cache(partial(unpriced_meters, session))
                self.rates = set(map(_bounded, read_rate_card(settings.rate_card, meters)))
        except SettingsError as error:
            problem = f"{error} Usage was loaded, and prices stay as they were."
            self.problems = replace(self.problems, rate_card=problem)
        try:
            if settings.customers:
                self.rules = read_customers(settings.customers)
        except SettingsError as error:
            problem = f"{error} Usage was loaded, and the customer rules stay as they were."
            self.problems = replace(self.problems, customers=problem)

        self.repriced = {rate.provider for rate in self.rates ^ stored_rates}
        self.has_new_rules = _meanings(self.rules) != _meanings(old_rules)
        if not is_first and _prices(self.rates) != _prices(stored_rates):
            what = f"is now {settings.rate_card}" if self.rates else "is cleared"
            names = ", ".join(sorted(self.repriced))
            log.warning("The rate card %s. Repricing all of: %s.", what, names)
        if not is_first and self.has_new_rules:
            what = f"are now {settings.customers}" if self.rules else "are cleared"
            log.warning("The customer rules %s, for all history.", what)


def _bounded(rate: Rate) -> Rate:
    """A user may write 1900 or 9999 for an open end, and so did the first release."""
    start, end = (min(max(day, ALWAYS), FOREVER) for day in (rate.valid_from, rate.valid_until))
    return replace(rate, valid_from=start, valid_until=end)


def _meanings(rules: list[Rule]) -> list[tuple[str, ...]]:
    """A comment more or less in the file changes no customer."""
    return [(r.subject, r.product, r.account, r.provider, r.customer) for r in rules]


def _prices(rates: set[Rate]) -> set[Rate]:
    """A card that an earlier release stored has no pricing units, and lower limits."""
    return {replace(rate, pricing_unit=None, quantity_limit=0) for rate in rates}

"""The rate card and the customer rules. If a file has a mistake, the stored one stays."""

import hashlib
import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import pyarrow as pa

from ...sources.common.core.errors import SettingsError
from ..pricing.customers import Rule, read_customers
from ..pricing.rate_card import Prices, Rate, read_rate_card
from ..pricing.settings import LedgerSettings
from ..pricing.spreadsheet import ALWAYS, FOREVER
from ..warehouse import Session
from .customers import stored_rules
from .imported import unpriced_meters
from .tables import DAILY_USAGE, FILE_WARNINGS, RATE_CARD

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
        warnings: dict[str, tuple[Path, list[str]]] = {}
        try:
            if path := settings.rate_card:
                meters, said = cache(partial(unpriced_meters, session)), list[str]()
                self.rates = set(read_rate_card(path, meters, said.append))
                warnings["rate card"] = path, said
        except SettingsError as error:
            problem = f"{error} Usage was loaded, and prices stay as they were."
            self.problems = replace(self.problems, rate_card=problem)
        try:
            if path := settings.customers:
                self.rules = read_customers(path, (said := list[str]()).append)
                warnings["customers"] = path, said
        except SettingsError as error:
            problem = f"{error} Usage was loaded, and the customer rules stay as they were."
            self.problems = replace(self.problems, customers=problem)
        _warn_once(session, warnings)

        self.repriced = {rate.provider for rate in self.rates ^ stored_rates}
        self.has_new_rules = _meanings(self.rules) != _meanings(old_rules)
        if self.repriced and (names := _with_other_costs(session, stored_rates, self.rates)):
            what = f"is now {settings.rate_card}" if self.rates else "is cleared"
            log.warning("The rate card %s. Repricing usage of: %s.", what, ", ".join(names))
        if not is_first and self.has_new_rules:
            what = f"are now {settings.customers}" if self.rules else "are cleared"
            log.warning("The customer rules %s, for all history.", what)


def _warn_once(session: Session, warnings: Mapping[str, tuple[Path, Sequence[str]]]) -> None:
    """For each version of a file. Every sync of a scheduler would bury them."""
    stored = {row["kind"]: row["digest"] for row in session.all_rows(FILE_WARNINGS.name)}
    for kind, (path, texts) in warnings.items():
        digest = hashlib.sha256(path.read_bytes()).hexdigest() if texts else None
        if digest != stored.get(kind):
            for text in texts:
                log.warning(text)
            if FILE_WARNINGS.name not in session.table_names:
                session.create({FILE_WARNINGS: pa.schema(FILE_WARNINGS.columns)})
            session.upsert(FILE_WARNINGS, [{"kind": kind, "digest": digest}])


def _bounded(rate: Rate) -> Rate:
    """The first release stored 1900 or 9999 for an open end."""
    start, end = (min(max(day, ALWAYS), FOREVER) for day in (rate.valid_from, rate.valid_until))
    return replace(rate, valid_from=start, valid_until=end)


def _meanings(rules: list[Rule]) -> list[Rule]:
    """A comment more or less in the file changes no customer."""
    return [replace(rule, line=0) for rule in rules]


def _with_other_costs(session: Session, old: Collection[Rate], new: Collection[Rate]) -> list[str]:
    """The providers that have usage in the ledger whose price is another under the new card."""
    used = session.rows(
        "SELECT DISTINCT provider, meter, account, product, usage_date "
        f"FROM {session.name(DAILY_USAGE.name)} WHERE cost_basis IN ('rate_card', 'unpriced')"
    )
    before, after = Prices(old), Prices(new)
    return sorted({row["provider"] for row in used if before.of(**row) != after.of(**row)})


def idle_accounts(session: Session, rates: Iterable[Rate]) -> Iterator[str]:
    """A price for an account that is misspelt, or was renamed, leaves its usage to another."""
    if named := {(rate.provider, rate.only_account) for rate in rates if rate.only_account}:
        query = f"SELECT DISTINCT provider, account FROM {session.name(DAILY_USAGE.name)}"
        used = {(row["provider"], row["account"].lower()) for row in session.rows(query)}
        for provider, account in sorted(named - used):
            if others := ", ".join(sorted(name for owner, name in used if owner == provider)):
                yield f"The rate card's account '{account}' has no usage. {provider} has: {others}."

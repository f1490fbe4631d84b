"""Brings the ledger up to date, with the settings and rules that are now in force."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from functools import partial

from ....sources.files.charges import IMPORTED_ROWS
from ...state.builds import built_with, read_states, save_build_errors
from ...warehouse import Session
from ...warehouse.dlt_schema import layout_of
from ...warehouse.errors import WarehouseError, root_cause
from ...warehouse.loader import create_missing
from ...warehouse.session import as_rows
from ..customer_tables import DAILY_REVENUE
from ..models import MODELS
from ..precision import CostOverflow, change_precision, has_large_costs
from ..rules import RULE_FILES
from ..rules.rule_file import RulesByKind, RulesInForce
from ..settings import LedgerSettings
from ..storing import create_for_models, store
from ..tags import LEDGER_TAGS, Tag, stored_tags, with_wanted
from .build import Build, BuildAborted
from .builder import Builder
from .queries import Queries

log = logging.getLogger("usagehouse")

Commit = Callable[[Session], None]


def refresh_ledger(
    session: Session, settings: LedgerSettings, commit: Commit | None = None
) -> dict[str, str]:
    """`commit` stands or falls with the ledger that results from it, where the engine
    `has_atomic_builds`. It may be called more than once. Returns the rule files' mistakes.
    """
    stored_zone, stored_currency = built_with(states := read_states(session))
    zone = _chosen("timezone", settings.timezone, stored_zone, "UTC")
    currency = _chosen("reporting_currency", settings.reporting_currency, stored_currency, "USD")
    settings = replace(settings, timezone=zone, reporting_currency=currency)
    tags = stored_tags(session)
    wanted = [tag for tag in tags if tag.key] if settings.tags is None else list(settings.tags)
    names = [tag.name for tag in wanted]
    rules: RulesByKind = {
        k: RulesInForce(k, session, settings.files, names, settings.units_per_usd)
        for k in RULE_FILES
    }
    try:
        for own in rules.values():
            own.create_tables()
        _save_tags(session, tags, [*_still_needed(tags, names, rules), *wanted])
        if session.has(IMPORTED_ROWS) and "ledger_revenue" in session.column_names(IMPORTED_ROWS):
            create_for_models(session, DAILY_REVENUE)
        failures = _build_with_room(session, partial(Build, session, settings, rules), commit)
    except Exception as error:
        # If even this fails, the days are still marked as stale.
        with suppress(Exception):
            if not (commit and session.has_atomic_builds):
                save_build_errors(session, dict.fromkeys(states, root_cause(error)))
        raise
    save_build_errors(session, failures)
    if failures:
        failed = {why: [n for n in failures if failures[n] == why] for why in failures.values()}
        parts = (
            f"{', '.join(own)}'s part of the ledger was not built: {why}"
            for why, own in failed.items()
        )
        raise WarehouseError("Usage is loaded, but " + "\n".join(parts))
    return {kind.setting: own.mistake for kind, own in rules.items() if own.mistake}


def define_models(session: Session) -> None:
    """Again, for a table that has come since and changes none of their rows."""
    Builder(session, Queries.as_built(session, read_states(session))).define()


def _still_needed(stored: Sequence[Tag], wanted: Sequence[str], rules: RulesByKind) -> list[Tag]:
    """Without its tag, a rule would silently cease to match."""
    used = {name for kind, own in rules.items() for name in kind.tags_in(own.rows)}
    needed = [tag for tag in stored if tag.name in used and tag.name not in wanted]
    for tag in needed:
        log.warning("%s stays, because a rule uses it.", tag.name)
    return needed


def _save_tags(session: Session, stored: Sequence[Tag], wanted: Sequence[Tag]) -> None:
    if not (tags := with_wanted(stored, wanted)):
        return
    names, is_large = [tag.name for tag in tags], has_large_costs(session)
    tables = (m.typed(has_large_costs=is_large, tags=names) for m in MODELS if m.is_table)
    create_missing(session, layout_of([LEDGER_TAGS, *tables]))
    if tags != tuple(stored):  # which the build's fingerprint shows
        rows = ({"place": n, "name": t.name, "tag_key": t.key} for n, t in enumerate(tags, 1))
        store(session, LEDGER_TAGS, as_rows(LEDGER_TAGS, rows))


def _build_with_room(
    session: Session, begin: Callable[[], Build], commit: Commit | None
) -> dict[str, str]:
    try:
        build, failures = _attempt(session, begin, commit)
    except CostOverflow:
        log.warning("The ledger's cost columns change from 28 decimals to 18, for large sums.")
        change_precision(session, has_large_costs=True)
        return _attempt(session, begin, commit)[1]
    if failures or not build.has_room_to_spare():
        return failures
    try:
        change_precision(session, has_large_costs=False)
    except WarehouseError as error:  # and the totals are right as they are
        log.warning(error)
        return failures
    log.warning("The ledger's cost columns have their 28 decimals again.")
    return _attempt(session, begin, None)[1]


def _attempt(
    session: Session, begin: Callable[[], Build], commit: Commit | None
) -> tuple[Build, dict[str, str]]:
    @contextmanager
    def prepared() -> Iterator[Build]:
        with session.transaction() if commit and session.has_atomic_builds else nullcontext():
            if commit:
                commit(session)
            (build := begin()).prepare()
            yield build

    try:
        with prepared() as build:
            return build, build.run()
    except BuildAborted as error:
        with prepared() as build:  # a transaction that has failed answers no more questions
            build.require_room_for(error.provider)
            raise


def _chosen(name: str, given: str | None, stored: str | None, default: str) -> str:
    if given and stored and given != stored:
        log.warning("The ledger's %s changes from %s to %s, for all history.", name, stored, given)
    return given or stored or default

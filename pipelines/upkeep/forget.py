"""Replaces a subject with a pseudonym, everywhere and for good."""

from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from typing import Any
from zoneinfo import ZoneInfo

from ...sources.common import Table
from ...sources.common.core.errors import SettingsError
from ...sources.common.core.times import now
from ..ledger.building.queries import Queries
from ..ledger.inputs.uninstalled import require_installed
from ..ledger.models import DAILY_USAGE, USAGE_RECORDS
from ..ledger.partition import ALL_DAYS, Partition
from ..ledger.rules.pseudonyms import FORGOTTEN_MATCHES
from ..ledger.storing import store
from ..state.builds import read_states, save_states
from ..state.cursors import refuse_mistyped_dataset
from ..state.forgotten import FORGOTTEN_SUBJECTS, Forgotten, is_distinctive
from ..state.imports import IMPORT_LOCK
from ..warehouse import Reader, Session, Sql, Warehouse, any_of, equal
from ..warehouse.dlt_schema import layout_of
from ..warehouse.errors import WarehouseError
from ..warehouse.loader import create_missing
from ..warehouse.session import as_rows
from ..writer import writing
from .forget_plan import Plan, make_plan
from .traces import traces


@dataclass(frozen=True)
class Preview:
    rows: dict[str, int]
    """By table."""
    columns: dict[str, list[str]]
    names: list[str]
    customers: list[str]
    """Those that keep its cost under their own names."""
    named_after_it: list[str]
    changes_rules: bool


@dataclass(frozen=True)
class Erasure:
    pseudonym: str
    rows: dict[str, int]
    left: dict[str, int]
    """By `table.column`, the cells that still have it or its name."""
    remains: str
    """What the engine keeps out of reach."""


def preview(warehouse: Warehouse, subject: str) -> Preview:
    with warehouse.reading() as session:
        refuse_mistyped_dataset(session)
        days = DAILY_USAGE.table
        if not session.has(days) or "charge_type" not in session.column_names(days):
            raise SettingsError("The ledger is not up to date. Run `usagehouse sync` first.")
        require_installed(session)
        plan = _plan(session, subject)
        columns: dict[str, list[str]] = defaultdict(list)
        for edit in plan.edits:
            if edit.column not in columns[edit.table.name]:
                columns[edit.table.name].append(edit.column)
        rows, after_it = _rows(session, plan), plan.named_after_it
        return Preview(rows, dict(columns), plan.names, plan.customers, after_it, bool(plan.rules))


def forget(warehouse: Warehouse, subject: str) -> Erasure:
    """It goes on from where a kill left it. Run again, it also finds a name that is new."""
    warehouse.require_existing()
    with writing(warehouse, [IMPORT_LOCK]) as writer:
        with writer.reading() as reader:
            is_resumed = not all(row.finished_at for row in Forgotten.stored(reader).rows)
        if not is_resumed:  # the plan rests on the ledger
            writer.rebuild()
        with writer.changing() as session:
            plan = _plan(session, subject)
            rows = _rows(session, plan)
            if plan.edits or plan.hashes or plan.rules:
                create_missing(session, layout_of([FORGOTTEN_SUBJECTS, FORGOTTEN_MATCHES]))
                with session.transaction():
                    _apply(session, plan)
        with writer.as_found() as session:
            left = traces(session, subject, plan.names)
        return Erasure(plan.pseudonym, rows, left, warehouse.purge())


def _plan(session: Reader, subject: str) -> Plan:
    if not subject.strip():
        raise SettingsError("Name the subject, as `usagehouse report --by subject` shows it.")
    stored = Forgotten.stored(session)
    if subject in {row.pseudonym for row in stored.rows}:
        raise SettingsError("That is a pseudonym already.")
    plan, is_known = make_plan(session, subject), stored.pseudonym(subject)
    if any(not row.finished_at and row.pseudonym != plan.pseudonym for row in stored.rows):
        raise SettingsError("Forgetting another subject was cut short. Finish that first.")
    is_subject = session.has_rows(
        DAILY_USAGE.table, any_of(equal(subject=subject), equal(customer=subject))
    )
    is_certain = is_subject or is_distinctive(subject) or _is_imported(plan)
    if is_known or ((plan.edits or plan.rules) and is_certain):
        return plan
    if is_subject:
        raise SettingsError(
            "It is stored as a number, or is put together from several fields, so no pseudonym can "
            "take its place. Nothing was changed."
        )
    raise SettingsError(
        "The warehouse has no such subject, so nothing was changed. It must match exactly, as "
        "`usagehouse report --by subject` shows it."
    )


def _is_imported(plan: Plan) -> bool:
    """Perhaps only in rows that have been replaced."""
    return any(edit.column.startswith("ledger_") for edit in plan.edits)


def _rows(session: Reader, plan: Plan) -> dict[str, int]:
    conditions: dict[Table, list[Sql]] = defaultdict(list)
    for edit in plan.edits:
        conditions[edit.table] += [where for where, _ in edit.conditions]
    return {table.name: session.count(table, any_of(*own)) for table, own in conditions.items()}


def _apply(session: Session, plan: Plan) -> None:
    """Where there are no transactions, the hashes without an end keep other runs off."""
    before = _totals(session)
    session.upsert(FORGOTTEN_SUBJECTS, list(map(asdict, plan.hashes)))
    session.upsert(FORGOTTEN_MATCHES, list(map(asdict, set(plan.matches))))
    states = read_states(session).values()
    for state in states:
        state.mark_all_stale()
    save_states(session, states)
    for table, rules in plan.rules.items():
        store(session, table, as_rows(table, map(vars, rules)))
    for edit in plan.edits:
        edit.apply(session)
    if _totals(session) != before:
        undone = "Nothing was changed" if session.is_in_transaction else "Restore a backup"
        raise WarehouseError(
            f"That text also decides how usage is counted, so totals move. {undone}."
        )
    session.upsert(FORGOTTEN_SUBJECTS, [asdict(replace(h, finished_at=now())) for h in plan.hashes])


def _totals(session: Reader) -> set[tuple[Any, ...]]:
    """From the raw rows, as the next build will work them out."""
    queries, found = Queries.as_built(session, read_states(session)), set()
    for provider in queries.inputs:
        zone = session.providers.zone_of(provider, ZoneInfo(queries.renderer.timezone))
        rows = session.rows(
            "SELECT provider, account, product, meter, currency, count(*) AS n, "
            "sum(quantity) AS used, sum(reporting_cost) AS spent FROM ($records) AS records "
            "GROUP BY 1, 2, 3, 4, 5",
            records=queries.model(USAGE_RECORDS, Partition(provider, *ALL_DAYS, zone)),
        )
        found |= {tuple(row.values()) for row in rows}
    return found

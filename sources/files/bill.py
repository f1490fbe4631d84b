"""A bill's file as batches of `imported_rows`. One row of the file is one charge."""

import logging
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ..common import NUMBER, PRECISE_NUMBER, TEXT
from ..common.core.account import DEFAULT_ACCOUNT
from ..common.core.errors import SettingsError
from .amounts import AmountReader, Amounts
from .charges import raw_names
from .companies import api_provider, company_key, seller_name
from .currencies import read_currencies
from .fields import Fields, each_distinct
from .layouts import MEASURES, BillOptions, layout_of, name_complaint
from .opening import BILL_LIMIT_MB
from .periods import PeriodReader
from .reader import open_sheet
from .sheet import Rows, Sheet
from .terms import TermReader
from .totals import TotalRows

log = logging.getLogger("usagehouse")

_EXPORTS_APOSTROPHE = re.compile(r"^'(?=\s*[=+@-]|[\t\r\n])")
_ID_AS_FLOAT = re.compile(r"\d{6,}\.0|\d([.,]\d+)?[eE]\+\d\d")
_LEDGER_BASES = ("rate_card", "included")
_NO_CUSTOMER = ("NULL", "null", r"\N")  # as databases write it


@dataclass(frozen=True)
class Charges:
    rows: pa.Table
    """All columns of `imported_rows` that the file alone decides."""
    billed_until: pa.Array
    """The end of each row's billing period, or without one, of the row's own."""
    is_resold: pa.Array
    """Another company than the provider sends the invoice, so the provider's API lacks the row."""
    detail: pa.Array
    """What else tells the row from others, spelled alike however the file was saved."""
    has_billing_periods: bool
    member: str | None
    """Which of an archive's several tables the rows are from."""
    is_included: bool


def read_bill(path: Path, options: BillOptions, name: str | None = None) -> Iterator[Charges]:
    """`name` is for a copy of a file that lies elsewhere."""
    with open_sheet(path, BILL_LIMIT_MB, options.likeness, name=name) as sheet:
        yield from _Bill(sheet, options).charges()


class _Bill:
    def __init__(self, sheet: Sheet, options: BillOptions) -> None:
        self._sheet, self._options = sheet, options
        self._layout = layout_of(sheet, options)
        self._known = known = self._layout.known
        self._is_focus = bool(known and known.is_focus)
        usual_mark = "." if known or sheet.separator == "," else None
        self._amounts = AmountReader(options.decimal_mark, usual_mark)
        self._periods = PeriodReader(known, options.date_order)
        given = self._layout.columns
        self._measure = next(role for role in ("cost", "revenue", "quantity") if role in given)
        self._numbers = [role for role in MEASURES if role != "revenue" or role in given]
        self._totals = TotalRows(sheet, self._amounts, self._measure)
        self._names = raw_names(sheet.header)
        self._has_warned = False
        self._terms = TermReader(sheet.path, self._layout, self._names, options, self._amounts)
        self._unseen_tags = {role for role in options.map if self._layout.columns[role][0].tag}

    def charges(self) -> Iterator[Charges]:
        last_line = 0
        batches = self._sheet.batches(null_word=self._is_focus)
        with ThreadPoolExecutor(1) as pool:  # parses the next batch meanwhile
            upcoming = pool.submit(next, batches, None)
            while (rows := upcoming.result()) is not None:
                upcoming = pool.submit(next, batches, None)
                if charges := self._batch(rows):
                    last_line = charges.rows["import_line"][-1].as_py()
                    yield charges
        if last_line == self._sheet.cut_line:
            where = self._sheet.where(last_line)
            raise SettingsError(f"{where}: the file ends in the middle of a row. Is it cut short?")
        self._totals.finish(last_line)
        for role in sorted(self._unseen_tags if last_line else ()):
            log.warning(
                f"{self._sheet.path}: no row has the tag {self._options.map[role]}, so each "
                f"row's {role} is empty."
            )

    def _batch(self, rows: Rows) -> Charges | None:
        fields = every = Fields(self._sheet, self._layout, rows)
        is_dated = self._periods.are_dated(every)
        if is_dated.false_count:
            fields = every.filter(is_dated)
        self._periods.learn(fields)
        self._amounts.learn(
            (fields[role] for role in self._numbers), fields.complain(*self._numbers)
        )
        amounts = self._read_amounts(fields)
        measured = amounts[self._measure].values
        if not self._known and (subtotals := self._totals.dated_subtotals(fields, measured)):
            amounts = self._read_amounts(fields := fields.filter(pc.invert(subtotals)))
        undated = every.filter(pc.invert(is_dated)) if is_dated.false_count else None
        self._totals.add(fields.rows.lines, amounts[self._measure].values, undated)
        return self._charges(fields, amounts) if fields.rows else None

    def _read_amounts(self, fields: Fields) -> dict[str, Amounts]:
        return {
            role: self._amounts.read(fields[role], fields.complain(role)) for role in self._numbers
        }

    def _charges(self, fields: Fields, amounts: Mapping[str, Amounts]) -> Charges:
        cost, quantity = amounts["cost"], amounts["quantity"]
        if self._known:
            fields.require("cost", cost.values)
        self._note_tags(fields)
        provider, is_resold = self._provider(fields)
        # Azure's id is a path, and that of our own export starts with the provider.
        last_part = fields.converted(
            "billing_account", lambda text: text.rpartition("/")[2] or None
        )
        account = self._name(fields, "account", pc.coalesce(fields["account"], last_part))
        times, billed_until = self._periods.read(fields)
        ledger = times | {
            "billing_account": fields["billing_account"],
            **{role: self._text(fields, role) for role in ("product", "subject", "subject_name")},
            "meter": self._text(fields, "meter").fill_null(self._default_meter()),
            "unit": pc.utf8_lower(fields["unit"]).fill_null("units"),
            "quantity": quantity.values,
            "cost": cost.values,
            "precise_cost": cost.precise,
            "currency": read_currencies(fields, amounts, self._options.currency),
            "cost_basis": fields.converted(
                "cost_basis", lambda b: b if b in _LEDGER_BASES else None
            ),
        }
        if not self._known:
            self._amounts.require_usual_mark_fits(ledger["currency"])
        ledger |= self._terms.read(fields)
        ledger |= self._beside_spend(fields, amounts, ledger["meter"])
        cells = zip(self._names, self._sheet.header, fields.rows.columns, strict=True)
        columns = {
            "provider": provider,
            "account": account,
            "import_line": fields.rows.lines,
            **{f"ledger_{name}": values for name, values in ledger.items()},
            **{name: c for name, header, c in cells if header or c.null_count < len(c)},
        }
        detail = self._detail(fields.rows)
        member = self._sheet.member_at(fields.rows.lines[0].as_py())
        return Charges(
            pa.table(columns),
            billed_until,
            is_resold,
            detail,
            bool(self._known),
            member,
            self._options.included,
        )

    def _beside_spend(
        self, fields: Fields, amounts: Mapping[str, Amounts], meters: pa.Array
    ) -> dict[str, pa.Array]:
        """The user's own records: whom usage was for, what it earned, and that it is no spend."""
        given, cost, values = self._layout.columns, amounts["cost"].values, {}
        if "customer" in given:
            names = self._text(fields, "customer")
            values["customer"] = pc.if_else(pc.is_in(names, pa.array(_NO_CUSTOMER)), None, names)
        if revenue := amounts.get("revenue"):
            # An invoice's quantity is of what was sold, and is no usage that lacks a price.
            is_usage = pc.or_(cost.is_valid(), self._options.included or "cost" in given)
            has_measure = pc.coalesce(cost, amounts["quantity"].values).is_valid()
            meters = pc.if_else(pc.and_(is_usage, has_measure), meters, None)
            values |= {"revenue": revenue.values, "meter": meters}
        if self._options.included:
            values["cost_basis"] = pa.repeat(pa.scalar("included", TEXT), len(cost))
            values["cost"] = pa.nulls(len(cost), NUMBER)
            values["precise_cost"] = pa.nulls(len(cost), PRECISE_NUMBER)
            values |= {"list_cost": cost} if "cost" in given else {}
        return values

    def _note_tags(self, fields: Fields) -> None:
        self._unseen_tags -= {r for r in self._unseen_tags if fields[r].null_count < len(fields[r])}

    def _provider(self, fields: Fields) -> tuple[pa.Array, pa.Array]:
        """Also which rows another company invoices."""
        names = pc.utf8_lower(fields["provider"])
        if self._known:
            names = each_distinct(names, seller_name).fill_null(self._known.provider)
        names = self._name(fields, "provider", names)
        issuers = fields.converted("issuer", company_key)
        is_resold = pc.not_equal(issuers, each_distinct(names, company_key)).fill_null(False)
        if self._known and not self._options.provider:
            names = pc.if_else(is_resold, names, each_distinct(names, api_provider))
        return names, is_resold

    def _name(self, fields: Fields, role: str, in_file: pa.Array) -> pa.Array:
        if given := getattr(self._options, role):
            name = given.strip().lower() if role == "provider" else given.strip()
            return pa.repeat(pa.scalar(name, TEXT), len(in_file))
        names = in_file.fill_null(DEFAULT_ACCOUNT) if role == "account" else in_file
        fields.require(role, names, f" Pass --{role} NAME.")
        for name in names.unique().tolist():
            if complaint := name_complaint(name, role) or _float_complaint(name):
                row = pc.index(names, name).as_py()
                raise fields.problem(row, role, f"{name[:80]!r} {complaint} Pass it as --{role}.")
        return names

    def _text(self, fields: Fields, role: str) -> pa.Array:
        texts = fields[role]
        may_be_garbled = self._sheet.encoding_is_a_guess and not self._has_warned
        if may_be_garbled and (row := pc.index(pc.string_is_ascii(texts), False).as_py()) >= 0:
            self._has_warned = True
            advice = f"read as '{texts[row]}'. If that is wrong, save the file as UTF-8."
            log.warning(str(fields.problem(row, role, advice)))
        if self._layout.is_own_export and self._sheet.separator:
            return fields.converted(role, lambda text: _EXPORTS_APOSTROPHE.sub("", text))
        return texts

    def _default_meter(self) -> str:
        columns = self._layout.columns.get("quantity")
        name = self._names[columns[0].place] if columns else "spend"
        # People write a measure's name into rules. Other meters are part of their rows' hashes.
        return re.sub(r"_field_[0-9a-f]{6}$", "", name) if self._options.included else name

    def _detail(self, rows: Rows) -> pa.Array:
        cells = [rows.columns[column.place] for column in self._layout.columns.get("detail", ())]
        if not cells:
            return pa.repeat(pa.scalar("", TEXT), len(rows))
        joined = pc.binary_join_element_wise(*cells, "", null_handling="replace")
        # Without zeros and punctuation, 1,200.50 and 1200.5 are the same. A cloud's are only names.
        return joined if self._known else pc.replace_substring_regex(joined, r"[^\pL1-9]+", "")


def _float_complaint(name: str) -> str | None:
    """It would be a second name for one account, under which the same bill counts again."""
    return "is an id that was saved as a number." if _ID_AS_FLOAT.fullmatch(name) else None

"""A charge's type, invoice, effective cost and unit, where the ledger cannot read its own cell."""

import logging
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from ..common import NUMBER
from .amounts import LIMIT, AmountReader
from .charge_types import CHARGE_TYPES, charge_type_in
from .charges import BILL_CELLS
from .fields import Fields
from .layouts import BillOptions, Layout

log = logging.getLogger("usagehouse")

_MOST_WARNINGS = 5


class TermReader:
    def __init__(
        self,
        path: str,
        layout: Layout,
        raw_names: Sequence[str],
        options: BillOptions,
        amounts: AmountReader,
    ) -> None:
        self._path, self._amounts, self._is_clouds = path, amounts, bool(layout.known)
        self._elsewhere = {
            role
            for role, columns in layout.columns.items()
            if role in options.map or any(raw_names[c.place] not in BILL_CELLS for c in columns)
        }
        self._unknown_types: set[str] = set()

    def read(self, fields: Fields) -> dict[str, pa.Array]:
        terms = {}
        if "invoice_id" in self._elsewhere:
            terms["invoice_id"] = fields["invoice_id"]
        if "unit" in self._elsewhere:
            terms["billed_unit"] = fields.converted("unit", self._spelling)
        if "charge_type" in self._elsewhere:
            terms["charge_type"] = fields.converted("charge_type", self._charge_type)
        is_formatted = pc.not_equal(pc.ascii_trim(fields["effective_cost"], "0123456789.-+eE"), "")
        if "effective_cost" in self._elsewhere or is_formatted.true_count:
            terms["effective_cost"] = fields.converted("effective_cost", self._plain).cast(NUMBER)
        return terms

    def _spelling(self, unit: str) -> str | None:
        """A table's plain `tokens` is no spelling to keep."""
        return unit if self._is_clouds or not unit.islower() else None

    def _charge_type(self, word: str) -> str | None:
        kind, known = charge_type_in(word), self._unknown_types
        if not kind and word not in known and len(known) < _MOST_WARNINGS:
            known.add(word)
            log.warning(
                f"{self._path}: '{word[:80]}' is no charge type, so its rows count as usage, or "
                "as credits if they are negative and have no quantity. "
                f"The types are: {', '.join(CHARGE_TYPES)}."
            )
        return kind

    def _plain(self, text: str) -> str | None:
        value = self._amounts.value(text)
        return f"{value:.18f}" if value is not None and abs(value) < LIMIT else None

"""Each charge's currency: from its own column, the options, a header, or the sign of its amount."""

import re
from collections.abc import Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from .amounts import CURRENCY_SIGNS, Amounts
from .fields import Fields
from .layouts import BillOptions, Layout
from .suggestions import currency_in


class CurrencyReader:
    def __init__(
        self, header: Sequence[str], layout: Layout, options: BillOptions, measure: str
    ) -> None:
        self._header, self._layout, self._options, self._measure = header, layout, options, measure

    def read(self, fields: Fields, amounts: Mapping[str, Amounts]) -> pa.Array:
        codes = self._of(fields, "cost", amounts["cost"])
        if "revenue" not in amounts:
            return codes
        earned = self._of(fields, "revenue", amounts["revenue"])
        if (row := pc.index(pc.not_equal(codes, earned), True).as_py()) >= 0:
            advice = "Import the file twice, under two providers, and map one of them each time."
            complaint = f"it is in {earned[row]}, and the cost in {codes[row]}. {advice}"
            raise fields.problem(row, "revenue", complaint)
        return pc.coalesce(codes, earned)

    def _of(self, fields: Fields, role: str, money: Amounts) -> pa.Array:
        def code(text: str) -> str:
            if not re.fullmatch("[A-Za-z]{3}", found := CURRENCY_SIGNS.get(text, [text])[0]):
                raise fields.complain("currency")(text, "is not a currency code such as USD.")
            return found.upper()

        codes = fields.converted("currency", code)
        if role not in self._layout.columns:
            return codes
        given = (self._options.currency or "").upper()
        if given and (row := pc.index(pc.not_equal(codes, given), True).as_py()) >= 0:
            raise fields.problem(row, "currency", f"it says {codes[row]}, and --currency {given}.")
        in_header = currency_in(self._header[self._layout.columns[role][0].place])
        is_beside_cost = role != self._measure  # of which --currency may speak alone
        if named := (is_beside_cost and in_header) or given or in_header:
            codes = codes.fill_null(named)
        for sign in money.signs.unique().drop_null().tolist():
            meanings, has_it = CURRENCY_SIGNS.get(sign, (sign,)), pc.equal(money.signs, sign)
            has_it = has_it.fill_null(False)
            codes = pc.if_else(pc.and_(has_it, codes.is_null()), meanings[0], codes)
            is_other = pc.and_(has_it, pc.invert(pc.is_in(codes, pa.array(meanings))))
            if (row := pc.index(is_other, True).as_py()) >= 0:
                raise fields.problem(row, role, f"'{fields[role][row]}' is not in {codes[row]}.")
        if (row := pc.index(pc.and_(money.values.is_valid(), codes.is_null()), True).as_py()) >= 0:
            raise fields.problem(row, role, "nothing says which currency. Pass --currency CODE.")
        return codes

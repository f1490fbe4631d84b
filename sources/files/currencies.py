"""Each charge's currency: from its own column, the options, a header, or the sign of its amount."""

import re
from collections.abc import Mapping

import pyarrow as pa
import pyarrow.compute as pc

from .amounts import CURRENCY_SIGNS, Amounts
from .fields import Fields
from .suggestions import currency_in


def read_currencies(fields: Fields, amounts: Mapping[str, Amounts], option: str | None) -> pa.Array:
    given = (option or "").upper()
    codes = _of(fields, "cost", amounts["cost"], given)
    if "revenue" not in amounts:
        return codes
    earned = _of(fields, "revenue", amounts["revenue"], given)
    if (row := pc.index(pc.not_equal(codes, earned), True).as_py()) >= 0:
        advice = "Import the file twice, under two providers, and map one of them each time."
        complaint = f"it is in {earned[row]}, and the cost in {codes[row]}. {advice}"
        raise fields.problem(row, "revenue", complaint)
    return pc.coalesce(codes, earned)


def _of(fields: Fields, role: str, money: Amounts, given: str) -> pa.Array:
    def code(text: str) -> str:
        if not re.fullmatch("[A-Za-z]{3}", found := CURRENCY_SIGNS.get(text, [text])[0]):
            raise fields.complain("currency")(text, "is not a currency code such as USD.")
        return found.upper()

    codes = fields.converted("currency", code)
    if (header := fields.header(role)) is None:
        return codes
    if given and (row := pc.index(pc.not_equal(codes, given), True).as_py()) >= 0:
        raise fields.problem(row, "currency", f"it says {codes[row]}, and --currency {given}.")
    in_header = currency_in(header)
    # --currency may speak of the cost alone.
    is_beside_cost = role == "revenue" and fields.header("cost") is not None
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

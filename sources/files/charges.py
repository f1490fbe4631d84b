"""The raw table of imported bills: the ledger's values, typed, beside the cells as written."""

from collections.abc import Sequence

from ..common import DATE, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, Table
from ..common.records.by_record import ENGINE_COLUMNS
from ..common.records.flatten import flatten

LEDGER_VALUES = {
    **dict.fromkeys(("ledger_period_start", "ledger_period_end", "ledger_recorded_at"), TIME),
    "ledger_date": DATE,  # only of a row that is for whole days
    **dict.fromkeys(("ledger_product", "ledger_subject", "ledger_subject_name"), TEXT),
    **dict.fromkeys(("ledger_meter", "ledger_unit", "ledger_currency", "ledger_cost_basis"), TEXT),
    **dict.fromkeys(("ledger_quantity", "ledger_cost"), NUMBER),
    "ledger_precise_cost": PRECISE_NUMBER,
}
IMPORTED_ROWS = Table(
    "imported_rows",
    {
        "provider": TEXT,
        "import_id": INTEGER,
        "import_file": INTEGER,
        "import_line": INTEGER,
        "replaced_by": INTEGER,
        "row_hash": INTEGER,
        "ledger_billing_account": TEXT,
        "ledger_billed_at": TIME,  # where the row lies in its delivery's period
        **LEDGER_VALUES,
    },
    key=(),
    time="ledger_recorded_at",
)


def raw_names(header: Sequence[str]) -> list[str]:
    """The snake_case column for each of a file's."""
    written = [
        name if name and name not in header[:n] else f"{name or 'column'} {n + 1}"
        for n, name in enumerate(header)
    ]
    reserved = {*IMPORTED_ROWS.all_columns, *ENGINE_COLUMNS}
    places = flatten({name: n for n, name in enumerate(written)}, reserved)
    names = {n: name for name, n in places.items()}
    return [names.get(n, f"column_{n + 1}") for n in range(len(header))]

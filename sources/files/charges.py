"""The raw table of imported bills: the ledger's values, typed, beside the cells as written."""

from collections.abc import Sequence

from ..common import DATE, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, Table
from ..common.records.by_record import ENGINE_COLUMNS
from ..common.records.flatten import flatten

LEDGER_VALUES = {
    **dict.fromkeys(("ledger_period_start", "ledger_period_end", "ledger_recorded_at"), TIME),
    "ledger_date": DATE,  # only of a row that is for whole days
    **dict.fromkeys(("ledger_product", "ledger_subject", "ledger_subject_name"), TEXT),
    "ledger_meter": TEXT,  # null in a row that is only revenue
    **dict.fromkeys(("ledger_unit", "ledger_currency", "ledger_cost_basis"), TEXT),
    **dict.fromkeys(("ledger_quantity", "ledger_cost"), NUMBER),
    "ledger_precise_cost": PRECISE_NUMBER,
}
OPTIONAL_VALUES = {
    "ledger_customer": TEXT,
    **dict.fromkeys(("ledger_revenue", "ledger_list_cost"), NUMBER),
    # Only where the ledger could not read them from `BILL_CELLS`.
    **dict.fromkeys(("ledger_charge_type", "ledger_invoice_id", "ledger_billed_unit"), TEXT),
    "ledger_effective_cost": NUMBER,
}
"""Like a file's own columns, each exists from the first import that has it."""
BILL_CELLS = (
    *("charge_category", "charge_class", "charge_frequency", "x_charge_type", "consumed_unit"),
    *("billed_cost", "effective_cost", "invoice_id", "invoice_issuer_name", "invoice_issuer"),
    *("line_item_line_item_type", "bill_invoice_id", "bill_invoicing_entity", "pricing_unit"),
    *("charge_type", "unit_of_measure", "billing_period_start"),
    # A name with a slash, as in AWS's legacy report, gets an ending.
    *("line_item_line_item_type_field_7215bc", "bill_invoice_id_field_13efd8"),
    *("bill_invoicing_entity_field_18446e", "pricing_unit_field_fc4e1a"),
)
"""The columns of FOCUS, AWS and Azure that the ledger reads as they were written."""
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
    names={"ledger_subject_name": ("ledger_subject",)},
)


def raw_names(header: Sequence[str]) -> list[str]:
    """The snake_case column for each of a file's."""
    written = [
        name if name and name not in header[:n] else f"{name or 'column'} {n + 1}"
        for n, name in enumerate(header)
    ]
    reserved = {*IMPORTED_ROWS.all_columns, *OPTIONAL_VALUES, *ENGINE_COLUMNS}
    places = flatten({name: n for n, name in enumerate(written)}, reserved)
    names = {n: name for name, n in places.items()}
    return [names.get(n, f"column_{n + 1}") for n in range(len(header))]

"""The ledger's tables. `usage_records` and `monthly_spend` are views, where there are any."""

import pyarrow as pa

from ...sources.common import DATE, INTEGER, NUMBER, PRECISE_NUMBER, TEXT, TIME, Table

WHOLE_NUMBER = pa.decimal128(38, 0)

_TYPES = {
    **dict.fromkeys(("usage_date", "usage_month", "fx_rate_date"), DATE),
    **dict.fromkeys(("billing_period_start", "billing_period_end"), TIME),
    **dict.fromkeys(("period_start", "period_end", "recorded_at"), TIME),
    **dict.fromkeys(("quantity", "reporting_cost", "effective_cost"), NUMBER),
    **dict.fromkeys(("cost", "list_cost"), PRECISE_NUMBER),
    "record_count": INTEGER,
}


def _model(name: str, columns: str, time: str | None = None) -> Table:
    types = {column: _TYPES.get(column, TEXT) for column in columns.split()}
    return Table(name, types, key=(), time=time, per_account=False)


USAGE_RECORDS = _model(
    "usage_records",
    "provider account record_id period_start period_end usage_date product subject meter quantity "
    "unit cost currency cost_basis reporting_cost reporting_currency fx_rate_date subject_name "
    "recorded_at list_cost pricing_unit customer charge_type invoice_id billing_period_start "
    "billing_period_end effective_cost charge_class charge_frequency invoice_issuer billed_unit",
    time="recorded_at",
)
DAILY_USAGE = _model(
    "daily_usage",
    "usage_date provider account product subject subject_name meter quantity unit cost currency "
    "cost_basis reporting_cost reporting_currency fx_rate_date record_count customer charge_type",
)
MONTHLY_SPEND = _model(
    "monthly_spend",
    "usage_month provider account product subject subject_name cost currency cost_basis "
    "reporting_cost reporting_currency record_count customer charge_type",
)
MODELS = (USAGE_RECORDS, DAILY_USAGE, MONTHLY_SPEND)
MODEL_NAMES = {model.name for model in MODELS}

# In both, an amount is multiplied by numerator / denominator, which is exact where a rate is not.
RATE_CARD = Table(
    "rate_card",
    {
        "provider": TEXT,
        "meter": TEXT,
        "product": TEXT,
        "valid_from": DATE,
        "valid_until": DATE,
        "numerator": WHOLE_NUMBER,
        "denominator": WHOLE_NUMBER,
        "currency": TEXT,
        "quantity_limit": NUMBER,
        "pricing_unit": TEXT,
        "only_account": TEXT,
    },
    key=("provider",),
    per_account=False,
)
FX_RATES = Table(
    "fx_rates",
    {
        "usage_date": DATE,
        "currency": TEXT,
        "reporting_currency": TEXT,
        "rate_date": DATE,
        "numerator": WHOLE_NUMBER,
        "denominator": WHOLE_NUMBER,
    },
    key=("usage_date", "currency", "reporting_currency"),
    per_account=False,
)
CUSTOMER_RULES = Table(
    "customer_rules",
    {"line": INTEGER, **dict.fromkeys(("subject", "product", "account", "provider"), TEXT)}
    | dict.fromkeys(("customer", "subject_name", "meter"), TEXT)
    | dict.fromkeys(("valid_from", "valid_to"), DATE),
    key=(),
    per_account=False,
)
# A missing product or subject is empty text here, so that every engine can join by hashing.
CUSTOMER_MATCHES = _model(
    "customer_matches", "usage_date provider account product subject customer subject_name meter"
)
FILE_WARNINGS = Table(
    "file_warnings", {"kind": TEXT, "digest": TEXT}, key=("kind",), per_account=False
)
LEDGER_STATE = Table(
    "ledger_state",
    {
        "provider": TEXT,
        "timezone": TEXT,
        "reporting_currency": TEXT,
        "models": TEXT,
        "raw_rows": INTEGER,
        "stale_from": TIME,
        "stale_until": TIME,
    },
    key=("provider",),
    per_account=False,
)
LEDGER_ERRORS = Table(
    "ledger_errors", {"provider": TEXT, "error": TEXT}, key=("provider",), per_account=False
)

LEDGER_TABLES = (DAILY_USAGE, RATE_CARD, FX_RATES, LEDGER_STATE, LEDGER_ERRORS)

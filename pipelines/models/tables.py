"""The ledger's tables. `usage_records` and `monthly_spend` are views."""

import pyarrow as pa

from usagehouse.sources.common.tables import (
    DATE,
    FINE_NUMBER,
    INTEGER,
    NUMBER,
    TEXT,
    TIME,
    Table,
)

MODELS = ("usage_records", "daily_usage", "monthly_spend")
WHOLE_NUMBER = pa.decimal128(38, 0)

DAILY_USAGE = Table(
    "daily_usage",
    {
        "usage_date": DATE,
        "provider": TEXT,
        "account": TEXT,
        "product": TEXT,
        "subject": TEXT,
        "subject_name": TEXT,
        "meter": TEXT,
        "quantity": NUMBER,
        "unit": TEXT,
        "cost": FINE_NUMBER,
        "currency": TEXT,
        "cost_basis": TEXT,
        "reporting_cost": NUMBER,
        "reporting_currency": TEXT,
        "fx_rate_date": DATE,
        "record_count": INTEGER,
    },
    key=(),
    per_account=False,
)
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

LEDGER_TABLES = (DAILY_USAGE, RATE_CARD, FX_RATES, LEDGER_STATE)

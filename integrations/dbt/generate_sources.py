"""Writes sources.yml from the definitions that the ledger's tables are made from."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml

from usagehouse.pipelines.ledger.models import MODELS
from usagehouse.pipelines.ledger.status_view import ABOUT, COMMENTS, LEDGER_STATUS
from usagehouse.pipelines.reporting.settings import AlertSettings
from usagehouse.sources.common import DATE, FLAG, INTEGER, TEXT, TIME, Table

FILE = Path(__file__).with_name("sources.yml")
HEADER = "# Written by generate_sources.py in Usagehouse's integrations/dbt. See docs/dbt.md.\n"

# DuckDB and PostgreSQL both know these names.
_TYPES = {
    TEXT: "text",
    DATE: "date",
    TIME: "timestamp with time zone",
    INTEGER: "bigint",
    FLAG: "boolean",
}

# The newest usage would call a quiet account stale, and let a busy one hide a broken one.
_READ_UNTIL = """\
-- How far the account that is furthest behind has been read. 1970 stands for never, and for a
-- watched source that is stale by its own rhythm.
select min(
    case
        when provider = 'files' and (stale_at is null or stale_at > current_timestamp)
            then current_timestamp
        when provider = 'files' or read_until is null then timestamptz '1970-01-01 00:00:00+00'
        else read_until
    end
)
from {status}
where state <> 'retired'
"""


class _Dumper(yaml.SafeDumper):
    def represent_scalar(self, tag: str, value: str, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def sources() -> str:
    stale_hours = int(AlertSettings().stale_after.total_seconds() // 3600)
    source = {
        "name": "usagehouse",
        "description": "Usage and spend at AI and speech providers, as one ledger.",
        "loader": "usagehouse",
        "database": "{{ var('usagehouse_database', target.database) }}",
        "schema": "{{ var('usagehouse_schema', 'usage') }}",
        "config": {
            "freshness": {"error_after": {"count": stale_hours, "period": "hour"}},
            "loaded_at_query": _READ_UNTIL.format(status=_beside(LEDGER_STATUS)),
        },
        "tables": [
            *(_table(model.table, model.description, model.comments) for model in MODELS),
            _table(LEDGER_STATUS, ABOUT, COMMENTS),
        ],
    }
    document = {"version": 2, "sources": [source]}
    return HEADER + yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=200)


def _beside(table: Table) -> str:
    """In the same schema as the table whose freshness dbt is asking for."""
    return "{{ this.replace_path(identifier='" + table.name + "') }}"


def _table(table: Table, about: str, comments: Mapping[str, str]) -> dict[str, Any]:
    columns = [
        {"name": name, "data_type": _type(table.columns[name]), "description": text}
        for name, text in comments.items()
    ]
    return {"name": table.name, "description": about, "columns": columns}


def _type(kind: pa.DataType) -> str:
    return f"numeric({kind.precision},{kind.scale})" if pa.types.is_decimal(kind) else _TYPES[kind]


if __name__ == "__main__":
    FILE.write_text(sources(), "utf-8")

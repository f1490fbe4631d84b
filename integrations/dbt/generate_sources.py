"""Writes sources.yml from the definitions that the ledger's tables are made from."""

from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml

from usagehouse.pipelines.ledger.models import MODELS, Model
from usagehouse.pipelines.reporting.settings import AlertSettings
from usagehouse.pipelines.state.accounts import ACCOUNT_STATES
from usagehouse.pipelines.state.cursors import SYNC_CURSORS
from usagehouse.pipelines.state.runs import SYNC_RUNS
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
-- How far the account that is furthest behind has been read. 1970 stands for never.
select min(coalesce(feeds.read_until, timestamptz '1970-01-01 00:00:00+00'))
from (select distinct provider, account from {runs}) as runs
full join {cursors} as feeds using (provider, account)
left join {states} as states using (provider, account)
where states.retired_at is null
    -- A name that was refused before it loaded anything has no usage of its own to miss.
    and (states.same_as is null or feeds.feed is not null)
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
            "loaded_at_query": _READ_UNTIL.format(
                runs=_beside(SYNC_RUNS),
                cursors=_beside(SYNC_CURSORS),
                states=_beside(ACCOUNT_STATES),
            ),
        },
        "tables": [_table(model) for model in MODELS],
    }
    document = {"version": 2, "sources": [source]}
    return HEADER + yaml.dump(document, Dumper=_Dumper, sort_keys=False, width=200)


def _beside(table: Table) -> str:
    """In the same schema as the table whose freshness dbt is asking for."""
    return "{{ this.replace_path(identifier='" + table.name + "') }}"


def _table(model: Model) -> dict[str, Any]:
    columns = [
        {"name": name, "data_type": _type(model.table.columns[name]), "description": text}
        for name, text in model.comments.items()
    ]
    return {"name": model.name, "description": model.description, "columns": columns}


def _type(kind: pa.DataType) -> str:
    return f"numeric({kind.precision},{kind.scale})" if pa.types.is_decimal(kind) else _TYPES[kind]


if __name__ == "__main__":
    FILE.write_text(sources(), "utf-8")

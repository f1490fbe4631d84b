"""How dlt is to write a table."""

from typing import Any

from .tables import ACCOUNT, WITHDRAWN, Table


def table_hints(table: Table) -> dict[str, Any]:
    hints: dict[str, Any] = {
        "table_name": table.name,
        "write_disposition": "merge" if table.key else "append",
        "primary_key": table.full_key,
    }
    if table.group:
        hints["merge_key"] = (ACCOUNT, *table.group)
        hints["columns"] = {WITHDRAWN: {"data_type": "bool", "hard_delete": True}}
    return hints

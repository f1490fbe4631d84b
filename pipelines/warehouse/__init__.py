"""Opening, locking, reading and loading the warehouse."""

from .access import DUCKDB, Warehouse
from .session import Session

__all__ = ["DUCKDB", "Session", "Warehouse"]

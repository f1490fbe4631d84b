"""Opening, locking, reading and loading the warehouse."""

from .backends import DUCKDB, open_warehouse
from .session import Session
from .warehouse import Warehouse

__all__ = ["DUCKDB", "Session", "Warehouse", "open_warehouse"]

"""Opening, locking, reading and loading the warehouse."""

from .session import Session
from .warehouse import Warehouse

__all__ = ["Session", "Warehouse"]

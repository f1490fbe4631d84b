"""Opening, locking, reading and loading the warehouse."""

from .reader import Reader
from .session import Session
from .statement import Column, Sql, all_of, any_of, equal
from .warehouse import Warehouse

__all__ = ["Column", "Reader", "Session", "Sql", "Warehouse", "all_of", "any_of", "equal"]

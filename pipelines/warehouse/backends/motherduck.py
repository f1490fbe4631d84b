"""MotherDuck."""

from ..dialect import DUCKDB
from ..warehouse import Warehouse


class Backend(Warehouse):
    dialect = DUCKDB

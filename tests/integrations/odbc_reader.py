"""Runs in .venv-odbc: `odbc_reader.py BINDING CONNECTION QUERY` pickles the result to stdout.

An ODBC client chooses the C type that the driver converts a value into. pyodbc takes decimals as
text and has no switch for that, so the other two types are asked of the driver manager directly.
"""

import ctypes
import pickle
import sys
from ctypes import byref, c_long, c_void_p
from decimal import Decimal

import pyodbc

# From sql.h and sqlext.h.
ENVIRONMENT, CONNECTION, STATEMENT = 1, 2, 3
ODBC_VERSION, NULL_TERMINATED, NO_DATA, NULL = 200, -3, 100, -1
C_NUMERIC, C_DOUBLE = 2, 8


class Numeric(ctypes.Structure):
    _fields_ = (
        ("precision", ctypes.c_ubyte),
        ("scale", ctypes.c_byte),
        ("is_positive", ctypes.c_ubyte),
        ("digits", ctypes.c_ubyte * 16),
    )

    @property
    def value(self):
        whole = int.from_bytes(bytes(self.digits), "little")
        return Decimal(f"{'' if self.is_positive else '-'}{whole}E{-self.scale}")


def rows(connection, query):
    return [tuple(row) for row in pyodbc.connect(connection).execute(query)]


def columns(connection, query):
    described = pyodbc.connect(connection).execute(query).description
    return {name: (kind, precision, scale) for name, kind, _, _, precision, scale, _ in described}


def catalog(connection, schema):
    """What a tool's table picker lists."""
    cursor = pyodbc.connect(connection).cursor()
    tables = [table.table_name for table in cursor.tables(schema=schema).fetchall()]
    return {
        table: {
            column.column_name: (column.type_name, column[6], column[8])
            for column in cursor.columns(table, schema=schema)
        }
        for table in tables
    }


def first_column(connection, query, c_type, buffer):
    odbc = ctypes.CDLL("libodbc.so.2")

    def call(name, *arguments):
        function = getattr(odbc, name)
        function.restype = ctypes.c_short
        code = function(*arguments)
        assert code >= 0, f"{name} returned {code}"
        return code

    environment, link, statement, length = c_void_p(), c_void_p(), c_void_p(), c_long()
    call("SQLAllocHandle", ENVIRONMENT, None, byref(environment))
    call("SQLSetEnvAttr", environment, ODBC_VERSION, c_void_p(3), 0)
    call("SQLAllocHandle", CONNECTION, environment, byref(link))
    call("SQLDriverConnect", link, None, connection.encode(), NULL_TERMINATED, None, 0, None, 0)
    call("SQLAllocHandle", STATEMENT, link, byref(statement))
    call("SQLExecDirect", statement, query.encode(), NULL_TERMINATED)
    values, size = [], c_long(ctypes.sizeof(buffer))
    while call("SQLFetch", statement) != NO_DATA:
        call("SQLGetData", statement, 1, c_type, byref(buffer), size, byref(length))
        values.append(None if length.value == NULL else buffer.value)
    return values


BINDINGS = {
    "rows": rows,
    "columns": columns,
    "catalog": catalog,
    "numeric": lambda *given: first_column(*given, C_NUMERIC, Numeric()),
    "double": lambda *given: first_column(*given, C_DOUBLE, ctypes.c_double()),
}

if __name__ == "__main__":
    pickle.dump(BINDINGS[sys.argv[1]](*sys.argv[2:]), sys.stdout.buffer)

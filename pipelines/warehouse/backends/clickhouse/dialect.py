"""Where ClickHouse's SQL means something else than standard SQL does."""

import re
from datetime import datetime, timedelta
from typing import Any

from sqlglot import exp

from .....sources.common.core.times import EPOCH
from ...dialect import Dialect

# dlt splits a statement at each semicolon and rewrites percent signs, also inside quotes.
_NOT_PLAIN = re.compile(r"[^\w ./:@+=\x80-\U0010ffff-]")


class _Dialect(Dialect):
    def adapt(self, tree: exp.Expr) -> exp.Expr:
        for node in reversed(list(tree.walk())):  # the innermost first
            if (changed := _adapted(node)) is not node:
                node.replace(changed)
        return tree

    def literal(self, value: Any) -> str:
        if isinstance(value, str):
            text = value.replace("\0", "\ufffd")
            return "'" + _NOT_PLAIN.sub(lambda found: f"\\x{ord(found[0]):02x}", text) + "'"
        if isinstance(value, datetime):
            return (
                f"fromUnixTimestamp64Micro({(value - EPOCH) // timedelta(microseconds=1)}, 'UTC')"
            )
        return super().literal(value)


CLICKHOUSE = _Dialect("clickhouse", utc_day="toDate($moment, 'UTC')")


def _adapted(node: exp.Expr) -> exp.Expr:
    if isinstance(node, exp.Cast) and node.to.is_type("timestamptz"):
        # A cast would drop the fraction, and some versions read an ISO time as null.
        return _call("parseDateTime64BestEffort", node.this, 6, "UTC")
    if isinstance(node, exp.Cast) and node.to.is_type("decimal"):
        # A cast cuts decimals off, where other engines round.
        if not isinstance(node.this, exp.Literal | exp.Null):
            node.set("this", _call("round", node.this, int(node.to.expressions[1].name)))
    elif isinstance(node, exp.Select) and node.args.get("joins"):
        # Without the setting, a missing row gives '' or 0. Version 25.8 refuses it beside a range
        # condition, so the models take only nullable columns from such a join.
        conditions = (join.args.get("on") or exp.true() for join in node.args["joins"])
        has_range = any(condition.find(exp.LT, exp.GTE) for condition in conditions)
        setting = exp.var("join_use_nulls"), exp.convert(int(not has_range))
        node.set("settings", [exp.EQ(this=setting[0], expression=setting[1])])
    elif isinstance(node, exp.Lower | exp.Upper):
        return _call(f"{node.key}UTF8", node.this)
    elif isinstance(node, exp.Lag):  # which otherwise starts with a zero
        node.set("this", _call("toNullable", node.this))
    elif isinstance(node, exp.Column) and isinstance(node.parent, exp.Select):
        # After two joins, it would keep the table's name as part of its own.
        return node if node.is_star else exp.alias_(node.copy(), node.name)
    return node


def _call(name: str, *arguments: exp.Expr | int | str) -> exp.Expr:
    return exp.Anonymous(this=name, expressions=[exp.convert(a) for a in arguments])

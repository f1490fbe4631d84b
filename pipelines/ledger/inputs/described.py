"""A description's lines as a mapping, like those in `sql/providers`."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

from ....sources.described.fields import choice_of, path_of, pieces_of
from ....sources.described.grammar import Conditions, Line
from ....sources.described.layout import Field, Layout
from ....sources.described.provider import DescribedProvider
from ...warehouse import Column, Sql, all_of, any_of
from ...warehouse.dialect import DUCKDB
from ...warehouse.statement import EVERY_ROW, NO_ROW, Quoting, aliased, columns, union

_text = Quoting(DUCKDB, column=str).text
_NULL = Sql("cast(null as text)")
_NO_COST, _NO_QUANTITY = Sql("as_cost(null)"), Sql("as_quantity(null)")
_LINE = """
    select
        record.account as account, $record_id as record_id, $at as recorded_at,
        $at + interval '$hours' hour as period_end, $product as product, $subject as subject,
        $subject_name as subject_name, $meter as meter, $quantity as quantity, $unit as unit,
        $cost as line_cost, $list_cost as list_cost, $currency as currency,
        $is_included as is_included, $charge_type as charge_type, record.tag_columns
    from $rows where $where
"""
_MAPPING = """
    select
        account, record_id, recorded_at as period_start, period_end, recorded_at,
        $day(recorded_at) as usage_date, product, subject, subject_name, meter, quantity, unit,
        line_cost as reported_cost, as_amount(line_cost) as reported_amount,
        currency as reported_currency, is_included, list_cost as reported_list_cost,
        charge_type as reported_charge_type, tag_columns
    from ($lines) as line
"""
_CHARGE = """
    select $at as recorded_at, as_amount($cost) as cost, 0 as records from $rows where $where
"""
_WITH_LINES_COSTS = """
    $table as record left join (
        select account, $key, sum(cost) as cost from ($costs) as costs group by account, $key
    ) as listed on listed.account = record.account and $is_same
"""


def mapping_of(provider: DescribedProvider) -> tuple[str, str]:
    """And the query that the ledger is tied to."""
    endpoints = [
        _Endpoint(layout, is_alone=len(provider.layouts) == 1) for layout in provider.layouts
    ]
    day = Sql("day_in_utc" if provider.has_daily_totals else "local_date")
    lines = union(line for endpoint in endpoints for line in endpoint.lines())
    charges = union(charge for endpoint in endpoints for charge in endpoint.charges())
    return _text(Sql(_MAPPING, day=day, lines=lines)), _text(charges)


def is_final(layout: Layout) -> Sql:
    """Whether the cost of a row, named `record`, should be known."""
    return _Endpoint(layout, is_alone=True).is_final


class _Endpoint:
    def __init__(self, layout: Layout, *, is_alone: bool) -> None:
        self._layout, self._described, self._table = layout, layout.endpoint, layout.table
        self._at = _column("record", self._table.time or "")
        self._id = Sql(
            "position_id(record.starting_at, record.position)"
            if layout.is_daily
            else "record.record_key"
        )
        if not is_alone:
            self._id = Sql("concat($name, $id)", name=f"{layout.name}/", id=self._id)
        self._total = self._cost(self._described.total, None)
        self._is_pending = any_of(*self._conditions(self._described.pending, None))
        self.is_final = (
            Sql("not $it", it=self._is_pending) if self._described.pending else EVERY_ROW
        )

    def lines(self) -> Iterator[Sql]:
        described = self._described
        has_costs = "cost" in self._layout.roles.values()
        has_total = Sql("$total is not null", total=self._total) if described.total else NO_ROW
        for line in described.lines:
            cost, list_cost = (self._cost(field, line) for field in (line.cost, line.list_cost))
            quantity = self._quantity(line)
            is_included = (
                EVERY_ROW if (has_costs if line.included is None else line.included) else NO_ROW
            )
            if line.cost:  # one that lacks its own is paid on `other`
                is_included = all_of(Sql("$cost is null", cost=cost), has_total)
            is_used = Sql("$q <> 0 or $c <> 0 or $other <> 0", q=quantity, c=cost, other=list_cost)
            where = all_of(self._applies(line), is_used if line.quantity else EVERY_ROW)
            yield self._line(line, self._rows(line), where, quantity, cost, list_cost, is_included)
        other, rows = Line(meter="other"), self._rows(None)
        unknown = [self._is_pending] * bool(described.pending)
        if described.total:
            rows, rest = self._remainder()
            has_rest = all_of(self.is_final, Sql("$rest <> 0", rest=rest))
            yield self._line(other, rows, has_rest, cost=rest)
            unknown.append(  # it lacks its total, and no line says what it cost
                Sql("$total is null and $listed is null", total=self._total, listed=self._listed)
            )
        if unknown:
            yield self._line(other, rows, any_of(*unknown))

    def charges(self) -> Iterator[Sql]:
        """A record's total, or else its lines' costs."""
        lacks_total = Sql("$total is null", total=self._total)
        records = self._rows(None)
        yield Sql(_CHARGE, at=self._at, cost=self._total, rows=records, where=self.is_final)
        for cost, rows, applies in self._lines_costs():
            where = all_of(applies, lacks_total)
            yield Sql(_CHARGE, at=self._at, cost=cost, rows=rows, where=where)

    def _lines_costs(self) -> Iterator[tuple[Sql, Sql, Sql]]:
        """Of each line that has one: the cost, its rows, and the condition on them."""
        for line in self._described.lines:
            if line.cost:
                yield self._cost(line.cost, line), self._rows(line), self._applies(line)

    def _line(
        self,
        line: Line,
        rows: Sql,
        where: Sql,
        quantity: Sql = _NO_QUANTITY,
        cost: Sql = _NO_COST,
        list_cost: Sql = _NO_COST,
        is_included: Sql = NO_ROW,
    ) -> Sql:
        described, layout = self._described, self._layout
        names = {
            name: self._name(own, line)
            if (own := getattr(line, name))
            else self._name(getattr(described, name), None)
            for name in ("product", "subject", "subject_name")
        }
        record_id = self._id
        if each := path_of(line.each):
            place = f"/{'.'.join(each)}/" if len(self._table.lists) > 1 else "/"
            record_id = Sql("concat($id, $place, item.list_path)", id=record_id, place=place)
        fixed = layout.currency or None
        return Sql(
            _LINE,
            **names,
            quantity=quantity,
            cost=cost,
            list_cost=list_cost,
            is_included=Sql("case when $it then true else false end", it=is_included),
            record_id=record_id,
            at=self._at,
            hours=24 * layout.is_daily,
            meter=Sql("coalesce($it, 'other')", it=self._name(line.meter, line)),
            unit=Sql("coalesce($it, 'units')", it=self._name(line.unit, line)),
            currency=Sql(
                "upper(coalesce($own, $fixed))",
                own=self._name(described.currency, None),
                fixed=fixed,
            ),
            charge_type=Sql("cast($it as text)", it=line.charge_type),
            rows=rows,
            where=where,
        )

    @property
    def _listed(self) -> Sql:
        return Sql("listed.cost") if any(line.cost for line in self._described.lines) else _NO_COST

    def _remainder(self) -> tuple[Sql, Sql]:
        """The records beside the sum of their lines' costs, and what the total leaves of that."""
        key, rows = self._table.key, self._rows(None)
        own_key = [aliased(_column("record", name), name) for name in ("account", *key)]
        template = "select $key, $cost as cost from $rows where $where"
        costs = [
            Sql(template, key=own_key, cost=cost, rows=own_rows, where=where)
            for cost, own_rows, where in self._lines_costs()
        ]
        if costs:
            is_same = _joins_record("listed", [(name, name) for name in key])
            rows = Sql(
                _WITH_LINES_COSTS,
                table=self._table,
                key=columns(key),
                costs=union(costs),
                is_same=is_same,
            )
        return rows, Sql(
            "as_cost($total - coalesce($listed, 0))", total=self._total, listed=self._listed
        )

    def _rows(self, line: Line | None) -> Sql:
        if not (each := path_of(line.each) if line else ()):
            return Sql("$table as record", table=self._table)
        pairs = [("account", "account"), *((f"parent_{name}", name) for name in self._table.key)]
        is_own = _joins_record("item", pairs)
        template = "$table as record join $items as item on $is_own"
        return Sql(template, table=self._table, items=self._layout.table_of(each), is_own=is_own)

    def _applies(self, line: Line) -> Sql:
        excluded = (Sql("not $it", it=it) for it in self._conditions(line.unless, line))
        return all_of(self.is_final, *self._conditions(line.when, line), *excluded)

    def _conditions(self, conditions: Conditions, line: Line | None) -> Iterator[Sql]:
        for name, wanted in conditions.items():
            given = wanted if isinstance(wanted, list) else [wanted]
            values = [Decimal(str(value)) if isinstance(value, float) else value for value in given]
            yield Sql(
                "coalesce($field in ($values), false)",
                field=self._field(path_of(name), line),
                values=values,
            )

    def _name(self, template: str, line: Line | None) -> Sql:
        pieces = [
            Sql("cast($it as text)", it=piece)
            if isinstance(piece, str)
            else Sql(
                "coalesce($all)",
                all=[*(Sql("nullif($it, '')", it=self._field(p, line)) for p in piece), _NULL],
            )
            for piece in pieces_of(template)
        ]
        if len(pieces) <= 1:
            return pieces[0] if pieces else _NULL
        return Sql("concat($all)", all=[Sql("coalesce($it, '')", it=piece) for piece in pieces])

    def _number(self, field: str, line: Line | None) -> Sql:
        found = [self._field(path, line) for path in choice_of(field)]
        return Sql("coalesce($all)", all=found) if len(found) > 1 else found[0]

    def _cost(self, field: str, line: Line | None) -> Sql:
        """Narrow casts before a product: some engines drop decimals to keep within 38 digits."""
        if not field:
            return _NO_COST
        value, scale = self._number(field, line), self._described.cost_scale
        if not (places := -scale.adjusted()):
            return Sql("as_cost(null_if_overflows_cost($value))", value=value)
        decimals = min(18, 27 - 2 * places)
        return Sql(
            "as_cost(cast(case when abs(as_amount($value)) < $limit then $value end as "
            "decimal($digits, "
            "$decimals))"
            " * cast($scale as decimal($width, $places)))",
            value=value,
            limit=10 ** (9 + places),
            digits=9 + places + decimals,
            decimals=decimals,
            scale=f"{scale:f}",
            width=places + 1,
            places=places,
        )

    def _quantity(self, line: Line) -> Sql:
        if not line.quantity:
            return _NO_QUANTITY
        if isinstance(line.quantity, int):
            return Sql("as_quantity($it)", it=line.quantity * line.quantity_scale)
        value = Sql("as_quantity($it)", it=self._number(line.quantity, line))
        if line.quantity_scale == 1:
            return Sql("as_quantity(null_on_overflow($value))", value=value)
        return Sql("scaled_quantity($value, $scale)", value=value, scale=f"{line.quantity_scale:f}")

    def _field(self, path: tuple[str, ...], line: Line | None) -> Sql:
        field = Field.of(path, line)
        return _column("item" if field.each else "record", self._layout.column(field))


def _column(owner: str, name: str) -> Sql:
    return Sql("$owner.$name", owner=Sql(owner), name=Column(name))


def _joins_record(other: str, pairs: Iterable[tuple[str, str]]) -> Sql:
    """Each pair is a column of `other`, and the record's that it must equal."""
    return all_of(*(Sql("$a = $b", a=_column(other, a), b=_column("record", b)) for a, b in pairs))

"""A plan with its import's id: what `imports` is to list, and what the user is told."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import cached_property

from ...sources.common import Spans
from ...sources.common.core.times import now
from ...sources.files.amounts import known_total, total
from ...sources.files.charges import IMPORTED_ROWS
from ..ledger.api_overlap import api_spend, loaded_by_api
from ..ledger.exchange_rates import is_quoted
from ..ledger.inputs.imported import CURRENT_ROWS
from ..ledger.rules.rates import stored_rates
from ..ledger.settings import LedgerSettings
from ..results import ImportedSpend, ImportResult, RestatedTotal
from ..state.cursors import ApiCoverage
from ..state.imports import ImportPart
from ..warehouse import Reader, Sql, all_of, any_of, equal
from ..warehouse.statement import during
from .bills import days_of
from .plan import Plan
from .versions import stored_amount

log = logging.getLogger("usagehouse")

Costs = dict[str | None, Decimal]
"""By currency."""


class Import:
    def __init__(self, import_id: int, plan: Plan) -> None:
        self.id, self.plan = import_id, plan
        for file in plan.files:
            file.move_to(import_id)
        self.by_api: dict[tuple[str, str], Spans] = {}
        self._rows_replaced = 0
        self._before: Costs = {}
        self._after: Costs = {}

    @cached_property
    def parts(self) -> list[ImportPart]:
        keyed = ((file, key) for file in self.plan.files for key in file.parts)
        at = now()
        return [
            ImportPart(
                import_id=self.id,
                part=part,
                import_file=file.id[1],
                file=file.name,
                file_digest=file.digest,
                provider=key.provider,
                account=key.account,
                billing_account=key.billing_account,
                period_start=file.period(key).start,
                period_end=file.period(key).end,
                row_count=file.parts[key].rows,
                cost=file.parts[key].cost,
                revenue=file.parts[key].revenue,
                is_included=file.is_included,
                currency=key.currency,
                is_apart_from_api=key.is_apart_from_api,
                delivery=str(file.origin) if file.origin else None,
                imported_at=at,
            )
            for part, (file, key) in enumerate(keyed, 1)
        ]

    def add_up_replaced(self, session: Reader) -> None:
        """Before anything is changed, so the total after it is only foreseen."""
        if self.plan.cuts:
            going = any_of(*(cut.condition for cut in self.plan.cuts))
            self._rows_replaced, leaving = _sums(session, going)
            self._before = self._totals(session)
            for code in {*self._before, *(part.currency for part in self.parts)}:
                coming = (part.amount for part in self.parts if part.currency == code)
                left = leaving.get(code, Decimal(0)).copy_negate()
                self._after[code] = total([self._before.get(code), left, *coming])

    def add_up_result(self, session: Reader) -> None:
        """With all else that the same load has changed."""
        self._after = self._totals(session)

    def _totals(self, session: Reader) -> Costs:
        accounts = any_of(*(equal(provider=p, account=a) for p, a in self._accounts))
        return _sums(session, all_of(accounts, during("ledger_billed_at", *self._period)))[1]

    def result(self, status: str) -> ImportResult:
        groups: dict[tuple[str, str, str], list[ImportPart]] = defaultdict(list)
        for part in self.parts:
            groups[part.provider, part.account, part.currency or ""].append(part)
        spend = [
            ImportedSpend(
                provider,
                account,
                min(part.period_start for part in parts),
                max(part.period_end for part in parts),
                sum(part.row_count for part in parts),
                known_total(part.cost for part in parts),
                currency or None,
                list(self.by_api.get((provider, account), ())),
                known_total(part.revenue for part in parts),
                any(part.is_included for part in parts),
            )
            for (provider, account, currency), parts in sorted(groups.items())
        ]
        return ImportResult(
            status=status if self.parts else "unchanged",
            import_id=self.id if self.parts and status == "imported" else None,
            files=[file.name for file in self.plan.files],
            rows=sum(part.row_count for part in self.parts),
            rows_replaced=self._rows_replaced,
            same_as=list(self.plan.same_as),
            spend=spend,
            restated=list(self._restated()),
            notes=self.plan.notes,
        )

    @property
    def _accounts(self) -> list[tuple[str, str]]:
        replaced = {owner[:2] for cut in self.plan.cuts for owner in cut.bill.owners}
        return sorted(replaced | {(part.provider, part.account) for part in self.parts})

    @property
    def _period(self) -> Spans:
        replaced = (span for cut in self.plan.cuts for span in cut.bill.period)
        return Spans([*replaced, *(part.period for part in self.parts)])

    def _restated(self) -> Iterator[RestatedTotal]:
        if not (self._rows_replaced and (period := self._period.hull)):
            return
        names = list(map("/".join, self._accounts))
        currencies = {*self._before, *self._after}
        for currency in sorted(currencies, key=str):
            before, after = (c.get(currency, Decimal(0)) for c in (self._before, self._after))
            if currency or len(currencies) == 1:
                yield RestatedTotal(names, period.start, period.end, currency, before, after)


def warn_of_currencies(imports: Sequence[Import], ledger: LedgerSettings) -> None:
    codes = {
        part.currency
        for each in imports
        for part in each.parts
        if part.amount and part.currency and not is_quoted(part.currency, part.period_end.date())
    }
    for code in sorted(codes - ledger.units_per_usd.keys()):
        log.warning(
            f"The ECB has no rate for {code}. Those amounts add up in {code}, and are in no "
            "converted total until you give one under [usagehouse.units_per_usd]."
        )


def compare_with_apis(session: Reader, imports: Sequence[Import]) -> None:
    if not (parts := [part for each in imports for part in each.parts]):
        return
    rated = {rate.provider for rate in stored_rates(session)}
    spend = api_spend(session, rated, {part.provider for part in parts})
    for each in imports:
        each.by_api = _loaded(each.parts, spend)
    loaded = _loaded(parts, spend)
    for (provider, account), spans in loaded.items():
        assert spans.hull
        log.warning(
            f"The API of {provider} already loads {days_of(spans.hull)}, so the rows of "
            f"{provider}/{account} for that time are stored and not counted. If they are "
            "another account's, import them with an --account name of their own."
        )
    for name in sorted({(part.provider, part.account) for part in parts} - loaded.keys()):
        own = _periods(parts, name)
        for other in (o for o, spans in spend.items() if o[0] == name[0] and spans & own):
            log.warning(
                f"{'/'.join(name)} counts beside {'/'.join(other)}, which the API loads for "
                "the same days. If they are one account, undo this import."
            )


def _loaded(parts: Sequence[ImportPart], spend: ApiCoverage) -> dict[tuple[str, str], Spans]:
    found = {n: spans & _periods(parts, n) for n, spans in loaded_by_api(parts, spend).items()}
    return {name: spans for name, spans in found.items() if spans}


def _periods(parts: Sequence[ImportPart], account: tuple[str, str]) -> Spans:
    return Spans(part.period for part in parts if (part.provider, part.account) == account)


def _sums(session: Reader, where: Sql) -> tuple[int, Costs]:
    rows = session.rows(
        "SELECT ledger_currency, count(*) AS n, sum($amount) AS cost FROM ($rows) AS imported "
        "WHERE $where GROUP BY 1",
        amount=stored_amount(session.column_names(IMPORTED_ROWS)),
        rows=CURRENT_ROWS,
        where=where,
    )
    return sum(r["n"] for r in rows), {r["ledger_currency"]: Decimal(r["cost"] or 0) for r in rows}

"""Feeds as dlt resources, for use in anyone's pipeline."""

import logging
from collections.abc import Iterator, Mapping
from typing import Any

import dlt
from dlt.common.configuration.specs import BaseConfiguration, configspec
from dlt.extract import DltResource, DltSource, SourceFactory

from ..core.account import DEFAULT_ACCOUNT, Account
from ..incremental.coverage import Backfill, Coverage
from ..incremental.feed import Feed, FeedReader
from ..records.batches import Batch
from ..records.tables import REJECTED_RECORDS, Catalog, table_hints
from .account_settings import configured_accounts, load_account
from .provider import Provider

log = logging.getLogger("usagehouse")


@configspec
class _NoInjection(BaseConfiguration):
    """Stops dlt from filling in a source's arguments; `dlt_config.py` says why."""


def dlt_source(provider: Provider) -> SourceFactory[..., DltSource]:
    def source(**options: Any) -> list[DltResource]:
        return _resources(provider, options)

    name = provider.name
    source.__name__ = source.__qualname__ = f"{name}_source"
    source.__doc__ = f"Loads the `{name}_*` tables. Options override `[sources.{name}]`."
    source.__doc__ += " It also takes `account`, `since` and `until`."
    return dlt.source(source, name=name, section=name, spec=_NoInjection)


def _resources(provider: Provider, options: Mapping[str, Any]) -> list[DltResource]:
    overrides: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
    backfill = Backfill.parse(overrides.pop("since", None), overrides.pop("until", None))
    accounts = _chosen_accounts(provider, overrides.pop("account", None), overrides)
    for account in accounts:
        account.warn_if_insecure()

    def read(feed: Feed) -> Iterator[Any]:
        schema = dlt.current.source_schema()
        stored = {name: table.get("columns", {}) for name, table in schema.tables.items()}
        catalog = Catalog([*feed.tables, REJECTED_RECORDS], stored)
        saved = dlt.current.resource_state().setdefault("coverage", {})
        for table in (feed.table, *feed.table.known_children()):
            yield _dlt_item(Batch.empty(table, catalog))
        for account in accounts:
            with provider.connect(account) as api:
                coverage = Coverage.from_json(saved.get(account.name, {}))
                for item in FeedReader(feed, api, coverage, backfill).run(catalog):
                    if isinstance(item, Batch):
                        yield _dlt_item(item)
                    elif isinstance(item, Coverage):
                        # dlt commits state together with the load that it belongs to.
                        saved[account.name] = item.to_json()
                    else:
                        log.warning("%s: %s", account, item.text)

    return [dlt.resource(read(feed), name=feed.table.name) for feed in provider.feeds]


def _chosen_accounts(
    provider: Provider, name: str | None, overrides: Mapping[str, Any]
) -> list[Account]:
    if name or provider.enabling_setting in overrides:
        names = [name or DEFAULT_ACCOUNT]
    else:
        names = [account.name for account in configured_accounts(provider)] or [DEFAULT_ACCOUNT]
    return [load_account(provider, name, overrides) for name in names]


def _dlt_item(batch: Batch) -> Any:
    hints = dlt.mark.make_hints(**table_hints(batch.table))
    return dlt.mark.with_hints(batch.data, hints, create_table_variant=True)

"""Anthropic: an organization's cost and tokens by day, workspace and model."""

from ..common import THIS_MONTH_AND_LAST, Account, Feed, Provider, ReplyRules, dlt_source, times
from . import pairs, tables

_VERSION = "2026-10-21"
_TOKEN_TYPES = (
    *("uncached_input_tokens", "cache_read_input_tokens", "output_tokens"),
    *("cache_creation.ephemeral_5m_input_tokens", "cache_creation.ephemeral_1h_input_tokens"),
)


def _auth(account: Account) -> dict[str, str]:
    key = account.api_key or ""
    is_oauth_token = key.startswith("sk-ant-oat")
    header = {"authorization": f"Bearer {key}"} if is_oauth_token else {"x-api-key": key}
    return {**header, "anthropic-version": _VERSION}


def _advice(status: int, body: str) -> str:
    return (
        "Usagehouse needs an Admin key (sk-ant-admin...), which an organization's admin makes in "
        "the Console under Settings, Admin keys; or on Enterprise, a key with the scope "
        "read:analytics. A workspace key (sk-ant-api...) or an individual account will not do."
    )


PROVIDER = Provider(
    name="anthropic",
    base_url="https://api.anthropic.com",
    api_paths=("/v1/organizations/analytics/cost", "/v1/organizations/cost_report"),
    key_variable="ANTHROPIC_ADMIN_KEY",
    auth=_auth,
    feeds=(
        Feed(
            tables.COSTS,
            pairs.read,
            step=times.DAY,
            extra_tables=(tables.USAGE,),
            names=tables.WORKSPACES,
        ),
    ),
    probe=pairs.probe,
    compare_totals=pairs.compare_totals,
    meters={**dict.fromkeys(_TOKEN_TYPES, "tokens"), "web_search": "requests"},
    currency="USD",
    lookback=THIS_MONTH_AND_LAST,
    retention=360 * times.DAY,
    requests_per_second=54 / 60,  # the limit is 60 a minute
    replies=ReplyRules(
        private_fields=frozenset({"actor", "email_address", "account_id"}), advice=_advice
    ),
    is_opt_in=True,
)
anthropic_source = dlt_source(PROVIDER)

"""OpenAI: an organization's costs by day, project and line item, and its usage beside them."""

from ..common import THIS_MONTH_AND_LAST, Feed, Provider, ReplyRules, dlt_source, key_header, times
from . import costs, usage

_WHERE = (
    "Usagehouse needs an Admin key (sk-admin-...) with the scope api.usage.read, which a project "
    "key cannot have. An owner makes one at platform.openai.com/settings/organization/admin-keys."
)


def _advice(status: int, body: str) -> str:
    return f"The key was not accepted. {_WHERE}" if status == 401 else _WHERE


PROVIDER = Provider(
    name="openai",
    spelling="OpenAI",
    base_url="https://api.openai.com",
    api_paths=("/v1/organization/costs", "/v1/organization/usage/completions"),
    key_variable="OPENAI_ADMIN_KEY",
    auth=key_header("authorization", "Bearer"),
    feeds=(
        Feed(costs.COSTS, costs.read, step=times.DAY, names=costs.PROJECTS),
        Feed(usage.USAGE, usage.read, step=times.DAY, longest_lookback=7 * times.DAY),
    ),
    probe=costs.probe,
    compare_totals=costs.compare_totals,
    meters={},
    currency="USD",
    lookback=THIS_MONTH_AND_LAST,
    requests_per_second=27 / 60,  # the limit is reported to be 30 a minute
    replies=ReplyRules(private_fields=frozenset({"user_email"}), echoes_key=True, advice=_advice),
    is_opt_in=True,
)
openai_source = dlt_source(PROVIDER)

"""Deepgram: each project's dollars and usage by day. The two cannot be joined."""

from decimal import Decimal

from ..common import (
    Api, Balance, Feed, Provider, ReplyRules, dlt_source, exact_number, get_field, key_header,
    required_list, times,
)  # fmt: skip
from . import breakdowns


def _balance(api: Api) -> Balance | None:
    """Of all projects together, in dollars if any of it is."""
    totals: dict[str, Decimal] = {}
    for project in breakdowns.projects(api):
        for balance in required_list(api.get(f"{breakdowns.path(project)}/balances"), "balances"):
            if (amount := exact_number(get_field(balance, "amount"))) is not None:
                unit = "USD" if str(balance.get("units")).lower() == "usd" else "hours"
                totals[unit] = totals.get(unit, 0) + amount
    return next((Balance(totals[unit], unit) for unit in sorted(totals)), None)


def _advice(status: int, body: str) -> str:
    where = "Make a key under API Keys at console.deepgram.com, with the role admin or owner."
    if status == 403 or "INSUFFICIENT_PERMISSIONS" in body:
        return f"The key needs the scope usage:read, and billing:read for costs. {where}"
    return f"The key was not accepted; a temporary token does not work here. {where}"


PROVIDER = Provider(
    name="deepgram",
    base_url="https://api.deepgram.com",
    api_paths=(breakdowns.PROJECTS_PATH,),
    key_variable="DEEPGRAM_API_KEY",
    auth=key_header("authorization", "Token"),
    feeds=(
        Feed(
            breakdowns.BILLING,
            breakdowns.read,
            step=times.DAY,
            extra_tables=(breakdowns.TOTALS, breakdowns.USAGE),
            names=breakdowns.PROJECTS,
        ),
    ),
    probe=breakdowns.probe,
    compare_totals=breakdowns.compare_totals,
    meters={
        **dict.fromkeys(("hours", "agent_hours"), "hours"),
        **dict.fromkeys(("tokens_in", "tokens_out"), "tokens"),
        "tts_characters": "characters",
        "requests": "requests",
    },
    currency="USD",
    balance=_balance,
    lookback=7 * times.DAY,
    replies=ReplyRules(private_fields=frozenset({"path", "config", "callback"}), advice=_advice),
    is_opt_in=True,
)
deepgram_source = dlt_source(PROVIDER)

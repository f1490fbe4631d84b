"""Twilio: usage and price by day and category, for an account and each of its subaccounts."""

from ..common import (
    THIS_MONTH_AND_LAST, Api, Balance, Credential, Feed, Provider, ReplyRules, dlt_source,
    exact_number, times,
)  # fmt: skip
from . import access, records


def _balance(api: Api) -> Balance | None:
    reply = api.get(f"{access.ROOT}/{access.own_sid(api.account)}/Balance.json")
    amount = exact_number(reply.get("balance"))
    return None if amount is None else Balance(amount, str(reply.get("currency") or "").upper())


def _advice(status: int, body: str) -> str:
    return (
        "Check account_sid, and auth_token or else api_key and api_secret, against the Twilio "
        "Console. A Restricted key needs the permission to read usage records."
    )


PROVIDER = Provider(
    name="twilio",
    base_url="https://api.twilio.com",
    api_paths=(f"{access.ROOT}.json", access.ROOT),
    key_variable="TWILIO_API_KEY",
    credentials={
        "account_sid": Credential("TWILIO_ACCOUNT_SID", is_secret=False),
        "auth_token": Credential("TWILIO_AUTH_TOKEN"),
        "api_secret": Credential("TWILIO_API_SECRET"),
    },
    enabling_setting="account_sid",
    auth=access.auth,
    feeds=(
        Feed(
            records.RECORDS,
            records.read,
            step=times.DAY,
            extra_tables=(records.TOTALS,),
            names=records.ACCOUNTS,
        ),
    ),
    probe=records.probe,
    compare_totals=records.compare_totals,
    meters={},
    currency="USD",
    balance=_balance,
    lookback=THIS_MONTH_AND_LAST,
    replies=ReplyRules(private_fields=frozenset({"auth_token"}), advice=_advice),
    is_opt_in=True,
)
twilio_source = dlt_source(PROVIDER)

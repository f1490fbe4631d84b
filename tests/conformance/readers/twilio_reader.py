"""Reads the simulator with Twilio's SDK. Runs where Usagehouse is not installed."""

from datetime import UTC, datetime, timedelta

from twilio.rest import Client

FIELDS = ("account_sid", "category", "count", "count_unit", "usage", "usage_unit", "price_unit")


def read(url: str, key: str, start: datetime, end: datetime, *, account_sid: str) -> dict:
    # Its own environment, since TWILIO_EDGE and TWILIO_REGION would rewrite the host.
    client = Client(account_sid, key, environment={"TWILIO_ACCOUNT_SID": account_sid})
    client.api.base_url = url
    accounts = client.api.v2010.accounts
    balance = accounts(account_sid).balance.fetch()
    names = {account.sid: account.friendly_name for account in accounts.list()}
    last = min(end - timedelta(days=1), datetime.now(UTC)).date()

    def rows(sid, **query):
        daily = accounts(sid).usage.records.daily
        return [
            {name: getattr(record, name) for name in FIELDS}
            | {"day": str(record.start_date)}
            # A price sent as a number has been through a float, whose shortest form restores it.
            | {"price": None if record.price is None else repr(float(record.price))}
            for record in daily.list(
                start_date=start.date(), end_date=last, page_size=1000, **query
            )
        ]

    return {
        "accounts": names,
        "usage": [row for sid in names for row in rows(sid, include_subaccounts=False)],
        "totals": rows(account_sid, category="totalprice", include_subaccounts=True),
        "balance": balance.balance,
        "currency": balance.currency,
    }

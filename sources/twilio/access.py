"""Credentials, lists, and which accounts the credentials can read."""

import base64
import re
from typing import Any

from ..common import Account, Api, Page, all_records, errors, get_field, remember, required_list

ROOT = "/2010-04-01/Accounts"
_SID = re.compile(r"AC[0-9a-fA-F]{32}")


def own_sid(account: Account) -> str:
    return account.credentials["account_sid"]


def auth_token(account: Account) -> str | None:
    """`api_key` is taken for it too, unless that is the SID of an API key."""
    is_token = "api_secret" not in account.credentials and not (account.api_key or "").startswith(
        "SK"
    )
    return account.credentials.get("auth_token", account.api_key if is_token else None)


def auth(account: Account) -> dict[str, str]:
    if not _SID.fullmatch(own_sid(account)):
        raise errors.SettingsError(
            f"{account.setting('account_sid')} must be AC and 32 hex digits. "
            "The SID of an API key (SK...) goes in api_key."
        )
    # The token wins, since only it can read subaccounts.
    if token := auth_token(account):
        login = f"{own_sid(account)}:{token}"
    elif account.api_key and "api_secret" in account.credentials:
        login = f"{account.api_key}:{account.credentials['api_secret']}"
    else:
        raise errors.SettingsError(
            f"{account} needs {account.setting('auth_token')} (TWILIO_AUTH_TOKEN), or api_key and "
            "api_secret (TWILIO_API_KEY and TWILIO_API_SECRET)."
        )
    remember(encoded := base64.b64encode(login.encode()).decode())
    return {"authorization": f"Basic {encoded}"}


def listed(api: Api, path: str, field: str, **query: Any) -> list[Any]:
    def page(link: str | None) -> Page:
        if link and not link.startswith(ROOT):
            raise errors.BadReply("The next page is not at Twilio's own path; refusing it.")
        reply = api.get(link) if link else api.get(path, **query, PageSize=1000)
        return Page(required_list(reply, field), str(reply.get("next_page_uri") or ""))

    return list(all_records(page))


def family(api: Api) -> dict[str, Any] | None:
    """The names of the account and its subaccounts, by SID. None if the key may not list them."""
    try:
        accounts = listed(api, f"{ROOT}.json", "accounts")
    except errors.AccountUnusable as error:
        if error.status in (401, 403):
            return None
        raise
    own = own_sid(api.account)
    return {own: None} | {
        sid: account.get("friendly_name")
        for account in accounts
        if _SID.fullmatch(sid := str(get_field(account, "sid")))
        and own in (sid, account.get("owner_account_sid"))
    }

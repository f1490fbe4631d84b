"""Iqra wraps every reply, and may report an error under HTTP 200."""

import re
from functools import partial
from typing import Any

from ..common import Api, RetryableError, error_message, errors, jsontext, required_field

_DENIED = re.compile(r"PERMISSION_DENIED|API_ACCESS_MANAGEMENT_RESTRICTION")
_BAD_KEY = re.compile(r"API_?KEY|UNAUTH|INVALID_(AUTH|TOKEN|SESSION)|AUTH(ORIZATION)?_HEADER")


def call(api: Api, path: str, **body: Any) -> dict[str, Any]:
    """The reply's `data`."""
    try:
        reply = api.post(path, partial(_loads, api, path), **body)
    except errors.Refused as error:
        raise _by_code(str(error), api) or error from None
    except errors.AccountUnusable as error:
        raise (_by_code(str(error), api) if _DENIED.search(str(error)) else None) or error from None
    data: dict[str, Any] = required_field(reply, "data", dict)
    return data


def _loads(api: Api, path: str, body: bytes) -> Any:
    reply = jsontext.loads(body)
    if isinstance(reply, dict) and reply.get("success") is False:
        problem = f"Iqra refused {path}: {error_message(reply) or 'no reason given'}."
        # Its server reports passing faults this way too.
        raise (errors.Refused(problem, 200) if _by_code(problem, api) else RetryableError(problem))
    return reply


def _by_code(problem: str, api: Api) -> errors.ProviderError | None:
    key = api.account.setting("api_key")
    if "DATE_RANGE_TOO_LARGE" in problem:
        return errors.WindowTooLarge(problem)
    if _DENIED.search(problem):
        return errors.AccountUnusable(
            f"{problem} In Iqra, turn on this key's user-management permission: "
            "it is off by default."
        )
    if _BAD_KEY.search(problem):
        return errors.AccountUnusable(f"{problem} The key was not accepted: check {key}.")
    return None

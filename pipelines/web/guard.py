"""Who may ask, and what a browser may do with the answer."""

import base64
import hmac
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp

from ...sources.common.core.account import is_loopback

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard(BaseHTTPMiddleware):
    def __init__(self, app: ASGIApp, token: str | None) -> None:
        super().__init__(app)
        self._token = token

    async def dispatch(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        response = self._refusal(request) or await call_next(request)
        response.headers.update(_HEADERS)
        is_static = request.url.path.startswith("/static/")
        response.headers["Cache-Control"] = "no-cache" if is_static else "no-store"
        return response

    def _refusal(self, request: Request) -> Response | None:
        if self._token:
            if hmac.compare_digest(_given_token(request), self._token.encode()):
                return None
            asks = {"WWW-Authenticate": 'Basic realm="Usagehouse", charset="UTF-8"'}
            return PlainTextResponse("Give the token as the password, with any name.", 401, asks)
        # Another site could point its own name at this machine, and so read the answers.
        with suppress(ValueError):
            if is_loopback(urlsplit(f"//{request.headers.get('host', '')}").hostname or ""):
                return None
        return PlainTextResponse("This server answers only as localhost.", 403)


def _given_token(request: Request) -> bytes:
    """A browser sends it as a password, so it is in no address that might be shared."""
    scheme, _, value = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.encode("latin-1") if scheme.lower() == "bearer" else b""

"""The explorer's routes, and the process that serves them."""

import socket
from collections.abc import Callable
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from ...sources.common.core.account import is_loopback
from ...sources.common.core.errors import SettingsError, UsagehouseError
from ..app.asking import Asking
from ..reporting.page import VENDOR
from ..warehouse.errors import WarehouseBusy
from .guard import Guard
from .views import Views

_STATIC = Path(__file__).with_name("static")
_PAGES = ("/", "/customers", "/month-end", "/health")


def application(asking: Asking, token: str | None = None) -> Starlette:
    views = Views(asking)
    answers = views.overview, views.values, views.spend, views.records, views.customers
    more = views.statement, views.month_end, views.health
    return Starlette(
        routes=[
            *(Route(path, lambda _: FileResponse(_STATIC / "index.html")) for path in _PAGES),
            *(Route(f"/api/{view.__name__}", view) for view in (*answers, *more)),
            Mount("/static/vendor", StaticFiles(directory=VENDOR)),
            Mount("/static", StaticFiles(directory=_STATIC)),
        ],
        middleware=[Middleware(Guard, token=token)],
        exception_handlers={UsagehouseError: _explained},
    )


def run(asking: Asking, host: str, port: int, on_ready: Callable[[str], None]) -> None:
    if not (token := asking.serve_token()) and not is_loopback(host):
        raise SettingsError(
            f"Others can reach {host}, so it needs a token. Set serve_token under [usagehouse] in "
            ".dlt/secrets.toml, or USAGEHOUSE__SERVE_TOKEN."
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise SettingsError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port."
        ) from None
    config = uvicorn.Config(
        application(asking, token), log_level="warning", access_log=False, server_header=False
    )
    with listener:
        on_ready(f"http://{f'[{host}]' if ':' in host else host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])


def _explained(request: Request, error: Exception) -> Response:
    if isinstance(error, WarehouseBusy):
        return JSONResponse(
            {"error": "A sync is under way.", "busy": True}, 503, {"Retry-After": "2"}
        )
    return JSONResponse({"error": str(error)}, 400 if isinstance(error, SettingsError) else 409)

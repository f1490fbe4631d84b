"""`serve` and `mcp`. Each needs an extra, so its server is imported only once that is known."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from ...sources.common.core.errors import SettingsError
from ..app.asking import Asking
from .streams import note

_PAGE_WAITS_SECONDS = 0.5  # it says that a sync is running, and asks again


def serve(host: str, port: int, **place: Any) -> None:
    web = _server("serve", "web.server", "starlette", "uvicorn")
    asking = Asking.of(**place, busy_wait=_PAGE_WAITS_SECONDS)
    web.run(asking, host, port, lambda url: note(f"Open {url} in a browser. Ctrl-C stops this."))


def mcp(**place: Any) -> None:
    _server("mcp", "mcp.server", "mcp").tools(Asking.of(**place)).run("stdio")


def _server(extra: str, module: str, *packages: str) -> Any:
    if not all(map(find_spec, packages)):
        raise SettingsError(f'This command needs an extra: pip install "usagehouse[{extra}]"')
    return import_module(f"...{module}", __name__)

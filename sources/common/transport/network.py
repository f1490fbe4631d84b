"""How this machine reaches an address: through which proxy, and trusting whom."""

import importlib.util
import ipaddress
import os
import re
import ssl
from functools import cache
from typing import Any

import httpx

from ..core import secrets
from ..core.account import is_loopback
from ..core.errors import SettingsError


def client_options(address: str, ca_bundle: str | None = None) -> dict[str, Any]:
    """For httpx, whose own reading of the environment fails on entries that curl accepts."""
    url = httpx.URL(address)
    # Loading the system's certificates takes time that plain HTTP can do without.
    verify = _ssl_context(ca_bundle) if url.scheme == "https" else False
    return {"trust_env": False, "proxy": _proxy(url), "verify": verify}


def trusting_only(ca_bundle: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(ca_bundle)
    return context


@cache
def _ssl_context(ca_bundle: str | None) -> ssl.SSLContext:
    import truststore

    return trusting_only(ca_bundle) if ca_bundle else truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def _proxy(url: httpx.URL) -> httpx.Proxy | None:
    name, value = _variable(f"{url.scheme}_proxy", "all_proxy")
    exceptions = re.split(r"[,\s]+", _variable("no_proxy")[1].lower())
    # A proxy cannot reach this machine's loopback.
    if not value or is_loopback(url.host) or any(_matches(entry, url) for entry in exceptions):
        return None
    if login := re.search(r":([^/].*)@", value):
        secrets.remember_spellings(login[1])
    try:
        proxy = httpx.URL(value if "://" in value else f"http://{value}")
        if proxy.scheme.startswith("socks") and not importlib.util.find_spec("socksio"):
            raise SettingsError(f'{name} names a SOCKS proxy: pip install "httpx[socks]"')
        return httpx.Proxy(
            proxy, ssl_context=_ssl_context(None) if proxy.scheme == "https" else None
        )
    except (ValueError, httpx.InvalidURL):
        raise SettingsError(f"{name} must be an address such as http://proxy:3128.") from None


def _variable(*names: str) -> tuple[str, str]:
    """The first that is set, and its value. Lower case wins, as in curl."""
    spellings = (spelling for name in names for spelling in (name, name.upper()))
    found = ((name, os.environ.get(name, "").strip()) for name in spellings)
    return next((pair for pair in found if pair[1]), ("", ""))


def _matches(entry: str, url: httpx.URL) -> bool:
    if with_port := re.fullmatch(r"(\[.*\]|[^:]*):(\d+)", entry):
        if int(with_port[2]) != (url.port or {"http": 80}.get(url.scheme, 443)):
            return False
        entry = with_port[1]
    try:
        network = ipaddress.ip_network(re.sub(r"[\[\]]", "", entry), strict=False)
        return ipaddress.ip_address(url.host) in network
    except ValueError:
        domain = entry.removeprefix("*").strip(".")
        hosts = (url.host.rstrip("."), url.raw_host.decode().rstrip("."))
        return entry == "*" or any(f".{host}".endswith(f".{domain}") for host in hosts)

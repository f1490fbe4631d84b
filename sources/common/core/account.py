"""One set of credentials at one provider."""

import hashlib
import ipaddress
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property

import httpx

DEFAULT_ACCOUNT = "default"


@dataclass(frozen=True, kw_only=True)
class Account:
    provider: str
    name: str
    base_url: str = field(repr=False)  # may hold a gateway's password
    lookback: timedelta
    api_key: str | None = field(default=None, repr=False)
    credentials: Mapping[str, str] = field(default_factory=dict, repr=False)
    """Those that a provider has besides `api_key`."""
    is_implicit: bool = False
    """Nothing but the vendor's own variables configures it."""
    start_date: datetime | None = None
    requests_per_second: float | None = None
    headers: Mapping[str, str] = field(default_factory=dict, repr=False)
    ca_bundle: str | None = None
    timeout_seconds: float = 60
    max_attempts: int = 8
    max_concurrency: int = 12

    def __str__(self) -> str:
        return f"{self.provider}/{self.name}"

    def setting(self, key: str) -> str:
        """The dotted name under which the user finds one of this account's settings."""
        return ".".join((*section_of(self.provider, self.name), key))

    @property
    def origin(self) -> str:
        url = httpx.URL(self.base_url)
        return f"{url.scheme}://{url.netloc.decode()}"

    @cached_property
    def fingerprint(self) -> str:
        """Two accounts that share this read the same usage. It is stored, and a gateway's
        password may be weak, hence a slow hash.
        """
        secret = json.dumps(
            [self.api_key, self.base_url, sorted({**self.headers, **self.credentials}.items())]
        )
        return hashlib.pbkdf2_hmac(
            "sha256", secret.encode(), self.provider.encode(), 20_000, 12
        ).hex()

    def warn_if_insecure(self) -> None:
        url = httpx.URL(self.base_url)
        has_secret = self.api_key or self.credentials or self.headers or url.password
        if has_secret and url.scheme != "https" and not is_loopback(url.host):
            logging.getLogger("usagehouse").warning(
                f"{self}: its key goes to {self.origin} over plain HTTP, unencrypted. "
                f"Use https:// in {self.setting('base_url')}."
            )


def section_of(provider: str, account: str) -> tuple[str, ...]:
    named = () if account == DEFAULT_ACCOUNT else ("accounts", account)
    return ("sources", provider, *named)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"

"""Turns a provider's section of the settings into checked accounts."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path, PurePosixPath
from typing import Any

import httpx

from ..core import secrets
from ..core.account import DEFAULT_ACCOUNT, Account, section_of
from ..core.errors import FileTooLarge, SettingsError, unknown_name
from ..core.secret_files import from_variable
from ..core.times import now, user_time
from ..transport.network import trusting_only
from . import dlt_config
from .provider import BUILT_IN_ORIGIN, Provider

_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_CREDENTIAL_HEADER = re.compile("auth|key|token|secret|cookie|pass|session|sign", re.IGNORECASE)
_CA_BUNDLE_LIMIT_MB = 5
_TEN_YEARS_IN_MINUTES = 10 * 366 * 24 * 60


SETTING_NAMES = (
    *("api_key", "base_url", "start_date", "lookback_minutes", "requests_per_second", "headers"),
    *("ca_bundle", "timeout_seconds", "max_attempts", "max_concurrency"),
)
"""The keys of every `[sources.<provider>]`, which a source also takes as arguments."""


def configured_accounts(provider: Provider) -> list[Account]:
    section = section_of(provider.name, DEFAULT_ACCOUNT)
    names = dlt_config.names_in(*section, "accounts")
    if DEFAULT_ACCOUNT in names:
        raise SettingsError(
            f"The account '{DEFAULT_ACCOUNT}' is [{'.'.join(section)}] itself. "
            f"Move the keys of [{'.'.join(section)}.accounts.{DEFAULT_ACCOUNT}] there."
        )
    accounts = [load_account(provider, name, {}) for name in names]
    if not _configured(provider, DEFAULT_ACCOUNT).get(provider.enabling_setting):
        return accounts
    is_ours = provider.origin == BUILT_IN_ORIGIN  # to add another is to ask for it
    is_implicit = provider.is_opt_in and is_ours and not _has_settings(provider, section)
    try:
        default = load_account(provider, DEFAULT_ACCOUNT, {})
    except SettingsError:
        if is_implicit:  # another program's variables must not stop this one
            return accounts
        raise
    return [replace(default, is_implicit=is_implicit), *accounts]


def load_account(provider: Provider, name: str, overrides: Mapping[str, Any]) -> Account:
    return make_account(provider, name, _configured(provider, name, overrides))


def setting_names(provider: Provider) -> tuple[str, ...]:
    return (*SETTING_NAMES, *provider.credentials)


def secret_names(provider: Provider) -> set[str]:
    return {"api_key", *(key for key, own in provider.all_credentials.items() if own.is_secret)}


def variables_set(provider: Provider) -> list[str]:
    variables = (credential.variable for credential in provider.all_credentials.values())
    return [variable for variable in variables if os.environ.get(variable, "").strip()]


def how_to_configure(provider: Provider, name: str = DEFAULT_ACCOUNT) -> str:
    section, key = section_of(provider.name, name), provider.enabling_setting
    variable = "__".join((*section, key)).upper()
    if name == DEFAULT_ACCOUNT and key in provider.all_credentials:
        variable = provider.all_credentials[key].variable
    return f"set {variable}, or {key} under [{'.'.join(section)}] in .dlt/secrets.toml"


def make_account(provider: Provider, name: str, given: Mapping[str, Any]) -> Account:
    values = {key: value for key, value in given.items() if value is not None}
    section = ".".join(section_of(provider.name, name))
    for key in values.keys() - setting_names(provider):
        raise unknown_name("setting", key, setting_names(provider), section)
    if provider.enabling_setting not in values:
        label = provider.name if name == DEFAULT_ACCOUNT else f"{provider.name}/{name}"
        raise SettingsError(f"{label} is not configured: {how_to_configure(provider, name)}.")

    def number(key: str, least: float, most: float) -> float:
        return dlt_config.number(values[key], f"{section}.{key}", least=least, most=most)

    checked: dict[str, Any] = {
        "lookback": provider.lookback,
        "requests_per_second": provider.requests_per_second,
        "max_concurrency": provider.max_concurrency or Account.max_concurrency,
        "credentials": {
            key: _credential(values[key], f"{section}.{key}", is_secret=credential.is_secret)
            for key, credential in provider.credentials.items()
            if key in values
        },
    }
    if "api_key" in values:
        checked["api_key"] = _credential(values["api_key"], f"{section}.api_key", is_secret=True)
    if "headers" in values:
        checked["headers"] = _headers(values["headers"], f"{section}.headers")
    if "ca_bundle" in values:
        checked["ca_bundle"] = _ca_bundle(values["ca_bundle"], f"{section}.ca_bundle")
    if "start_date" in values:
        checked["start_date"] = _start_date(values["start_date"], f"{section}.start_date")
    if "lookback_minutes" in values:
        minutes = number("lookback_minutes", 0, _TEN_YEARS_IN_MINUTES)
        checked["lookback"] = timedelta(minutes=minutes)
    if "requests_per_second" in values:
        checked["requests_per_second"] = number("requests_per_second", 0.001, 1_000_000)
    if "timeout_seconds" in values:
        checked["timeout_seconds"] = number("timeout_seconds", 0.01, 3600)
    if "max_attempts" in values:
        checked["max_attempts"] = int(number("max_attempts", 1, 100))
    if "max_concurrency" in values:
        checked["max_concurrency"] = int(number("max_concurrency", 1, 64))
    if not values.get("base_url", provider.base_url):
        raise SettingsError(f"{provider.title} has no usual address. Set {section}.base_url.")
    base_url = _base_url(values.get("base_url", provider.base_url), provider, f"{section}.base_url")
    account = Account(provider=provider.name, name=name, base_url=base_url, **checked)
    provider.auth(account)  # for its errors
    return account


def _configured(provider: Provider, name: str, overrides: Mapping[str, Any] = {}) -> dict[str, Any]:
    own, shared = section_of(provider.name, name), section_of(provider.name, DEFAULT_ACCOUNT)
    credentials, secret = provider.all_credentials, secret_names(provider)
    values = {}
    for key in setting_names(provider):
        # Inheriting what identifies an account would load the same charges twice.
        inherits = key not in (provider.enabling_setting, "headers", *secret, *credentials)
        for section in (own, shared) if inherits else (own,):
            if (value := _lookup(section, key, secret=key in secret)) is not None:
                values[key] = value
                break
    values |= overrides
    # A secret from the settings is never paired with one that is set for another program.
    ignored = values.keys() | (secret if secret & values.keys() else set())
    if name == DEFAULT_ACCOUNT:
        for key in credentials.keys() - ignored:
            values[key] = from_variable(credentials[key].variable)
    return values


def _has_settings(provider: Provider, section: tuple[str, ...]) -> bool:
    return any(_lookup(section, key, secret=False) is not None for key in setting_names(provider))


def _lookup(section: tuple[str, ...], key: str, *, secret: bool) -> Any:
    if key == "headers" and (names := dlt_config.names_in(*section, key)):
        return {name.replace("_", "-"): dlt_config.lookup(*section, key, name) for name in names}
    return dlt_config.lookup(*section, key, secret=secret)


def _credential(value: Any, name: str, *, is_secret: bool) -> str:
    is_id = type(value) is int and not is_secret
    key = str(value).strip() if isinstance(value, str) or is_id else ""
    if is_secret:
        secrets.remember(key)
    if not re.fullmatch(r"[!-~]+", key):
        raise SettingsError(
            f"{name} must be the key alone, in quotes, with no space, line break or "
            "non-ASCII character inside. Paste it again."
        )
    return key


def _headers(value: Any, name: str) -> dict[str, str]:
    problem = SettingsError(f'{name} must map header names to ASCII text: {{ X-Token = "..." }}.')
    try:
        given = dict(json.loads(value) if isinstance(value, str) else value)
    except (TypeError, ValueError):
        raise problem from None
    headers = {str(header).lower(): str(text or "").strip() for header, text in given.items()}
    for header, text in headers.items():
        if _CREDENTIAL_HEADER.search(header):
            secrets.remember_password(text.rpartition(" ")[2])  # without a scheme such as "Bearer"
        if not (_HEADER_NAME.fullmatch(header) and text.isascii() and text.isprintable()):
            raise problem
    return headers


def _ca_bundle(value: Any, name: str) -> str:
    path = str(Path(str(value)).expanduser())
    try:
        if Path(path).stat().st_size > _CA_BUNDLE_LIMIT_MB << 20 or Path(path).is_char_device():
            raise FileTooLarge(path, _CA_BUNDLE_LIMIT_MB)
        trusting_only(path)
    except OSError as error:
        raise SettingsError(
            f"{name} is '{path}', which is not a readable PEM file: {error.strerror}."
        ) from None
    return path


def _start_date(value: Any, name: str) -> datetime:
    start = user_time(value, name)
    if start > now():
        raise SettingsError(f"{name} is '{value}', which is in the future. Use a past date.")
    return start


def _base_url(value: Any, provider: Provider, name: str) -> str:
    # The value is not quoted back: it could be a key pasted into the wrong line.
    problem = SettingsError(
        f"{name} must be an address that starts with https:// or http:// and has no query, "
        f"such as {provider.base_url or 'https://speech.example.com'}."
    )
    try:
        url = httpx.URL(str(value).strip())
    except httpx.InvalidURL:
        raise problem from None
    secrets.remember_password(url.password)
    usable_host = re.fullmatch(r"[\w.:-]+", url.host) and (url.port or 0) < 65536
    if url.scheme not in ("http", "https") or not usable_host or url.query:
        raise problem
    # People paste the URL from the vendor's page; a gateway's own prefix stays.
    path = url.path.rstrip("/")
    beginnings = (str(p) for a in map(PurePosixPath, provider.api_paths) for p in (a, *a.parents))
    pasted = max(filter(path.endswith, beginnings), key=len, default="")
    return str(url.copy_with(path=path.removesuffix(pasted), fragment=None)).rstrip("/")

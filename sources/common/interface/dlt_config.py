"""Exact-path access to dlt's settings.

dlt's argument injection falls back to ever shorter paths, so a stray BASE_URL or API_KEY in the
environment would apply to every provider, and send a key to the wrong host.
"""

import math
import os
from collections.abc import Iterable
from typing import Any

import dlt
from dlt.common.configuration.providers import ConfigProvider, EnvironProvider
from dlt.common.typing import TSecretValue

from ..core.errors import SettingsError


def lookup(*path: str, secret: bool = False) -> Any:
    """The value at `path` from the first place that has one. Blank text counts as unset."""
    *sections, key = path
    for provider in dlt.config.config_providers:
        value = _value_in(provider, key, sections, secret=secret)
        if value is None or (isinstance(value, str) and not value.strip()):
            continue
        if secret and not provider.supports_secrets:
            raise SettingsError(
                f"{'.'.join(path)} is in {provider.name}, which is meant to be shared. "
                "Move it to .dlt/secrets.toml."
            )
        return value.strip() if isinstance(value, str) else value
    return None


def names_in(*section: str) -> list[str]:
    """The keys and subsections of a section, in the files and in the environment."""
    names: dict[str, str] = {}
    for provider in dlt.config.config_providers:
        if isinstance(provider, EnvironProvider):
            prefix = "__".join(section).upper() + "__"
            found = [v[len(prefix) :].split("__")[0] for v in os.environ if v.startswith(prefix)]
            names |= {name.lower(): name.lower() for name in found}
        elif isinstance(table := _value_in(provider, section[-1], section[:-1]), dict):
            # Variables have no letter case, so a file's spelling of the same name wins.
            names |= {name.lower(): name for name in table}
    return sorted(names.values())


def number(value: Any, name: str, *, least: float, most: float = math.inf) -> float:
    try:
        parsed = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        parsed = math.nan
    if not (math.isfinite(parsed) and least <= parsed <= most):
        bounds = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:.0f}"
        raise SettingsError(f"{name} is '{value}'. It must be a number {bounds}.")
    return parsed


def _value_in(
    provider: ConfigProvider, key: str, sections: Iterable[str], *, secret: bool = False
) -> Any:
    hint: Any = TSecretValue if secret else Any
    try:
        return provider.get_value(key, hint, "", *sections)[0]
    except UnicodeEncodeError:  # under this locale, no variable can have such a name
        return None

"""The user's credentials, parsed once, for psycopg2 and ADBC alike.

dlt would write them out again as a URL in which a space is not escaped, or is a plus sign. libpq
refuses the one, quoting the password, and misreads the other.
"""

import json
import os
import re
import uuid
from typing import Any
from urllib.parse import unquote

import psycopg2
from dlt.destinations.impl.postgres.configuration import PostgresCredentials
from psycopg2.extensions import make_dsn, parse_dsn

from .....sources.common.core.errors import SettingsError
from .....sources.common.core.secrets import remember_spellings
from .....sources.common.interface import dlt_config

APPLICATION_NAME = f"usagehouse {uuid.uuid4().hex[:8]}"
"""Tells this process's connections from all others, unless the user names them."""

_SETTING = ("destination", "postgres", "credentials")
_FIELDS = {"username": "user", "database": "dbname"} | {
    name: name for name in ("password", "host", "port", "connect_timeout")
}
# libpq takes what is not given from variables, which may be meant for another program.
_NEUTRAL = {
    **{name: (f"PG{name.upper()}", "") for name in ("host", "hostaddr", "port", "user", "options")},
    "dbname": ("PGDATABASE", ""),
    "target_session_attrs": ("PGTARGETSESSIONATTRS", "any"),
}
# More lenient than libpq, for passwords that were pasted with a bare @, / or % in them.
_URL = re.compile(
    r"postgres[\w+]*://(?:(?P<user>[^:/?]*?)(?::(?!\d*/[^@]*\?)(?P<password>.*?))?"
    r"@(?=[^@/?]*(?:[/?]|$)))?(?P<rest>.*)",
    re.DOTALL,
)


class Credentials(PostgresCredentials):
    parts: dict[str, str]
    """By libpq's keywords."""

    def to_native_representation(self) -> str:
        return str(make_dsn(**self.parts))

    def get_query(self) -> dict[str, Any]:
        """dlt adds its search path to these options."""
        return {"options": self.parts.get("options", "")}


def configured_credentials() -> Credentials:
    given = dlt_config.lookup(*_SETTING, secret=False)
    parts = _parse(dlt_config.lookup(*_SETTING, secret=True)) if isinstance(given, str) else {}
    for key in dlt_config.names_in(*_SETTING, "query"):
        parts[key] = str(dlt_config.lookup(*_SETTING, "query", key))
    if isinstance(query := dlt_config.lookup(*_SETTING, "query"), str):
        parts |= {key: str(value) for key, value in json.loads(query).items()}
    for field, keyword in _FIELDS.items():
        if (value := dlt_config.lookup(*_SETTING, field, secret=field == "password")) is not None:
            parts[keyword] = str(value)
    if not parts:
        raise SettingsError(
            f"The destination postgres lacks {'.'.join(_SETTING)}. "
            "Set that in .dlt/secrets.toml or the environment, as for any dlt pipeline."
        )
    for secret in ("password", "sslpassword"):
        remember_spellings(parts.get(secret, ""))

    credentials = Credentials()
    defaults = {"connect_timeout": "15", "application_name": APPLICATION_NAME}
    defaults |= {
        name: value for name, (variable, value) in _NEUTRAL.items() if variable in os.environ
    }
    credentials.parts = defaults | parts | {"client_encoding": "UTF8"}
    credentials.host, credentials.username = parts.get("host", "localhost"), parts.get("user", "")
    credentials.database = parts.get("dbname", credentials.username)
    credentials.resolve()
    return credentials


def _parse(text: str) -> dict[str, str]:
    login = {}
    if url := _URL.fullmatch(text):
        login = {name: unquote(url[name]) for name in ("user", "password") if url[name]}
        # SQLAlchemy's URLs have a plus sign for a space, and libpq ends a login at any @.
        text = "postgresql://" + url["rest"].replace("-c+", "-c%20").replace("+-c", "%20-c")
        text = text.replace("@", "%40").replace(" ", "%20")
    try:
        return login | dict(parse_dsn(text))
    except psycopg2.ProgrammingError as error:
        # libpq's message may quote any part of the text.
        option = re.search(r'invalid URI query parameter: "(\w+)"', str(error))
        raise SettingsError(
            f"{'.'.join(_SETTING)} "
            + (f"has the unknown option '{option[1]}'. " if option else "cannot be read. ")
            + "Write it like postgresql://user:password@host:5432/database?sslmode=require."
        ) from None

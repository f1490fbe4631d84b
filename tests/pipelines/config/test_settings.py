import codecs
from datetime import UTC, datetime, timedelta

import pytest

from usagehouse.pipelines.config.accounts import chosen_accounts
from usagehouse.pipelines.config.runtime import dlt_runtime
from usagehouse.pipelines.warehouse.backends import chosen_warehouse
from usagehouse.sources.registry import BUILT_IN

SECRETS = '# café\n[sources.soniox]\napi_key = "  the-key "\nstart_date = 2026-01-05\n'


def accounts():
    with dlt_runtime(BUILT_IN):
        return {str(account): account for account in chosen_accounts(BUILT_IN)}


@pytest.mark.parametrize(
    "content",
    [
        SECRETS.encode(),
        SECRETS.encode("utf-8-sig"),
        SECRETS.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + SECRETS.encode("utf-16-be"),
        SECRETS.encode("utf-16-le"),
        SECRETS.replace("\n", "\r").encode(),
        SECRETS.replace("2026-01-05", '" 2026-01-05 "').encode(),
        SECRETS.replace("2026-01-05", "2026-01-05T09:00:00+09:00").encode(),
        SECRETS.replace("2026-01-05", '"2026-01-05 00:00"').encode(),
    ],
)
def test_files_as_people_save_them(project, content):
    project.write(".dlt/secrets.toml", content)

    account = accounts()["soniox/default"]

    assert (account.api_key, account.start_date) == ("the-key", datetime(2026, 1, 5, tzinfo=UTC))


@pytest.mark.parametrize(
    ("provider", "pasted", "meant"),
    [
        ("soniox", " https://api.eu.soniox.com/ ", "https://api.eu.soniox.com"),
        ("soniox", "https://api.soniox.com/v1/", "https://api.soniox.com"),
        ("soniox", "https://api.soniox.com/v1/usage-logs", "https://api.soniox.com"),
        ("sybilion", "https://api.sybilion.dev/api/v1", "https://api.sybilion.dev"),
        ("iqra", "https://app.iqra.bot/api/v1/user/usage/history", "https://app.iqra.bot"),
        ("iqra", "https://app.iqra.bot/api/v1/user/usage/count", "https://app.iqra.bot"),
        ("phonexia", "https://gw.test:8443/speech/api", "https://gw.test:8443/speech"),
        ("phonexia", "https://api", "https://api"),
    ],
)
def test_base_url_as_people_paste_it(project, provider, pasted, meant):
    project.set(f"sources.{provider}", api_key="a-key", base_url=pasted)

    assert accounts()[f"{provider}/default"].base_url == meant


def test_accounts_inherit_all_but_their_credentials(project, monkeypatch):
    project.write(".dlt/config.toml", "[sources.soniox]\nlookback_minutes = 5\n")
    project.write(".dlt/secrets.toml", '[sources.soniox.accounts.EU]\napi_key = "from-file"\n')
    project.set("sources.soniox.accounts.eu", base_url="https://api.eu.soniox.com")
    project.set("sources.soniox.accounts.jp", api_key="00123", lookback_minutes=0)
    for name in ("SONIOX_API_KEY", "SUPERTONE_API_KEY", "SYBILION_API_TOKEN", "IQRA_API_KEY"):
        monkeypatch.setenv(name, name.lower())
    project.set("sources.iqra", api_key="the-specific-one")

    found = {n: (a.api_key, a.lookback // timedelta(minutes=1)) for n, a in accounts().items()}

    assert found == {
        "soniox/default": ("soniox_api_key", 5),
        "soniox/EU": ("from-file", 5),
        "soniox/jp": ("00123", 0),
        "supertone/default": ("supertone_api_key", 1440),
        "sybilion/default": ("sybilion_api_token", 60),
        "iqra/default": ("the-specific-one", 60),
    }


def test_flags_win_over_variables_and_variables_over_files(project):
    project.write(".dlt/config.toml", '[usagehouse]\ndatabase = "file.duckdb"\ndataset = "file"\n')
    project.set("usagehouse", dataset="variable")

    with dlt_runtime(BUILT_IN):
        assert (str(chosen_warehouse(BUILT_IN)), chosen_warehouse(BUILT_IN).dataset) == (
            "file.duckdb",
            "variable",
        )
        assert chosen_warehouse(BUILT_IN, dataset="flag").dataset == "flag"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('[sources.soniox]\napikey = "SECRET"', "Did you mean 'api_key'?"),
        ('[sources.sonix]\napi_key = "SECRET"', "Did you mean 'soniox'?"),
        ('[source.soniox]\napi_key = "SECRET"', "Did you mean 'sources'?"),
        ('[soniox]\napi_key = "SECRET"', "Write [sources.soniox]"),
        ('api_key = "SECRET"', "outside any section"),
        ('[sources.soniox.account.eu]\napi_key = "SECRET"', "Did you mean 'accounts'?"),
        ("[sources.soniox.accounts.eu]\nlookback = 5", "Did you mean 'lookback_minutes'?"),
        ("[sources.soniox.accounts.eu]\nlookback_minutes = 5", "soniox/eu is not configured"),
        ('[sources.soniox.accounts.default]\napi_key = "SECRET"', "is [sources.soniox] itself"),
        ('[usagehouse]\ndatbase = "x"', "Did you mean 'database'?"),
        ('[usagehouse]\ndataset = "My Data"', "lower-case letters"),
        ('[usagehouse]\ndestination = "duckbd"', "Did you mean 'duckdb'?"),
        ("[sources.soniox]\napi_key = SECRET", "secrets.toml, line 2: not valid TOML"),
        ("[sources.soniox]\napi_key = \u201cSECRET\u201d", "curly quotes"),
        ('[sources.soniox]\napi_key = "SECRET"\napi_key = "SECRET"', "appears twice"),
        ("[sources.soniox]\n[sources.iqra]\n[sources.soniox]", "appears twice"),
        ('[sources.soniox]\napi_key = "Bearer SECRET"', "the key alone"),
        ("# café".encode("cp1252"), "line 1: not valid UTF-8"),
        ('[sources.phonexia]\nbase_url = "SECRET.example"', "starts with https://"),
        ('[sources.iqra]\napi_key = "k"\nstart_date = "01/02/2026"', "Write it like 2026-03-01"),
        ('[sources.iqra]\napi_key = "k"\nstart_date = 2999-01-01', "in the future"),
        ('[sources.iqra]\napi_key = "k"\nlookback_minutes = "1h"', "lookback_minutes is '1h'"),
        ('[sources.iqra]\napi_key = "k"\nrequests_per_second = 0', "requests_per_second is '0'"),
        ('[sources.iqra]\napi_key = "k"\nca_bundle = "gone.pem"', "not a readable PEM file"),
    ],
)
def test_a_wrong_setting_is_named_and_no_key_is_shown(project, content, message):
    project.write(".dlt/secrets.toml", content)

    errors = project.run("sync", code=2).stderr

    assert message in errors
    assert "SECRET" not in errors
    assert not project.database.exists()


def test_a_key_in_the_shared_file_or_a_mistyped_variable_is_refused(project):
    config = project.write(".dlt/config.toml", '[sources.soniox]\napi_key = "SECRET"')
    assert "Move it to .dlt/secrets.toml" in project.run("sync", code=2).stderr

    config.unlink()
    project.set("sources.soniox", base_ulr="x")
    assert "Did you mean 'base_url'?" in project.run("sync", code=2).stderr

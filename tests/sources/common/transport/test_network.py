import os

import pytest
import truststore

from tests.support.cases import assert_exact
from tests.support.project import ago
from usagehouse.sources.common.core.errors import SettingsError
from usagehouse.sources.common.transport.network import client_options

PROXY = "http://127.0.0.1:3128"


@pytest.fixture(autouse=True)
def no_proxy_of_the_developers(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


def proxy_for(url):
    proxy = client_options(url)["proxy"]
    return proxy and str(proxy.url)


@pytest.mark.parametrize(
    ("no_proxy", "host", "is_direct"),
    [
        ("localhost,fd00::/8", "api.example.test", False),
        ("[::1], ,http://junk:x,10.0.0.0/99", "api.example.test", False),
        ("localhost,fd00::/8", "[fd00::7]", True),
        ("[2001:db8::1]", "[2001:db8:0::1]", True),
        ("10.0.0.0/8", "10.1.2.3", True),
        ("10.0.0.0/8", "11.1.2.3", False),
        ("a.test EXAMPLE.test.", "api.example.test", True),
        (".example.test", "example.test", True),
        ("ample.test", "example.test", False),
        ("example.test:8443", "example.test", False),
        ("example.test:443", "example.test", True),
        ("*", "example.test", True),
        ("", "127.0.0.1", True),
    ],
)
def test_no_proxy_is_read_as_curl_reads_it(monkeypatch, no_proxy, host, is_direct):
    monkeypatch.setenv("HTTPS_PROXY", PROXY)
    monkeypatch.setenv("NO_PROXY", no_proxy)

    assert proxy_for(f"https://{host}") == (None if is_direct else PROXY)


def test_only_the_proxy_that_applies_is_looked_at(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", "gopher://me:hunter-two@[")
    monkeypatch.setenv("HTTPS_PROXY", "http://127.0.0.1:1")
    monkeypatch.setenv("https_proxy", "127.0.0.1:3128")

    assert proxy_for("https://example.test") == PROXY
    with pytest.raises(SettingsError, match=r"^ALL_PROXY must be an address such as [\w:/]+\.$"):
        proxy_for("http://example.test")


def test_a_sync_goes_through_the_proxy(project, case, monkeypatch):
    soniox = case("soniox", base_url="http://soniox.example.test")
    soniox.add(ago(days=1))
    # The simulator answers a proxy's form of request too.
    monkeypatch.setenv("http_proxy", soniox.simulator.url.replace("//", "//me:p%40ss@"))
    monkeypatch.setenv("NO_PROXY", "localhost,fd00::/8,[::1]")
    monkeypatch.setenv("HTTPS_PROXY", "socks5://127.0.0.1:1")

    project.sync()

    assert_exact(soniox)
    assert soniox.requests()[0].headers["proxy-authorization"] == "Basic bWU6cEBzcw=="


def test_the_systems_authorities_are_trusted_and_not_a_bundle_of_our_own():
    assert isinstance(client_options("https://example.test")["verify"], truststore.SSLContext)

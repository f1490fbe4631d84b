import json
import os
import ssl
import subprocess
from datetime import timedelta
from decimal import Decimal

import pytest

from tests.support.cases import assert_exact
from tests.support.project import ago, midnight


@pytest.fixture
def phonexia(case):
    return case("phonexia")


def history(project):
    query = "SELECT consumption FROM phonexia_consumptions ORDER BY observed_at"
    return [consumption for (consumption,) in project.query(query)]


@pytest.mark.quick
def test_snapshots_are_kept_in_order_through_a_restart_and_a_clock_set_back(project, phonexia):
    job = {"labels": {"technology": "time_analysis"}}
    phonexia.add(ago(days=9), **job, consumption=Decimal("10.25"))
    project.sync()

    phonexia.api.forget_before(ago(days=8))
    phonexia.add(ago(days=7), **job, consumption=3)
    phonexia.simulator.clock_offset = -timedelta(days=1)
    project.sync()

    assert history(project) == [Decimal("10.25"), 3]


def test_a_server_clock_far_ahead_dates_no_snapshot_in_the_future(project, phonexia):
    phonexia.add(ago(days=1))
    phonexia.simulator.clock_offset = timedelta(days=400)

    project.sync()

    assert project.value("SELECT max(observed_at) FROM phonexia_consumptions") < ago(seconds=0)


def test_a_password_that_is_also_a_label_changes_no_counter(project, phonexia):
    phonexia.add(ago(days=1), labels={"vendor": "phonexia"})
    phonexia.configure(headers='{"X-Auth-User": "phonexia"}')

    project.sync()

    assert project.value("SELECT vendor FROM phonexia_consumptions") == "phonexia"


def test_labels_and_properties_that_the_reference_does_not_list(project, phonexia):
    labels = {"technology": "deepfake_detection", "gpuModel": "L4", "property": "leased"}
    phonexia.add(ago(days=1), labels=labels, property="compared_voiceprints", consumption=7)

    project.sync()

    [row] = project.rows("FROM phonexia_consumptions")
    assert (row["technology"], row["vendor"], row["gpu_model"]) == (
        "deepfake_detection",
        None,
        "L4",
    )
    assert (row["property"], row["provider_property"]) == ("compared_voiceprints", "leased")
    assert json.loads(row["label_set"]) == labels


@pytest.mark.parametrize(("whole", "units", "expected"), [(True, 1, 12), (False, 1000, 12750)])
def test_values_are_stored_as_sent(project, phonexia, whole, units, expected):
    phonexia.api.whole_values, phonexia.api.units_per_second = whole, units
    phonexia.add(ago(days=1), consumption=Decimal("12.75"))

    project.sync()

    assert history(project) == [expected]


def test_a_backfill_of_the_past_takes_no_snapshot(project, phonexia):
    project.sync("--until", midnight(1).date())

    assert phonexia.requests() == []


def test_behind_a_gateway_with_a_private_authority(project, phonexia):
    subprocess.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 1 "
        "-keyout key.pem -out ca.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1",
        shell=True,
        check=True,
        capture_output=True,
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("ca.pem", "key.pem")
    server = phonexia.simulator.server
    server.socket = tls.wrap_socket(server.socket, server_side=True)
    phonexia.add(ago(days=1))
    phonexia.configure(base_url=phonexia.simulator.url.replace("http:", "https:"))
    project.write(
        ".dlt/secrets.toml", '[sources.phonexia]\nheaders = { X-Gateway-Token = "opens" }'
    )

    assert "sources.phonexia.ca_bundle" in project.run("check", code=1).stdout
    # Where OpenSSL looks for the system's authorities.
    system = os.environ | {"SSL_CERT_FILE": "ca.pem"}
    assert project.spawn("check", env=system, stdout=None, stderr=None).wait() == 0
    phonexia.configure(
        base_url=phonexia.simulator.url.replace("http:", "https:"), ca_bundle="ca.pem"
    )
    project.sync()

    assert_exact(phonexia)
    assert phonexia.requests()[-1].headers["x-gateway-token"] == "opens"

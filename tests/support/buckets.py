"""Object stores on loopback, each behind a relay that records what it is asked."""

import base64
import json
import re
import select
import socket
import socketserver
import sys
import tempfile
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from unittest import mock

import fsspec
import httpx
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from google.oauth2.service_account import Credentials

from tests.support.project import REPOSITORY, wait_until
from tests.support.servers import S3_KEYS, free_port, serving


@dataclass
class Store:
    protocol: str
    files: fsspec.AbstractFileSystem
    """To fill it with."""
    settings: dict
    requests: list[str]


@contextmanager
def seaweedfs():
    weed = REPOSITORY / ".venv-seaweedfs/bin/weed"
    ports = {f"{part}.port{grpc}": free_port() for part in _WEED_PARTS for grpc in ("", ".grpc")}
    key, secret = S3_KEYS.values()
    loader = {"credentials": [{"accessKey": key, "secretKey": secret}], "actions": ["Admin"]}
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "s3.json").write_text(json.dumps({"identities": [{"name": "a", **loader}]}))
        command = [weed, "server", "-s3", "-dir=.", "-s3.config=s3.json", "-ip=127.0.0.1"]
        command += ["-ip.bind=127.0.0.1", "-master.telemetry=false", "-s3.port.iceberg=0"]
        command += ["-volume.max=100", "-master.volumeSizeLimitMB=8", "-volume.preStopSeconds=0"]
        command += ["-volume.minFreeSpace=0", *(f"-{flag}={port}" for flag, port in ports.items())]
        with serving(command, ports["s3.port"], cwd=folder), _relay(ports["s3.port"]) as relay:
            url, requests = relay
            assign = f"http://127.0.0.1:{ports['master.port']}/dir/assign"
            wait_until(lambda: httpx.get(assign, timeout=60).is_success)
            # A first upload may stall. If it were sent again, it could land after its successor.
            patient = {"config_kwargs": {"read_timeout": 120}}
            files = fsspec.filesystem("s3", key=key, secret=secret, endpoint_url=url, **patient)
            yield Store("s3", files, {"credentials": S3_KEYS | {"endpoint_url": url}}, requests)


@contextmanager
def azurite():
    port, key = free_port(), base64.b64encode(b"the-storage-account-key").decode()
    command = [REPOSITORY / ".venv-azurite/node_modules/.bin/azurite-blob", "--blobPort", port]
    command += ["--disableTelemetry", "--inMemoryPersistence", "--skipApiVersionCheck"]
    with (
        serving(["env", f"AZURITE_ACCOUNTS=bills:{key}", *command], port),
        _relay(port) as (url, requests),
    ):
        connection = {
            "connection_string": f"AccountName=bills;AccountKey={key};BlobEndpoint={url}/bills"
        }
        credentials = {"azure_storage_account_name": "bills", "azure_storage_account_key": key}
        settings = {"credentials": credentials, "kwargs": connection}
        yield Store("az", fsspec.filesystem("az", **connection), settings, requests)


@contextmanager
def google_emulator():
    port = free_port()
    command = [sys.executable, "-m", "gcp_storage_emulator", "start", "-M", "-H", "127.0.0.1"]
    with (
        serving([*command, "--port", port], port),
        _relay(port) as (url, requests),
        _tokens_from_loopback(),
    ):
        key = rsa.generate_private_key(65537, 2048).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        account = {"project_id": "bills", "client_email": "loader@bills.invalid"}
        account |= {"private_key": key.decode()}
        files = fsspec.filesystem("gs", project="bills", token="anon", endpoint_url=url)
        yield Store(
            "gs", files, {"credentials": account, "kwargs": {"endpoint_url": url}}, requests
        )


_WEED_PARTS = ("master", "volume", "filer", "s3")


@contextmanager
def _tokens_from_loopback():
    """dlt has no setting for the address at which a service account signs in."""
    original = Credentials.from_service_account_info
    with _running(_TokenHandler) as url:

        def redirected(info, **options):
            return original(info | {"token_uri": url}, **options)

        with mock.patch.object(Credentials, "from_service_account_info", redirected):
            yield


class _TokenHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"access_token": "token", "expires_in": 3600}')


@contextmanager
def _relay(port):
    requests = []

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", port)) as server, suppress(OSError):
                other = {self.request: server, server: self.request}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(1 << 16):
                    if line := re.match(rb"([A-Z]+ \S+) HTTP/", data):
                        requests.append(line[1].decode())
                    other[ready].sendall(data)

    with _running(Handler) as url:
        yield url, requests


@contextmanager
def _running(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_address[1]}"
        server.shutdown()

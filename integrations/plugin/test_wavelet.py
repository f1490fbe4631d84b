import hmac
import json
import threading
from datetime import datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

from usagehouse.testing import ProviderSuite

KEY = "the-wavelet-key"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        start, end = (datetime.fromisoformat(query[name]) for name in ("from", "to"))
        jobs = [job for at, job in self.server.jobs if start <= at < end]
        first = int(query.get("after", 0))
        page = {"jobs": jobs[first : first + 5], "after": first + 5 if jobs[first + 5 :] else None}
        signature = hmac.new(KEY.encode(), query["from"].encode(), "sha256").hexdigest()
        is_signed = self.headers["x-signature"] == signature
        self.send_response(200 if is_signed else 401)
        self.end_headers()
        self.wfile.write(json.dumps(page if is_signed else {}).encode())

    def log_message(self, *arguments):
        pass


class Wavelet(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.jobs = []
        self.settings = {"base_url": f"http://127.0.0.1:{self.server_port}", "api_key": KEY}

    def add(self, at):
        job = {"id": len(self.jobs), "finished_at": at.isoformat(), "voice": "alto", "seconds": 3}
        self.jobs.append((at, job | {"price": "0.0125"}))
        return Decimal("0.0125")

    def forget_before(self, moment):
        self.jobs = [(at, job) for at, job in self.jobs if at >= moment]


class TestWavelet(ProviderSuite):
    provider, page_size = "wavelet", 5

    @pytest.fixture
    def vendor(self):
        with Wavelet() as server:
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
            yield server
            server.shutdown()

"""One HTTP server on loopback that plays every provider."""

import importlib
import pkgutil
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from . import apis
from .common.api import SimulatedApi
from .common.wire import Reply, Request


class Simulator:
    def __init__(self) -> None:
        self.clock_offset = timedelta()
        self.latency = 0.0
        self.tamper: Callable[[Request, Reply], Reply] = lambda request, reply: reply
        """Sees every request with its correct reply, and returns what to send."""
        self.log: list[tuple[Request, int]] = []
        """Every request, with the status that it got."""
        self.most_in_flight = self._in_flight = 0
        self.apis: dict[str, SimulatedApi] = {}
        for found in pkgutil.iter_modules(apis.__path__):
            api = importlib.import_module(f"{apis.__name__}.{found.name}").API(self.now)
            self.apis[api.name] = api
        self.closing = threading.Event()
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        self.server = _Server(self)
        self.url = f"http://127.0.0.1:{self.server.server_port}"
        threading.Thread(target=self.server.serve_forever, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.closing.set()
        with suppress(OSError):  # wakes it, which otherwise takes up to half a second
            self.server.socket.shutdown(socket.SHUT_RDWR)
        self.server.shutdown()
        self.server.server_close()

    def now(self) -> datetime:
        return datetime.now(UTC) + self.clock_offset

    def settings(self, provider: str) -> dict[str, str]:
        """With no pacing, since it has no rate limit unless it is given one."""
        credentials = self.apis[provider].credentials
        return {"base_url": self.url, "requests_per_second": "1000000", **credentials}

    def delay(self, seconds: float) -> None:
        with self._lock:
            self._in_flight += 1
            self.most_in_flight = max(self.most_in_flight, self._in_flight)
        self.closing.wait(seconds)
        with self._lock:
            self._in_flight -= 1

    def answer(self, request: Request) -> Reply:
        with self._lock:
            reply = Reply({"message": "Not found"}, 404)
            for api in self.apis.values():
                if handler := api.handler(request):
                    reply = api.serve(request, handler)
            reply = self.tamper(request, reply)
            reply.body = reply.encoded()
            self.log.append((request, reply.status))
            return reply


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.simulator = simulator


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        with suppress(ConnectionError):  # clients time out and get killed
            super().handle()

    def do_GET(self) -> None:
        simulator, url = self.server.simulator, urlsplit(self.path)
        length = int(self.headers.get("content-length", 0))
        if len(body := self.rfile.read(length)) < length:
            raise ConnectionError("the client left in the middle of its request")
        reply = simulator.answer(
            Request(
                self.command,
                url.path,
                parse_qs(url.query, keep_blank_values=True),
                {name.lower(): value for name, value in self.headers.items()},
                body,
            )
        )
        simulator.delay(simulator.latency + reply.delay)
        self.send_response_only(reply.status)
        headers = {
            "date": self.date_time_string(simulator.now().timestamp()),
            "content-type": "application/json",
            "content-length": str(len(reply.body)),
        }
        for name, value in (headers | reply.headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply.body[: len(reply.body) // 2] if reply.reset else reply.body)
        if reply.reset:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self.close_connection = True

    do_POST = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """`Simulator.log` has the requests."""

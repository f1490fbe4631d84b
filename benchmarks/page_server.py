"""Serves Soniox usage logs that were rendered beforehand, so that the server is not measured.

Usage: page_server.py ROWS. Prints its URL, and serves until its input is closed.
"""

import random
import sys
import threading
from array import array
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

DAYS = 360
CUSTOMERS = 50
MODELS = ("stt-async-v3", "stt-rt-v3", "tts-rt-v1")
ROW = (
    '{"uuid":"%08x-%04x-4%03x-8%03x-%012x","request_scope":"api","client_reference_id":"customer-%d",'
    '"model":"%s","start_time":"%sZ","end_time":"%sZ","input_text_tokens":%d,'
    '"input_audio_tokens":%d,"input_audio_duration_ms":%d,"output_text_tokens":%d,'
    '"output_audio_tokens":%d,"output_audio_duration_ms":%d,"cost_usd":"0.%010d",'
    '"input_cost_usd":"0.%010d","input_text_cost_usd":"0.%010d","input_audio_cost_usd":"0.%010d",'
    '"output_cost_usd":"0.%010d","output_text_cost_usd":"0.%010d",'
    '"output_audio_cost_usd":"0.%010d"},'
)


class Rows:
    """Evenly spread over `DAYS` up to now, in one buffer, so that a page is a slice."""

    def __init__(self, count):
        self.count = count
        self.step = timedelta(days=DAYS) / count
        self.first = datetime.now(UTC).replace(microsecond=0) - timedelta(days=DAYS, minutes=1)
        self.text, self.offsets = bytearray(), array("q", [0])
        bits = random.Random(0).getrandbits
        for n in range(count):
            end = (self.first + n * self.step).replace(tzinfo=None)
            tokens = [bits(9), bits(14), bits(12), bits(10)]
            costs = [
                amount * price for amount, price in zip(tokens, (351, 153, 357, 2159), strict=True)
            ]
            heard, spoken = tokens[1] * 120, tokens[3] * 120
            values = (
                *(bits(32), bits(16), bits(12), bits(12), bits(48), bits(16) % CUSTOMERS),
                *(MODELS[n % 3], (end - timedelta(seconds=9)).isoformat(), end.isoformat()),
                *(*tokens[:2], heard, *tokens[2:], spoken),
                *(sum(costs), sum(costs[:2]), *costs[:2], sum(costs[2:]), *costs[2:]),
            )
            self.text += (ROW % values).encode()
            self.offsets.append(len(self.text))

    def before(self, moment):
        return min(
            self.count, max(0, -((self.first - datetime.fromisoformat(moment)) // self.step))
        )


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        rows, query = self.server.rows, dict(parse_qsl(urlsplit(self.path).query))
        start, end = (
            int(query.get("cursor") or rows.before(query["start_time"])),
            rows.before(query["end_time"]),
        )
        stop = min(end, start + int(query["limit"]))
        cursor = b'"%d"' % stop if stop < end else b"null"
        page = memoryview(rows.text)[rows.offsets[start] : rows.offsets[stop]][:-1]
        body = b"".join([b'{"usage_logs":[', page, b'],"next_page_cursor":', cursor, b"}"])
        self.send_response(200)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


if __name__ == "__main__":
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.rows = Rows(int(sys.argv[1]))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{server.server_port}", flush=True)
    sys.stdin.read()

"""Serves Soniox usage logs that were rendered beforehand, so that the server is not measured.

Usage: page_server.py ROWS [REFERENCES]. Prints its URL, and serves until its input is closed.
Each line of input is a number of rows to add in the last minute.

Rows have the fields that Soniox really sends, and two that no contract lists: one is missing from
every tenth row, and the other is an object. With REFERENCES 0, each row has its own reference.
"""

import bisect
import mmap
import random
import sys
import tempfile
import threading
import time
from array import array
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

DAYS = 360
MODELS = ("stt-async-v3", "stt-rt-v3", "tts-rt-v1")
REGIONS = ("eu-west", "us-east", "서울")
ROW = (
    '{"uuid":"%08x-%04x-4%03x-8%03x-%012x","request_scope":"api","client_reference_id":"%s",'
    '"model":"%s","start_time":"%s","end_time":"%s","input_text_tokens":%d,'
    '"input_audio_tokens":%d,"input_audio_duration_ms":%d,"output_text_tokens":%d,'
    '"output_audio_tokens":%d,"output_audio_duration_ms":%d,"duration_ms":%d,'
    '"cost_usd":"0.%010d","input_cost_usd":"0.%010d","input_text_cost_usd":"0.%010d",'
    '"input_audio_cost_usd":"0.%010d","output_cost_usd":"0.%010d","output_text_cost_usd":"0.%010d",'
    '"output_audio_cost_usd":"0.%010d","duration_cost_usd":"0.%010d",%s%s'
    '"clientInfo":{"sdk":"python","version":"2.%d.0","signal":0.%03d}},'
)
AGENT_TEXT = '"input_agent_text_tokens":%d,"input_agent_text_cost_usd":"0.%010d",'


def stamp(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


class Rows:
    """In the order of their times, in one file, so that a page is a slice of it."""

    def __init__(self, references):
        self.references = references
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        self.times, self.offsets = array("d"), array("q", [0])
        self.bits = random.Random(0).getrandbits

    def add(self, count, start, end):
        for n in range(count):
            self.times.append(moment := round(start + (end - start) * n / count, 3))
            self.offsets.append(self.offsets[-1] + self.file.write(self.row(moment, n).encode()))
        self.file.flush()
        self.text = mmap.mmap(self.file.fileno(), 0)

    def row(self, moment, n):
        """Every token meter is in use, which gives the ledger the most to do."""
        bits = self.bits
        tokens = [bits(9), bits(14), bits(12), bits(10)]
        costs = [count * price for count, price in zip(tokens, (351, 153, 357, 2159), strict=True)]
        heard, spoken = tokens[1] * 120, tokens[3] * 120
        session, agent = (bits(17), bits(8)) if n % 3 == 1 else (0, 0)
        paid_in, paid_out = sum(costs[:2]) + agent * 351, sum(costs[2:])
        reference = f"tenant{bits(16) % (self.references or 50)}"
        return ROW % (
            *(bits(32), bits(16), bits(12), bits(12), bits(48)),
            reference if self.references else f"{reference}/{bits(128):032x}",
            *(MODELS[n % 3], stamp(moment - 9), stamp(moment)),
            *(*tokens[:2], heard, *tokens[2:], spoken, session),
            *(paid_in + paid_out + session * 11, paid_in, *costs[:2], paid_out, *costs[2:]),
            session * 11,
            AGENT_TEXT % (agent, agent * 351) if agent else "",
            f'"edge_region":"{REGIONS[bits(8) % 3]}",' if n % 10 else "",
            *(bits(3), bits(9)),
        )

    def before(self, moment):
        return bisect.bisect_left(self.times, datetime.fromisoformat(moment).timestamp())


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
    server.rows = Rows(int(sys.argv[2]) if sys.argv[2:] else 50)
    server.rows.add(int(sys.argv[1]), time.time() - DAYS * 86400, time.time() - 60)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(f"http://127.0.0.1:{server.server_port}", flush=True)
    for line in sys.stdin:
        server.rows.add(int(line), max(server.rows.times[-1], time.time() - 60), time.time() - 1)
        print("added", flush=True)

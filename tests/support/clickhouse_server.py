"""A ClickHouse server for tests: the real engine, as chDB embeds it, behind its two protocols.

    python clickhouse_server.py FOLDER NATIVE_PORT HTTP_PORT

It speaks as much of them as dlt's two drivers use, runs one statement at a time, and has no users.
Its tables drop a repeated insert, as replicated ones and ClickHouse Cloud do by default.
"""

import io
import re
import socketserver
import struct
import sys
import tempfile
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import chdb.session
from clickhouse_driver import defines
from clickhouse_driver.block import ColumnOrientedBlock
from clickhouse_driver.bufferedreader import BufferedSocketReader, CompressedBufferedReader
from clickhouse_driver.protocol import ClientPacketTypes, ServerPacketTypes
from clickhouse_driver.reader import read_binary_str
from clickhouse_driver.streams.native import BlockInputStream
from clickhouse_driver.varint import read_varint, write_varint
from clickhouse_driver.writer import write_binary_str

# The oldest that sends settings as text, and so has the fewest other fields.
REVISION = defines.DBMS_MIN_REVISION_WITH_SETTINGS_SERIALIZED_AS_STRINGS
NUMBER, TEXT = read_varint, read_binary_str
HELLO = (NUMBER, TEXT, NUMBER, NUMBER, NUMBER, TEXT, TEXT, TEXT)
# A query's id, its origin, the client's name and version, and its quota.
QUERY_HEAD = (TEXT, NUMBER, *[TEXT] * 3, NUMBER, *[TEXT] * 3, *[NUMBER] * 3, TEXT, NUMBER)

_NEW_TABLE = re.compile(r"\s*CREATE TABLE (?:IF NOT EXISTS )?([^\s(]+)", re.IGNORECASE)


class Engine:
    def __init__(self, folder):
        self._session = chdb.session.Session(folder)
        self._lock = threading.Lock()
        self._database, self._settings = None, {}
        self.version = self._session.query("SELECT version()", "TSVRaw").bytes().decode()

    def run(self, sql, layout, database, settings):
        if self.version.startswith("25."):  # where, embedded, a drop is never finished
            sql = re.sub(r"(?s)^(DROP .*) SYNC$", r"\1", sql)
        with self._lock:
            if database != self._database:
                self._session.query(f"USE `{database}`")
                self._database = database
            changes = [f"{name} = DEFAULT" for name in self._settings.keys() - settings.keys()]
            changes += [f"{n} = '{v}'" for n, v in settings.items() - self._settings.items()]
            if changes:
                self._session.query(f"SET {', '.join(changes)}")
                self._settings = settings
            reply = self._session.query(sql, layout).bytes()
            if "MergeTree" in sql and (table := _NEW_TABLE.match(sql)):
                window = "non_replicated_deduplication_window = 1000"
                self._session.query(f"ALTER TABLE {table[1]} MODIFY SETTING {window}")
            return reply


def packet(*fields):
    written = io.BytesIO()
    for field in fields:
        (write_binary_str if isinstance(field, str) else write_varint)(field, written)
    return written.getvalue()


def block_reader(source, revision):
    info = SimpleNamespace(used_revision=revision, revision=revision, get_timezone=lambda: "UTC")
    options = {"use_numpy": False, "strings_as_bytes": True, "strings_encoding": "utf-8"}
    options["input_format_null_as_default"] = False
    return BlockInputStream(
        source, SimpleNamespace(server_info=info, settings={}, client_settings=options)
    )


def data_packet(block):
    ColumnOrientedBlock().info.write(info := io.BytesIO())
    return packet(ServerPacketTypes.DATA, "") + info.getvalue() + block


class NativeProtocol(socketserver.BaseRequestHandler):
    def handle(self):
        source = BufferedSocketReader(self.request, 1 << 16)
        with suppress(EOFError, ConnectionError):
            database = [read(source) for read in HELLO][5] or "default"
            major, minor, patch = map(int, engine.version.split(".")[:3])
            hello = ServerPacketTypes.HELLO, "ClickHouse", major, minor, REVISION, "UTC", "test"
            self.request.sendall(packet(*hello, patch))
            while True:
                if read_varint(source) == ClientPacketTypes.PING:
                    self.request.sendall(packet(ServerPacketTypes.PONG))
                else:
                    self.request.sendall(self.answer(database, *self.read_query(source)))

    def read_query(self, source):
        for read in QUERY_HEAD:
            read(source)
        settings = {}
        while name := TEXT(source):
            _, settings[name] = NUMBER(source), TEXT(source)
        *_, sql = NUMBER(source), NUMBER(source), TEXT(source)
        NUMBER(source), TEXT(source), block_reader(source, REVISION).read()  # no external tables
        return sql, settings

    def answer(self, database, sql, settings):
        try:
            columns, blocks = self.split(engine.run(sql, "Native", database, settings))
            if not blocks and re.match(r"(?i)[\s(]*(select|with|from)\b", sql):
                described = engine.run(f"DESCRIBE ({sql}\n)", "TSVRaw", database, settings)
                columns = [line.split("\t")[:2] for line in described.decode().splitlines()]
        except RuntimeError as error:
            code, message = re.match(r"(?s)(?:Code: (\d+)\. )?(.*)", str(error)).groups()
            head = packet(ServerPacketTypes.EXCEPTION) + struct.pack("<i", int(code or 1001))
            return head + packet("DB::Exception", message, "", 0)
        header = [packet(len(columns), 0, *(part for column in columns for part in column))]
        packets = map(data_packet, header * bool(columns) + blocks)
        return b"".join([*packets, packet(ServerPacketTypes.END_OF_STREAM)])

    def split(self, result):
        """Each block travels in a packet of its own, and only reading it shows where it ends."""
        source, columns, ends = CompressedBufferedReader(lambda: result, len(result)), [], [0]
        while ends[-1] < len(result):
            columns = block_reader(source, 0).read().columns_with_types
            ends.append(source.position)
        return columns, [result[start:end] for start, end in pairwise(ends)]


class HttpProtocol(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_POST(self):
        options = dict(parse_qsl(urlsplit(self.path).query))
        text = f"{options.get('query', '')}\n".encode() + self.body()
        database = options.get("database") or self.headers.get("X-ClickHouse-Database", "default")
        settings = {name: value for name, value in options.items() if "deduplicate" in name}
        try:
            status, reply = 200, self.run(text.lstrip(), database, settings)
        except RuntimeError as error:
            status, reply = 500, str(error).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(reply)))
        self.end_headers()
        self.wfile.write(reply)

    do_GET = do_POST

    def run(self, text, database, settings):
        if not (insert := re.match(rb"(INSERT INTO .*?) FORMAT (\w+)\n", text)):
            return engine.run(text.decode() or "SELECT 1", "TSV", database, {})
        with tempfile.NamedTemporaryFile(dir=folder) as rows:
            rows.write(text[insert.end() :])
            rows.flush()
            sql = f"{insert[1].decode()} FROM INFILE '{rows.name}' FORMAT {insert[2].decode()}"
            return engine.run(sql, "TSV", database, settings)

    def body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        chunks = []
        while not chunks or chunks[-1]:
            chunks.append(self.rfile.read(int(self.rfile.readline(), 16) + 2)[:-2])
        return b"".join(chunks)

    def log_message(self, *_):
        pass


if __name__ == "__main__":
    folder, native_port, http_port = sys.argv[1], *map(int, sys.argv[2:])
    engine = Engine(f"{folder}/data")
    socketserver.ThreadingTCPServer.daemon_threads = True
    socketserver.ThreadingTCPServer.allow_reuse_address = True
    http = ThreadingHTTPServer(("127.0.0.1", http_port), HttpProtocol)
    threading.Thread(target=http.serve_forever, daemon=True).start()
    socketserver.ThreadingTCPServer(("127.0.0.1", native_port), NativeProtocol).serve_forever()

"""Throwaway servers on loopback. One that cannot start fails its tests; none is skipped."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.project import REPOSITORY, wait_until

S3_KEYS = {"aws_access_key_id": "testing", "aws_secret_access_key": "testing-secret"}


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def serving(command, port, **options):
    def is_up():
        assert server.poll() is None, f"{command[0]} did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(list(map(str, command)), **quiet, **options) as server:
        try:
            wait_until(is_up)
            yield
        finally:
            server.terminate()
            try:
                server.wait(10)
            except subprocess.TimeoutExpired:
                server.kill()


@contextmanager
def postgres_server():
    """Yields its URL, without a database."""
    debian = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    initdb = debian[-1] if debian else shutil.which("initdb")
    assert initdb, "These tests need PostgreSQL's server programs."
    user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        if user:
            shutil.chown(folder, **user)
        setup = [initdb, "-D", "data", "-U", "loader", "-A", "trust", "-E", "UTF8", "--no-sync"]
        subprocess.run(setup, cwd=folder, check=True, stdout=subprocess.DEVNULL, **user)
        rules = "host all loader 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n"
        Path(folder, "data/pg_hba.conf").write_text(rules)
        port, programs = free_port(), Path(initdb).resolve().parent
        options = ["-h", "127.0.0.1", "-p", port, "-k", "", "-F", "-c", "timezone=Pacific/Auckland"]
        with serving([programs / "postgres", "-D", "data", *options], port, cwd=folder, **user):
            ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port)]
            wait_until(lambda: subprocess.run(ready).returncode == 0)
            yield f"postgresql://loader:the-db-password@127.0.0.1:{port}"


@contextmanager
def clickhouse_server(version):
    """Yields its native and HTTP ports."""
    engine = REPOSITORY / f".venv-clickhouse-{version}"
    assert engine.exists(), "`make test-all-engines` installs the engines."
    ports, script = (free_port(), free_port()), Path(__file__).with_name("clickhouse_server.py")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        environment = {"PYTHONPATH": str(engine), "HOME": folder, "TZ": "Pacific/Auckland"}
        with serving([sys.executable, "-P", script, folder, *ports], ports[0], env=environment):
            yield ports


@contextmanager
def s3_server():
    port = free_port()
    with serving([sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port], port):
        yield f"http://127.0.0.1:{port}"


@contextmanager
def sail_server(**environment):
    port = free_port()
    sail = [Path(sys.executable).with_name("sail"), "spark", "server", "--ip", "127.0.0.1"]
    environment |= {"SAIL_MODE": "local-cluster"}
    with serving([*sail, "--port", port], port, env=os.environ | environment):
        yield f"sc://127.0.0.1:{port}"

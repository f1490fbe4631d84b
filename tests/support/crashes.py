"""Killing a real sync at a chosen moment."""

import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.support.project import wait_until


def working_files(pattern=""):
    """What syncs have in their working folders, which come and go while this looks."""
    with suppress(OSError):
        return set(Path(tempfile.gettempdir()).glob(f"usagehouse-*-*{pattern}"))
    return set()


def kill_sync(project, after, *arguments, once=""):
    """SIGKILL a sync `after` seconds from when a new working file matches `once`.

    Returns whether it was still running.
    """
    before = working_files(once)
    with project.spawn("sync", *arguments) as process:
        wait_until(lambda: working_files(once) - before or process.poll() is not None)
        with suppress(subprocess.TimeoutExpired):
            process.wait(after)
        process.kill()
        _, errors = process.communicate()
    assert "Traceback" not in errors
    return process.returncode == -signal.SIGKILL

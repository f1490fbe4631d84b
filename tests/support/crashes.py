"""Killing a real command at a chosen moment."""

import signal
import subprocess
import tempfile
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from unittest import mock

from tests.support.project import wait_until
from usagehouse.pipelines.warehouse import Session


def working_files(pattern=""):
    """What syncs have in their working folders, which come and go while this looks."""
    with suppress(OSError):
        return set(Path(tempfile.gettempdir()).glob(f"usagehouse-*-*{pattern}"))
    return set()


def kill_sync(project, after, *arguments, once=""):
    return kill(project, after, "sync", *arguments, once=once)


def kill(project, after, *command, once=""):
    """SIGKILL a command `after` seconds from when a new working file matches `once`.

    Returns whether it was still running.
    """
    before = working_files(once)
    with project.spawn(*command) as process:
        wait_until(lambda: working_files(once) - before or process.poll() is not None)
        with suppress(subprocess.TimeoutExpired):
            process.wait(after)
        process.kill()
        _, errors = process.communicate()
    assert "Traceback" not in errors
    return process.returncode == -signal.SIGKILL


def leave_ledger_unbuilt(monkeypatch):
    """As if each sync were killed after its last load."""
    monkeypatch.setattr("usagehouse.pipelines.writer.refresh_ledger", lambda *_: {})


class Cut(BaseException):
    """No handler takes it for an error, so like a kill it lets nothing more be written."""


def is_cut_short(project, *command, after, code=0):
    """Runs the command, and cuts it short if it makes more than `after` writes."""
    writes = ("create", "upsert", "replace", "delete", "update", "loading", "overwrite")
    made = count()

    def cutting(write):
        def wrapper(*arguments, **options):
            if next(made) >= after:
                raise Cut
            return write(*arguments, **options)

        return wrapper

    with ExitStack() as stack, suppress(Cut):
        for kind in _session_classes(Session):
            for name in set(writes) & set(vars(kind)):
                stack.enter_context(mock.patch.object(kind, name, cutting(vars(kind)[name])))
        project.run(*command, code=code)
        return False
    return True


def each_cut(project, *command, stride=1):
    """Runs the command again and again, cut short ever later, until it gets to its end."""
    for allowed in count(0, stride):
        if not is_cut_short(project, *command, after=allowed):
            assert allowed > 3
            return
        yield


def _session_classes(root):
    return {root}.union(*map(_session_classes, root.__subclasses__()))

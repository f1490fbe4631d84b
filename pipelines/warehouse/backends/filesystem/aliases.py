"""Lets delta-rs work in a local folder such as `costs [prod]` or `My%20Project`.

It makes a URL of a table's path and decodes that twice, or panics. A link does not help by itself,
because it resolves links, but it does so only as it opens a table. So it is shown a real folder
that holds a link to the log, and that folder then gives way to a link to the whole table.
"""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ....files.paths import temp_root

_LOG = "_delta_log"


class Aliases:
    def __init__(self) -> None:
        self._folders: list[Path] = []

    @contextmanager
    def opening(self, table: Path) -> Iterator[str]:
        """Yields a URL. A table that is opened under it works until `close`."""
        self._folders.append(folder := Path(tempfile.mkdtemp(prefix="lake_", dir=temp_root())))
        (alias := folder / "table").mkdir()
        (alias / _LOG).symlink_to(table / _LOG)
        yield alias.as_uri()
        (alias / _LOG).unlink()
        alias.rmdir()
        alias.symlink_to(table)

    @contextmanager
    def creating(self, table: Path) -> Iterator[str]:
        (table / _LOG).mkdir(parents=True, exist_ok=True)
        with self.opening(table) as url:
            yield url

    def close(self) -> None:
        while self._folders:
            shutil.rmtree(self._folders.pop())

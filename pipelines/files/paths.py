"""Plain paths, for libraries that take part of a folder's name for SQL, a pattern or a URL."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_MISREAD = re.compile(r"[\0-\x1f\[\]<>|%*?\\]")


def is_plain(path: Path | str) -> bool:
    return not _MISREAD.search(str(path).replace(os.sep, "/"))


def temp_root() -> Path:
    """Where working files go. dlt puts their paths into SQL as they are, apostrophes and all."""
    usual = Path(tempfile.gettempdir()).resolve()
    others = (Path("/tmp"), Path("/var/tmp"), Path(usual.anchor, "Windows", "Temp"))
    plain = (path for path in (usual, *others) if is_plain(path) and "'" not in str(path))
    return next((path for path in plain if os.access(path, os.W_OK)), usual)


@contextmanager
def for_duckdb(file: Path) -> Iterator[Path]:
    """DuckDB takes any backslash for a separator, so such a folder is reached by a link."""
    if os.sep == "\\" or "\\" not in str(file.parent):
        yield file
        return
    with tempfile.TemporaryDirectory(dir=temp_root()) as folder:
        (link := Path(folder, "folder")).symlink_to(file.parent.resolve())
        yield link / file.name

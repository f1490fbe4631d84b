"""Hides the variables that libraries read for themselves, past any setting of ours.

Only the command may: a library call shares its environment with other threads.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

# Those of libpq that secure a connection stay: without them it would be weaker, unnoticed.
_FOREIGN = re.compile(r"DLT_|FSSPEC_|PG(?!SSL|GSS|KRB|REQUIRE|CHANNELBINDING|PASS)[A-Z]")


@contextmanager
def without_foreign_variables() -> Iterator[None]:
    """dlt reads some of them as it is imported, so enter this before that too."""
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if _FOREIGN.match(name)}
    try:
        yield
    finally:
        os.environ.update(hidden)

"""Keeps warnings about a scratch warehouse from the user."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_warnings(beginning: str = "") -> Iterator[None]:
    def is_wanted(record: logging.LogRecord) -> bool:
        return record.levelno != logging.WARNING or not str(record.msg).startswith(beginning)

    log = logging.getLogger("usagehouse")
    log.addFilter(is_wanted)
    try:
        yield
    finally:
        log.removeFilter(is_wanted)

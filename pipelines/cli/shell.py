"""What every command needs from the process: logging and exit codes."""

import logging
import os
import signal
import sys
import traceback
from itertools import pairwise
from typing import Any

import click

from .environment import without_foreign_variables
from .signals import SIGNALLED
from .streams import note, stdout_error

FAILED, WRONG_CALL, ALERT, BUSY = 1, 2, 3, 75


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"{record.levelname.capitalize()}: {self.format(record)}")


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # in the order of use, not of the alphabet

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command:
            _warn_of_repeats(command, rest)
        return name, command, rest

    def invoke(self, ctx: click.Context) -> Any:
        # Before dlt is imported; `runtime.py` holds it off against the settings files as well.
        os.environ["RUNTIME__DLTHUB_TELEMETRY"] = "false"
        debugging = bool(os.environ.get("USAGEHOUSE_DEBUG"))
        log, handler = logging.getLogger("usagehouse"), _Notes()
        log.setLevel(logging.DEBUG if debugging else logging.WARNING)
        log.addHandler(handler)
        try:
            with without_foreign_variables():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except KeyboardInterrupt:
            ctx.exit(SIGNALLED + signal.SIGINT)
        except Exception as error:
            if debugging:
                note(traceback.format_exc())
            ctx.exit(_report(error))
        finally:
            log.removeHandler(handler)
            sys.stdout.flush()
            # A reader that has left, such as `head`, wanted no more.
            if (lost := stdout_error()) and not isinstance(lost, BrokenPipeError):
                note(f"Error: The work is done, but its result was not written: {lost.strerror}.")
                sys.exit(FAILED)


def _warn_of_repeats(command: click.Command, words: list[str]) -> None:
    """Click takes an option's last value, and drops the others without a word."""
    words = [part for w in words for part in (w.split("=", 1) if w.startswith("--") else [w])]
    for option in command.params:
        if isinstance(option, click.Option) and not (option.multiple or option.is_flag):
            values = [value for flag, value in pairwise(words) if flag in option.opts]
            if len(set(values)) > 1:
                note(f"Warning: {option.opts[0]} takes one value, so only the last counts.")


def _report(error: Exception) -> int:
    """Returns the exit code."""
    # Here, since they bring dlt with them.
    from ...sources.common.core.errors import SettingsError, UsagehouseError
    from ..warehouse.errors import WarehouseBusy

    if isinstance(error, UsagehouseError):
        note(f"Error: {error}")
    elif isinstance(error, OSError) and error.strerror:
        note(f"Error: {error.strerror}{f': {error.filename}' if error.filename else ''}.")
    else:
        note(f"Error: Unexpected {type(error).__name__}: {error}. USAGEHOUSE_DEBUG=1 shows where.")
    codes = ((SettingsError, WRONG_CALL), (WarehouseBusy, BUSY), (Exception, FAILED))
    return next(code for kind, code in codes if isinstance(error, kind))

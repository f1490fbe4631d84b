import gc
import os
import sys

from .pipelines.cli import main, streams


def run() -> None:
    """The command as a process of its own, which may tune the interpreter for itself."""
    # Imports and JSON pages make many objects and few cycles; by default, a fifth of a sync goes
    # to looking for them.
    gc.set_threshold(200_000, 10, 10)
    # The loading thread gives up the GIL at every query and file, and by default waits 5 ms for it.
    sys.setswitchinterval(0.0005)
    # Arrow's own allocator would keep memory apart that DuckDB could use next.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    streams.guard()
    try:
        main(prog_name="usagehouse")
    finally:
        gc.freeze()  # spares the exit a last search through everything


if __name__ == "__main__":
    run()

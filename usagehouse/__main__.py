import gc

from usagehouse.pipelines.cli import main


def run() -> None:
    """The command as a process of its own, which may tune the interpreter for itself."""
    # Imports and JSON pages make many objects and few cycles; by default, a fifth of a sync goes
    # to looking for them.
    gc.set_threshold(200_000, 10, 10)
    try:
        main(prog_name="usagehouse")
    finally:
        gc.freeze()  # spares the exit a last search through everything


if __name__ == "__main__":
    run()

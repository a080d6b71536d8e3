"""The `goesreg` program."""

import gc
import io
import os
import signal
import sys


def main() -> None:
    # goesreg runs its own threads; a second pool in the BLAS library would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # As an exception, the signal lets a half-written temporary file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from goesreg.cli.main import cli

    # Importing the numerical libraries makes many objects and no garbage, at start and at exit.
    gc.set_threshold(100_000)
    try:
        cli(prog_name="goesreg")
    finally:
        gc.freeze()


if __name__ == "__main__":
    main()

"""The `goesreg` program."""

import io
import os
import signal
import sys

from goesreg.cli.main import cli


def main() -> None:
    # goesreg runs its own threads; a second pool in the BLAS library would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # As an exception, the signal lets a half-written temporary file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    cli(prog_name="goesreg")


if __name__ == "__main__":
    main()

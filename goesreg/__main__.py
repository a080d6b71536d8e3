"""The `goesreg` program."""

import gc
import io
import signal
import sys

from goesreg.cli.start_up import tune_process


def main() -> None:
    tune_process()
    # As an exception, the signal lets a half-written temporary file be removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    from goesreg.cli.main import cli

    try:
        cli(prog_name="goesreg")
    finally:
        gc.freeze()  # or the exit would search all the libraries for garbage


if __name__ == "__main__":
    main()

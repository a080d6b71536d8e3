"""Import Satpy and its readers, with its logging and its downloads switched off."""

import difflib
import logging
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from goesreg.errors import UsageError, missing_extra
from goesreg.io.disk.os_errors import cause_of
from goesreg.io.disk.source import LIBRARIES

_HRIT_TRACES = re.compile(rb"(?m)^(Software Exception|Opening/reading input file).*\n?")


@contextmanager
def quiet_satpy() -> Iterator[list[logging.LogRecord]]:
    """Keep Satpy from printing and downloading, and yield the errors that it only logs."""
    handler = BufferingHandler(2**20)
    handler.setLevel(logging.WARNING)
    with LIBRARIES, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import dask
            import satpy
            import satpy.readers.core.loading
        except ImportError:
            raise missing_extra("--reader", "satpy") from None
        logging.getLogger().addHandler(handler)
        try:
            with satpy.config.set(download_aux=False), dask.config.set(scheduler="synchronous"):
                yield handler.buffer
        finally:
            logging.getLogger().removeHandler(handler)


@cache
def reader_named(name: str) -> Any:
    """Return a Satpy reader that has no files, for its file name patterns."""
    from satpy.readers.core.config import configs_for_reader
    from satpy.readers.core.loading import load_reader

    known = [Path(configs[0]).stem for configs in configs_for_reader()]
    if name not in known:
        near = difflib.get_close_matches(name.lower(), known, cutoff=0.4)
        advice = f"try {' or '.join(near)}" if near else "`satpy.available_readers()` lists them"
        raise UsageError(f"--reader {name}", f"Satpy has no such reader; {advice}")
    try:
        return load_reader(next(configs_for_reader(name)))
    except Exception as error:  # its YAML file imports the reader's module
        raise missing_package(name, error) from None


def missing_package(reader: str, error: Exception) -> UsageError:
    """Name the package that one of Satpy's readers lacks."""
    package = re.search(r"No module named '(\w+)", str(error))
    lacking = f"the package {package[1]}" if package else f"a package ({cause_of(error)})"
    return UsageError(f"--reader {reader}", f"Satpy's reader needs {lacking}; install it")


@contextmanager
def without_hrit_traces() -> Iterator[None]:
    """Filter out the traces that the HRIT decompressor, in C++, prints for a damaged file."""
    with ExitStack() as streams:
        for descriptor in (1, 2):
            with suppress(OSError):  # it is closed, or the disk is full
                streams.enter_context(_filter_descriptor(descriptor))
        yield


@contextmanager
def _filter_descriptor(descriptor: int) -> Iterator[None]:
    with open(os.dup(descriptor), "wb") as original, tempfile.TemporaryFile() as caught:
        os.dup2(caught.fileno(), descriptor)
        try:
            yield
        finally:
            os.dup2(original.fileno(), descriptor)
            caught.seek(0)
            original.write(_HRIT_TRACES.sub(b"", caught.read()))

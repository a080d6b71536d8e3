"""Make an output appear whole or not at all, and never in place of an input."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from goesreg.errors import FileError, GoesregError, ReasonCode, TemporaryError, internal_error
from goesreg.io.disk.os_errors import is_library_failure, write_error
from goesreg.io.disk.sidecars import sidecars_of, stale_sidecars, unpacked_name
from goesreg.io.disk.source import is_store, refuse_url

TEMPORARY_SUFFIX = ".goesreg-tmp"


def check_output(path: Path, inputs: Iterable[Path], overwrite: bool) -> None:
    """Refuse an output that is a URL, an input, a folder, or an existing file."""
    refuse_url(path)
    refuse_inputs(path, inputs)
    real = _real_name(path)
    if os.path.exists(real) and not (os.path.isfile(real) or _is_store_output(real)):
        raise FileError(path, "is a folder or a device; give a file name for the output")
    if os.path.lexists(real) and not overwrite:
        raise _exists_error(path)


def refuse_inputs(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that would replace or remove an input, by any path or link."""
    real = _real_name(path)
    replaced = [real] if os.path.lexists(real) else []
    replaced += stale_sidecars(real, with_shared=True) if real.name else []
    for source in inputs:
        if _overlaps_store(real, source) or any(
            _is_same_file(f, source, f is real) for f in replaced
        ):
            cause = "is an input, and inputs are never changed; choose another output"
            raise FileError(path, cause).with_code(ReasonCode.OUTPUT_CONFLICT)


def _real_name(path: Path) -> Path:
    """Resolve an output's folder. `new/../a.tif` exists only after `new` has been created."""
    return Path(os.path.normpath(os.path.join(os.path.realpath(path.parent), path.name)))


def _is_same_file(path: Path, source: Path, with_sidecars: bool) -> bool:
    may_be_sidecar = with_sidecars and path.name.startswith(unpacked_name(source).stem)
    beside = sidecars_of(source) if may_be_sidecar else ()
    for file in (source, *beside):
        with suppress(OSError):
            if path.samefile(file):
                return True
    return False


def _overlaps_store(path: Path, source: Path) -> bool:
    """Tell whether one of the two is a folder, as a Zarr store is, and holds the other."""
    return any(
        os.path.isdir(outer)
        and is_store(outer)
        and Path(os.path.realpath(inner)).is_relative_to(os.path.realpath(outer))
        for outer, inner in ((source, path), (path, source))
    )


def _is_store_output(path: Path) -> bool:
    """Tell whether a folder may be replaced as a whole: a Zarr store, or one that was emptied."""
    return is_store(path) or (path.suffix == ".zarr" and not any(path.glob("*")))


def _exists_error(path: Path) -> FileError:
    error = FileError(path, "already exists; use --overwrite to replace it")
    return error.with_code(ReasonCode.OUTPUT_EXISTS)


@contextmanager
def atomic_write(path: Path, overwrite: bool = True, directory: bool = False) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it once it is safely on the disk.

    Parameters
    ----------
    path
        The output. Its folder is made if need be.
    overwrite
        Whether an existing output may be replaced.
    directory
        Yield an empty folder in place of an empty file, for a Zarr store.

    Raises
    ------
    FileError
        If the output cannot be written. Nothing of it is left behind.
    """
    temporary = _temporary_beside(path)
    try:
        if not path.parent.is_dir():
            path.parent.mkdir(parents=True, exist_ok=True)
        (temporary.mkdir if directory else temporary.touch)(exist_ok=False)
        yield temporary
        for file in filter(Path.is_file, temporary.rglob("*")) if directory else [temporary]:
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        (_rename_directory if directory else _rename)(temporary, path, overwrite)
    except GoesregError:
        raise
    except Exception as error:  # GDAL and netCDF4 each have their own errors for a failed write
        found = write_error(path, error, None if directory else temporary)
        if isinstance(found, TemporaryError) or is_library_failure(error):
            raise found from None
        raise internal_error(path, error) from error
    finally:
        _remove(temporary)


def remove_temporaries(folder: Path) -> None:
    """Remove what a writer that was killed has left in a folder."""
    with suppress(OSError):
        for name in os.listdir(folder):
            if name[0] == "." and TEMPORARY_SUFFIX in name:
                _remove(folder / name)


def _temporary_beside(path: Path) -> Path:
    return path.parent / f".{secrets.token_hex(8)}{TEMPORARY_SUFFIX}"


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError:
        shutil.rmtree(path, ignore_errors=True)


def _rename_directory(temporary: Path, path: Path, overwrite: bool) -> None:
    """Move the old folder aside first, since a rename cannot replace a folder."""
    check_output(path, [], overwrite)
    old = _temporary_beside(path)
    with suppress(FileNotFoundError):
        os.rename(path, old)
    try:
        os.rename(temporary, path)
    except BaseException:
        with suppress(OSError):
            os.rename(old, path)
        raise
    _remove(old)


def write_text(path: Path, text: str, overwrite: bool = True) -> None:
    """Write a UTF-8 text file atomically."""
    with atomic_write(path, overwrite) as temporary:
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))


def _rename(temporary: Path, path: Path, overwrite: bool) -> None:
    if not overwrite:
        try:
            os.link(temporary, path)  # unlike a rename, this fails if another run got there first
            return
        except OSError:  # or the file system has no links
            if os.path.lexists(path):
                raise _exists_error(path) from None
    os.replace(temporary, path)

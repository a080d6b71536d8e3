"""Choose an output's name and format, and write it safely with that format's writer."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode, UsageError
from goesreg.io.disk.atomic import atomic_write
from goesreg.io.disk.os_errors import write_error
from goesreg.io.disk.sidecars import (
    COMPRESSED,
    other_owner,
    sidecars_of,
    stale_sidecars,
    unpacked_name,
)
from goesreg.io.disk.source import LIBRARIES, compress, open_source
from goesreg.io.images.base import Sidecars
from goesreg.io.images.encoding import has_new_grid
from goesreg.io.images.names import extension_of, stem_of
from goesreg.io.images.registry import FORMATS, format_named, guess_format
from goesreg.io.options import ReadOptions, WriteOptions

NATIVE = "native"
_NOT_NATIVE = (
    "a file read through Satpy cannot be written in its own format; use --format netcdf or gtiff"
)


def format_for_folder(source: Path, asked: str | None, read: ReadOptions) -> str:
    """Return the requested format, or else the input format's default output."""
    if asked == NATIVE and read.reader is not None:
        raise UsageError(source, _NOT_NATIVE)
    return asked or guess_format(source, read).default_output


def output_name(source: Path, read: ReadOptions, asked: str | None) -> str:
    """Name an input's output in a folder, in the format asked for or the default one."""
    output_format = format_for_folder(source, asked, read)
    kind = guess_format(source, read, peek=output_format == NATIVE)
    if output_format == NATIVE:
        if kind.native_output in (None, kind.name):
            return source.name
        output_format = str(kind.native_output)
    stem = kind.output_stem(source, read) if kind.output_stem else stem_of(source)
    return stem + format_named(output_format).extensions[0]


def format_for_file(source: Path, output: Path, asked: str | None) -> str:
    """Return the format asked for, or else the one that the output's extension implies."""
    suffix = output.suffix.lower()
    implied = next((f.name for f in FORMATS if f.write and suffix in f.extensions), None)
    chosen = asked or implied or (NATIVE if suffix == source.suffix.lower() else None)
    if chosen == NATIVE:  # a JPEG comes back as PNG, which must not be named .jpg
        kind = guess_format(source, ReadOptions())
        if kind.native_output not in (None, kind.name) and extension_of(output) in kind.extensions:
            raise UsageError(
                output, f"{kind.name} would lose values; name a .{kind.native_output} file"
            )
    if chosen is None:
        raise UsageError(
            output, "its extension is not a known format; use .tif or .nc, or give --format"
        )
    return chosen


def write_channels(
    path: Path, channels: list[Channel], output_format: str, options: WriteOptions
) -> tuple[str, ...]:
    """Write the channels of one file, and return any notes for the user."""
    source = format_named(channels[0].format)
    by_default = options.format is None and output_format == source.default_output
    several = len({channel.variable for channel in channels}) > 1
    fits_copy = source.edits_copy and options.values == "counts"
    if by_default and several and fits_copy and not any(map(has_new_grid, channels)):
        output_format = NATIVE
    if output_format == NATIVE and source.write_native is None:
        if source.native_output is None:
            cause = f"{channels[0].format} files can be read but not written; use --format gtiff"
            raise FileError(channels[0].path, cause)
        output_format = source.native_output
    kind = source if output_format == NATIVE else format_named(output_format)
    with ExitStack() as later:  # the sidecars are written first, and appear just after the file
        with atomic_output(path, options.overwrite, directory=not kind.single_file) as temporary:
            if output_format == NATIVE and kind.write_native:
                with open_source(channels[0].path) as original:
                    sidecars, notes = kind.write_native(original, temporary, channels, options)
            else:
                assert kind.write is not None, f"{kind.name} is not an output format"
                sidecars, notes = kind.write(temporary, channels, options)
            for sidecar, content in _sidecars(path, sidecars or {}).items():
                later.enter_context(atomic_write(sidecar)).write_bytes(content)
        inputs = {channel.path for channel in channels}
        _remove_stale(path, options.overwrite and sidecars is not None, inputs)
    if by_default and output_format != NATIVE and source.conversion_note:
        return (*notes, source.conversion_note)
    return notes


@contextmanager
def atomic_output(path: Path, overwrite: bool, directory: bool) -> Iterator[Path]:
    """Yield a temporary name for an image, which is compressed if `path` ends in .gz or .bz2."""
    with atomic_write(path, overwrite, directory) as temporary, LIBRARIES:
        yield temporary
        if not directory and path.suffix.lower() in COMPRESSED:
            with atomic_write(temporary) as packed:
                compress(temporary, packed, path.suffix.lower())


def _sidecars(path: Path, by_ending: Sidecars) -> dict[Path, bytes]:
    """Name the sidecars of an output, and refuse to write over those of another file."""
    plain, named = unpacked_name(path), {}
    for ending, content in by_ending.items():
        sidecar = plain.with_name(
            plain.name + ending[1:] if ending[0] == "*" else plain.stem + ending
        )
        if sidecar.exists() and (owner := other_owner(sidecar, path)):
            cause = f"is part of {owner.name}; choose another output"
            raise FileError(sidecar, cause).with_code(ReasonCode.OUTPUT_CONFLICT)
        named[sidecar] = content
    return named


def _remove_stale(path: Path, with_shared: bool, inputs: set[Path]) -> None:
    """Remove the sidecars of the file that the output replaced, unless an input uses them."""
    for sidecar in stale_sidecars(path, with_shared):
        used = (file for each in inputs for file in (each, *sidecars_of(each)))
        try:
            if all(sidecar.resolve() != file.resolve() for file in used):
                sidecar.unlink(missing_ok=True)
        except OSError as error:
            raise write_error(sidecar, error) from None

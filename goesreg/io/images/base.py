"""What a format module declares (`Format`), and what its reader returns (`Layer`)."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from goesreg.channel import Channel, Header
from goesreg.io.disk.source import Source
from goesreg.io.options import ReadOptions, WriteOptions

# The content of each sidecar, by its suffix: ".tfw" replaces the output's extension, and
# "*.aux.xml" is appended to its whole name.
Sidecars = dict[str, bytes]


class Written(NamedTuple):
    """What a writer returns."""

    sidecars: Sidecars | None = None  # None for a format that never has any
    notes: tuple[str, ...] = ()


class Layer(NamedTuple):
    """One channel of an open file: its header, and a function that reads its pixels."""

    header: Header
    load: Callable[[Header], Channel]  # takes the completed header, while the file is open


@dataclass(frozen=True)
class Format:
    """How one file format is recognised, read and written.

    The module that declares it imports heavy libraries only inside functions.

    Attributes
    ----------
    name
        The `format` of its channels. If it has `write`, also the value of `--format`.
    recognises
        Tells from the first bytes or the name, without a library, whether a file has this format.
    open
        Opens the file, and checks that it is complete.
    layers
        Lists the channels of the opened file, without reading their pixels.
    signatures
        What its files start with. A file that ends inside one is reported as truncated.
    extensions
        The usual extensions in lower case. New files get the first.
    write
        Writes channels of any format to a new file.
    write_native
        Writes channels in the layout of their input: (original, output, channels, options).
    default_output
        The format of its outputs when none is asked for.
    native_output
        The format that `--format native` writes in its place, if that is another one.
    output_stem
        Names an output, without the extension, where the input's name cannot be used.
    conversion_note
        What the user is told when its default output loses the input's layout.
    single_file
        Whether the input is one file, to be checked and decompressed before `open`. Otherwise
        the `Source` holds only the path.
    named_channels
        Whether channels are identified by name, and so are not numbered by position.
    numbered_layers
        Whether `layers` ignores `--variable`, which then selects among them by name or number.
    edits_copy
        Whether `write_native` keeps variables that were not read. A file of several variables
        is then written natively by default.
    is_picture
        Whether its files are mostly illustrations, which a folder scan takes only by a known name.
    """

    name: str
    recognises: Callable[[Source, ReadOptions], bool]
    open: Callable[[Source, ReadOptions], AbstractContextManager[Any]]
    layers: Callable[[Source, Any, ReadOptions], list[Layer]]
    signatures: tuple[bytes, ...] = ()
    extensions: tuple[str, ...] = ()
    write: Callable[[Path, list[Channel], WriteOptions], Written] | None = None
    write_native: Callable[[Source, Path, list[Channel], WriteOptions], Written] | None = None
    default_output: str = "gtiff"
    native_output: str | None = None
    output_stem: Callable[[Path, ReadOptions], str] | None = None
    conversion_note: str | None = None
    single_file: bool = True
    named_channels: bool = False
    numbered_layers: bool = False
    edits_copy: bool = False
    is_picture: bool = False

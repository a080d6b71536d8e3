"""McIDAS AREA files. Words of the directory are numbered from 1, as its manual does."""

import struct
import textwrap
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel, Encoding, Header
from goesreg.errors import FileError, ReasonCode
from goesreg.grid import Grid
from goesreg.instruments import SOUNDER, instrument_of, satellite_of_sensor
from goesreg.io.disk.source import Source
from goesreg.io.images import count_scaling
from goesreg.io.images.base import Format, Layer, Written
from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.times import from_day_of_year

DIRECTORY_BYTES, CARD = 256, 80
SENSOR, DATE, TIME, FIRST_LINE, FIRST_ELEMENT = 3, 4, 5, 6, 7
LINES, ELEMENTS, WIDTH, LINE_STEP, ELEMENT_STEP, BANDS, PREFIX = range(9, 16)
BAND_MAP, DATA_OFFSET, VALIDITY_CODE, SOURCE_TYPE, UNITS, CARDS = 19, 34, 36, 52, 53, 64
NAVIGATION_OFFSET, PREFIX_NOTES, PREFIX_CALIBRATION, PREFIX_BANDS, SCALE = 35, 49, 50, 51, 59
BLOCK_OFFSETS = (NAVIGATION_OFFSET, 60, 63)  # and the auxiliary and calibration blocks
UNMAPPED = ("GVAR", "")  # any other navigation of these instruments is that of a map
MAPS = ("MERC", "PS", "LAMB", "RECT", "MOLL", "TANC", "SIN", "RADR", "LALO")
MAX_BANDS = 64
CONTINUED = "+ "  # starts a comment card that continues the previous one


def _byte_order(head: bytes) -> str | None:
    """Return the byte order of an AREA file, whose second word is 4; else None."""
    order = {bytes(3) + b"\4": ">", b"\4" + bytes(3): "<"}.get(head[4:8])
    if order is None or head[:4] == bytes(4):
        return order
    # Word 1 may hold the file's position in a server's dataset, so other words must confirm it.
    directory = Directory(head[:DIRECTORY_BYTES].ljust(DIRECTORY_BYTES, b"\0"), order)
    fits = directory[WIDTH] in (1, 2, 4) and directory[DATA_OFFSET] >= DIRECTORY_BYTES
    return order if fits and directory.text(SOURCE_TYPE).isalnum() else None


@dataclass(frozen=True)
class Directory:
    """The 64 words at the start of an AREA file. Indexing gives a word by its number."""

    raw: bytes
    order: str

    def __getitem__(self, word: int) -> int:
        return int(struct.unpack_from(self.order + "i", self.raw, 4 * word - 4)[0])

    def text(self, word: int) -> str:
        return self.raw[4 * word - 4 : 4 * word].decode("latin-1").strip("\0 ").upper()

    @property
    def element_type(self) -> np.dtype[Any]:
        return np.dtype(f"{self.order}{'i' if self[WIDTH] == 4 else 'u'}{self[WIDTH]}")

    @property
    def line_bytes(self) -> int:
        return self[PREFIX] + self[ELEMENTS] * self[BANDS] * self[WIDTH]

    @property
    def data_end(self) -> int:
        return self[DATA_OFFSET] + self[LINES] * self.line_bytes

    @property
    def end(self) -> int:
        return self.data_end + CARD * self[CARDS]

    def view(self, content: Array, inside_line: int, shape: tuple[int, ...], dtype: Any) -> Array:
        """Return the same part of every line, as an array on the file's own bytes."""
        size = np.dtype(dtype).itemsize
        strides = (self.line_bytes, self[BANDS] * size, size)[: len(shape) + 1]
        start = self[DATA_OFFSET] + inside_line
        return np.ndarray((self[LINES], *shape), dtype, content.data, start, strides)

    def pixels(self, content: Array) -> Array:
        """Return (line, element, band): the bands of one element lie side by side."""
        return self.view(content, self[PREFIX], (self[ELEMENTS], self[BANDS]), self.element_type)

    def line_codes(self, content: Array) -> Array | None:
        """Return each line's validity code, which equals the directory's on a valid line."""
        if not self[VALIDITY_CODE] or self[PREFIX] < 4:
            return None
        return self.view(content, 0, (), self.order + "i4")


def _read_directory(source: Source, options: ReadOptions) -> Directory:
    if source.size < DIRECTORY_BYTES:
        raise source.truncation_error(DIRECTORY_BYTES)
    directory = Directory(source.head[:DIRECTORY_BYTES], _byte_order(source.head) or ">")
    rules = {
        "lines": (LINES, directory[LINES] > 0),
        "elements": (ELEMENTS, directory[ELEMENTS] > 0),
        "bytes per element": (WIDTH, directory[WIDTH] in (1, 2, 4)),
        "bands": (BANDS, 0 < directory[BANDS] <= MAX_BANDS),
        "prefix bytes": (PREFIX, directory[PREFIX] >= 0),
        "as its data offset": (DATA_OFFSET, directory[DATA_OFFSET] >= DIRECTORY_BYTES),
        "comment cards": (CARDS, directory[CARDS] >= 0),
    }
    for meaning, (word, holds) in rules.items():
        if not holds:
            raise _damage_error(source, f"{directory[word]} {meaning}")
    options.check_size(source.path, (directory[BANDS], directory[LINES], directory[ELEMENTS]))
    if directory.end > source.size:
        raise source.truncation_error(directory.end)
    return directory


def _layers(source: Source, directory: Directory, options: ReadOptions) -> list[Layer]:
    cards = np.fromfile(source.local, np.uint8, CARD * directory[CARDS], offset=directory.data_end)
    navigation = _navigation(source, directory)
    corner = f"line {directory[FIRST_LINE]} element {directory[FIRST_ELEMENT]}"
    header = Header(
        source.path,
        "area",
        satellite=satellite_of_sensor(directory[SENSOR]),
        time=_time(source, directory),
        sector=f"{navigation} {corner}" if navigation in MAPS else corner,
        history=_comments(cards.tobytes()),
    )
    bands, sounder = _bands(source, directory), instrument_of(header.satellite) is SOUNDER
    content = cache(partial(np.fromfile, source.local, np.uint8, directory.end))
    return [
        Layer(
            replace(header, band=bands[n] if bands else n + 1, band_is_position=not bands),
            partial(_load, directory, content, n, navigation, options),
        )
        for n in range(directory[BANDS])
        # After its own bands, the Sounder may have four that hold latitude and longitude.
        if n == 0 or not sounder or (bands[n] if bands else n + 1) <= max(SOUNDER.bands)
    ]


def _time(source: Source, directory: Directory) -> datetime | None:
    if not directory[DATE]:
        return None
    year, day = divmod(directory[DATE], 1000)
    try:
        return from_day_of_year(year if year > 1900 else year + 1900, day, directory[TIME])
    except (ValueError, OverflowError):
        stamp = f"the date {directory[DATE]} and the time {directory[TIME]:06d}"
        raise _damage_error(source, f"{stamp}, which do not exist") from None


def _damage_error(source: Source, claim: str) -> FileError:
    cause = f"is a damaged AREA file: it claims {claim}; download or copy it again"
    return FileError(source.path, cause).with_code(ReasonCode.DAMAGED_FILE)


def _navigation(source: Source, directory: Directory) -> str:
    """Return the type of the navigation block; empty if there is none."""
    if not DIRECTORY_BYTES <= directory[NAVIGATION_OFFSET] < source.size:
        return ""
    kind = np.fromfile(source.local, np.uint8, 4, offset=directory[NAVIGATION_OFFSET]).tobytes()
    text = kind.decode("latin-1").strip("\0 ").upper()
    return text[::-1] if text[::-1] in (*UNMAPPED, *MAPS) else text  # some files byte-swap it


def _bands(source: Source, directory: Directory) -> list[int]:
    """Return the band numbers: from the line prefixes, else from the band map, else none."""
    count = directory[BANDS]
    # Word 20 extends the map only beyond 32 bands. Otherwise its use depends on the satellite.
    words = (BAND_MAP, BAND_MAP + 1) if count > 32 else (BAND_MAP,)
    mapped = [
        32 * n + bit + 1
        for n, w in enumerate(words)
        for bit in range(32)
        if directory[w] >> bit & 1
    ]
    lists = [
        each
        for each in _band_lists(source, directory)
        if len(set(each)) == count and set(each) <= set(mapped)
    ]
    if len(lists) == 1:
        return lists[0]
    if satellite_of_sensor(directory[SENSOR]) in SOUNDER.satellites and count == len(mapped) + 4:
        return [*mapped, 20, 21, 22, 23]
    return mapped if len(mapped) == count else []


def _band_lists(source: Source, directory: Directory) -> list[list[int]]:
    """Return the different lists of bands that the prefixes of good lines hold."""
    sizes = [directory[word] for word in (PREFIX_NOTES, PREFIX_CALIBRATION, PREFIX_BANDS)]
    start = 4 * bool(directory[VALIDITY_CODE]) + sizes[0] + sizes[1]
    if min(sizes) < 0 or not 1 < directory[BANDS] <= sizes[2] <= directory[PREFIX] - start:
        return []
    content = np.memmap(source.local, np.uint8, "r")
    lines = content[directory[DATA_OFFSET] : directory.data_end].reshape(directory[LINES], -1)
    codes = directory.line_codes(content)
    good = slice(None) if codes is None else codes == directory[VALIDITY_CODE]
    return np.unique(lines[good, start : start + directory[BANDS]], axis=0).tolist()


def _load(
    directory: Directory,
    content: Callable[[], Array],
    layer: int,
    navigation: str,
    options: ReadOptions,
    header: Header,
) -> Channel:
    pixels, codes = directory.pixels(content()), directory.line_codes(content())
    stored = pixels[:, :, layer].astype(pixels.dtype.newbyteorder("="))
    valid = np.ones(stored.shape, bool)
    if codes is not None:
        valid[codes != directory[VALIDITY_CODE]] = False
    grid = _grid(directory, header.satellite if navigation in UNMAPPED else None)
    encoding = Encoding(stored.dtype, options.nodata, limits_fixed=True)
    one_byte, units = directory[WIDTH] == 1, directory.text(UNITS)
    from_gvar = directory.text(SOURCE_TYPE) == "GVAR" and (units == "RAW" or one_byte)
    if units == "TEMP" and not one_byte and directory[SCALE] > 0:
        encoding = replace(encoding, scale_factor=1 / directory[SCALE], units="K")
    elif from_gvar and instrument_of(header.satellite) is SOUNDER and not one_byte:
        encoding = replace(encoding, nodata=0, limits=SOUNDER.count_range)
        from_gvar = False  # GVAR scaling applies only to the Imager
    channel = header.with_pixels(stored, valid, encoding, grid, metadata={"layer": layer})
    if from_gvar:
        channel = count_scaling.with_nodata(channel, options.nodata)
        return count_scaling.with_gvar_counts(channel, one_byte, options.count_scale)
    # Other sources have calibrations of their own, so their values are taken as they are.
    return count_scaling.decode_counts(channel, options, gvar=False)


def _grid(directory: Directory, satellite: str | None) -> Grid:
    down, across = max(directory[LINE_STEP], 1), max(directory[ELEMENT_STEP], 1)
    left, top = directory[FIRST_ELEMENT] - across / 2, directory[FIRST_LINE] - down / 2
    return Grid(
        (directory[LINES], directory[ELEMENTS]),
        frame=(across, 0, left, 0, down, top),
        pixel_urad=instrument_of(satellite).pixel_urad(down, across),
    )


def _comments(cards: bytes) -> tuple[str, ...]:
    lines: list[str] = []
    for start in range(0, len(cards), CARD):
        text = cards[start : start + CARD].decode("latin-1")
        text = "".join(c if c.isprintable() else " " for c in text).rstrip()
        if text.startswith(CONTINUED) and lines:
            lines[-1] += " " + text.removeprefix(CONTINUED)
        elif text:
            lines.append(text)
    return tuple(lines)


def _write_native(
    original: Source, copy: Path, channels: list[Channel], options: WriteOptions
) -> Written:
    content = np.fromfile(original.local, np.uint8)
    head = content[:DIRECTORY_BYTES].tobytes()
    directory = Directory(head, _byte_order(head) or ">")
    pixels, codes = directory.pixels(content), directory.line_codes(content)
    present = np.any([channel.valid.any(axis=1) for channel in channels], axis=0)
    for channel in channels:
        layer = channel.metadata["layer"]
        values = count_scaling.native_values(channel) * channel.encoding.count_scale
        values = np.rint(np.where(channel.valid, values, channel.encoding.nodata or 0))
        lines = slice(None) if codes is None else present | (codes == directory[VALIDITY_CODE])
        pixels[lines, :, layer] = values[lines]
    if codes is not None:
        codes[present] = directory[VALIDITY_CODE]
        if channels[0].encoding.nodata is None:  # then only its code can mark a line as missing
            codes[~present & (codes == directory[VALIDITY_CODE])] = 0

    known = len(_comments(content[directory.data_end : directory.end].tobytes()))
    added = [
        line for channel in channels for line in (*channel.history[known:], *_filled_rows(channel))
    ]
    cards = [
        card for line in added for card in textwrap.wrap(line, CARD, subsequent_indent=CONTINUED)
    ]
    words = content[:DIRECTORY_BYTES].view(directory.order + "i4")
    words[CARDS - 1] += len(cards)
    for word in BLOCK_OFFSETS:
        if directory.end <= directory[word] < len(content):
            words[word - 1] += CARD * len(cards)
    with copy.open("wb") as out:
        out.write(content[: directory.end].data)
        out.write("".join(card.ljust(CARD) for card in cards).encode("ascii", "replace"))
        out.write(content[directory.end :].data)
    return Written(notes=options.unused_creation())


def _filled_rows(channel: Channel) -> list[str]:
    """AREA has no flags, so a comment names the lines that hold recovered pixels."""
    if channel.filled is None or not channel.filled.any():
        return []
    rows = " ".join(map(str, np.flatnonzero(channel.filled.any(axis=1))))
    return [f"band {channel.band} has filled pixels in rows {rows}"]


FORMAT = Format(
    "area",
    recognises=lambda source, _: _byte_order(source.head) is not None,
    open=lambda source, options: nullcontext(_read_directory(source, options)),
    layers=_layers,
    extensions=(".area", ".ara"),
    write_native=_write_native,
    numbered_layers=True,
)

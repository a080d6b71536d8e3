"""Decide which bands of a GDAL dataset are channels: alpha, flags, colours and palettes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import FileError

COLOURS = ("red", "green", "blue")
FLAGS_TAG = "goesreg_filled_in_band"  # marks a band that flags the filled pixels of another
Palette = Mapping[int, tuple[int, ...]]
_BLOCK_ROWS = 256
_JPEG_TINT = 4  # counts; JPEG spreads a coloured line this much into the grey around it


@dataclass(frozen=True)
class Band:
    """One channel of a dataset, with functions that read its pixels."""

    index: int
    read: Callable[[], Array]
    nodata: float | None = None
    colour: str | None = None
    read_alpha: Callable[[], Array] | None = None
    flags: int | None = None  # the index of the band that flags its filled pixels
    palette: Palette | None = None  # a ramp of greys
    highest: int | None = None  # the greatest value that its palette or bit depth allows
    notes: tuple[str, ...] = ()


def image_bands(path: Path, dataset: Any, is_picture: bool, one_channel: bool) -> list[Band]:
    """List the channels. With `one_channel`, the file's name says that it holds only one."""
    roles, nodata = [role.name for role in dataset.colorinterp], dataset.nodatavals
    marks = {n: dataset.tags(n).get(FLAGS_TAG, "") for n in dataset.indexes}
    flags = {int(mark): n for n, mark in marks.items() if mark.isdecimal()}
    indexes, alpha = [n for n, mark in marks.items() if not mark.isdecimal()] or [1], None
    if len(indexes) > 1 and roles[indexes[-1] - 1] == "alpha":
        alpha = cache(partial(dataset.read, indexes.pop()))
    elif is_picture and "NODATA_VALUES" in dataset.tags():  # one colour is transparent
        alpha, nodata = cache(partial(_mask_as_alpha, dataset)), [None] * dataset.count
    bands = []
    for n in indexes:
        band = Band(n, partial(dataset.read, n), nodata[n - 1], None, alpha, flags.get(n))
        bits = dataset.tags(n, ns="IMAGE_STRUCTURE").get("NBITS")
        if bits and dataset.dtypes[n - 1].startswith("uint"):
            band = replace(band, highest=2 ** int(bits) - 1)
        if roles[n - 1] == "palette":
            bands += _palette_bands(path, band, dataset.colormap(n), is_picture)
        elif is_picture and band.highest and band.highest < 255:  # grey of 2 or 4 bits
            levels = range(0, 256, 255 // band.highest)
            greys = {i: (v, v, v, 255 * (i != band.nodata)) for i, v in enumerate(levels)}
            bands += _expand_palette(band, greys)
        else:
            bands.append(band)
    if sorted(roles[n - 1] for n in indexes) != sorted(COLOURS):
        return bands
    if not any(dataset.descriptions[n - 1] not in (None, *COLOURS) for n in indexes):
        if _is_grey(dataset, indexes):
            return bands[:1]
        if one_channel and np.median(np.ptp(dataset.read(indexes), axis=0)) <= _JPEG_TINT:
            note = "is a grey channel with a coloured overlay; only its green layer is used"
            return [replace(bands[1], notes=(note,))]
    return [replace(band, colour=roles[band.index - 1]) for band in bands]


def _mask_as_alpha(dataset: Any) -> Array:
    dtype = np.dtype(dataset.dtypes[0])
    return ((dataset.read_masks(1) > 0) * np.iinfo(dtype).max).astype(dtype)


def _is_grey(dataset: Any, indexes: list[int]) -> bool:
    """Tell whether three bands are equal, reading no further than their first difference."""
    for top in range(0, dataset.height, _BLOCK_ROWS):
        window = (top, min(top + _BLOCK_ROWS, dataset.height)), (0, dataset.width)
        first, *others = dataset.read(indexes, window=window)
        if not all(np.array_equal(first, other, equal_nan=True) for other in others):
            return False
    return True


def _palette_bands(path: Path, band: Band, palette: Palette, is_picture: bool) -> list[Band]:
    """Keep the indices of a grey ramp, and expand any other palette of a picture."""
    shown = {n: colour[:3] for n, colour in palette.items() if colour[3] and n != band.nodata}
    top = max(palette)
    if not _is_ramp(list(shown.values())):  # a short palette is padded with black
        top = max((n for n, colour in shown.items() if any(colour)), default=0)
    ramp = [colour for n, colour in shown.items() if n <= top]
    # An optimiser lists only the greys in use, and then the indices are not linear in them.
    uneven = len(ramp) > 1 and np.ptp(np.diff([colour[0] for colour in ramp])) > 1
    translucent = any(colour[3] < 255 for n, colour in palette.items() if n != band.nodata)
    if is_picture and (uneven or translucent or not _is_ramp(ramp)):
        return _expand_palette(band, palette)
    if not _is_ramp(ramp):
        raise FileError(
            path,
            "is a palette image: its values are indices of colours, which cannot be resampled; "
            "use the data that it was drawn from, or gdal_translate -expand rgb",
        )
    return [replace(band, palette=palette, highest=top)]


def _is_ramp(colours: list[tuple[int, ...]]) -> bool:
    steps = {np.sign(after[0] - before[0]) for before, after in pairwise(colours)} - {0}
    return len(steps) == 1 and all(len(set(colour)) == 1 for colour in colours)


def _expand_palette(band: Band, palette: Palette) -> list[Band]:
    """Return the colours that a picture shows: one band if all are greys, else three."""
    indices = band.read()
    table: Array = np.array([palette.get(n, (0, 0, 0, 255)) for n in range(256)], np.uint8)

    def look_up(column: int) -> Array:
        return table[:, column][indices]

    used = table[np.bincount(indices.ravel(), minlength=256) > 0]
    alpha = partial(look_up, 3) if (used[:, 3] < 255).any() else None
    is_grey = not np.ptp(used[used[:, 3] > 0, :3], axis=1).any()
    return [
        Band(band.index, partial(look_up, n), None, colour, alpha)
        for n, colour in enumerate([None] if is_grey else COLOURS)
    ]

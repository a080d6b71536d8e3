"""Read the mask that keeps pixels out of a measurement."""

import zlib
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import to_numpy
from goesreg.channel import Channel
from goesreg.grid import Grid
from goesreg.io.images.reading import read_channels
from goesreg.io.options import ReadOptions
from goesreg.pipeline.options import Excluded


def excluded_by(mask: Any) -> Excluded:
    """Take a raster's path, a Channel or an array; whatever is not 0 is left out."""
    if isinstance(mask, str | PathLike):
        mask = read_channels(Path(mask), ReadOptions(count_scale=1))[0]
    if isinstance(mask, Channel):
        name, pixels, grid = str(mask.path), mask.counts != 0, mask.grid
    else:
        pixels = np.ma.filled(np.squeeze(to_numpy(mask)) != 0, True)
        name, grid = "mask", Grid(pixels.shape)
    return Excluded(name, pixels, grid, zlib.crc32(np.packbits(pixels).tobytes()))

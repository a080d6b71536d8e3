"""What only a raster can hold, on its way from GDAL's reader to the GeoTIFF writer."""

from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp
from rasterio.transform import RPCTransformer

from goesreg.arrays import Array
from goesreg.errors import FileError
from goesreg.grid import Grid

KEY = "_raster"  # in a channel's `file_tags`
_POINTS_EACH_WAY = 11
Palette = dict[int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Extras:
    palette: Palette | None
    rpcs: Any
    grid: Grid  # the one that the rational polynomials describe
    placed_by_rpcs: bool  # its control points were made from them


def grey_ramp(path: Path, dataset: Any, index: int) -> tuple[Palette, int] | None:
    """Return a band's palette and the top of its ramp; refuse one whose indices have no order."""
    if dataset.colorinterp[index - 1] != ColorInterp.palette:
        return None
    palette = dataset.colormap(index)
    shown = {n: c[:3] for n, c in palette.items() if c[3] and n != dataset.nodatavals[index - 1]}
    top = max(palette)
    if not _is_ramp(list(shown.values())):  # a short palette is padded with black
        top = max((n for n, colour in shown.items() if any(colour)), default=0)
    if not _is_ramp([colour for n, colour in shown.items() if n <= top]):
        raise FileError(
            path,
            "is a palette image: its values are indices of colours, which cannot be resampled; "
            "use the data that it was drawn from, or gdal_translate -expand rgb",
        )
    return palette, top


def _is_ramp(colours: list[tuple[int, ...]]) -> bool:
    steps = {np.sign(after[0] - before[0]) for before, after in pairwise(colours)} - {0}
    return len(steps) == 1 and all(len(set(colour)) == 1 for colour in colours)


def points_of_rpcs(dataset: Any) -> Array | None:
    """Return control points in degrees, at the mean height, which follow any change of grid."""
    lines = (np.linspace(0, n - 1, _POINTS_EACH_WAY) for n in dataset.shape)
    rows, columns = (part.ravel() for part in np.meshgrid(*lines, indexing="ij"))
    heights = np.full(rows.shape, dataset.rpcs.height_off)
    with RPCTransformer(dataset.rpcs, RPC_PIXEL_ERROR_THRESHOLD=1e-3) as transformer:
        points = np.column_stack([rows, columns, *transformer.xy(rows, columns, heights), heights])
    points = points[np.isfinite(points).all(axis=1)]
    return points if len(points) else None

"""Prepare a reference once for all its targets, and put each pair on a common grid."""

import math
from functools import cached_property, partial

import numpy as np

from goesreg.arrays import Array, Mask, dilate, working_type
from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode
from goesreg.estimate.overlays import with_ringing
from goesreg.estimate.tiles import Image
from goesreg.instruments import instrument_of
from goesreg.pipeline.counts import RadianceConverter
from goesreg.pipeline.grids import Relation, Span, relate, relation_of
from goesreg.pipeline.options import Excluded
from goesreg.pipeline.pictures import describe_displaced_rows, mask_missing
from goesreg.resample import fftr

LIMB = 4  # pixels beside space, in which the atmosphere makes the channels differ
Spans = tuple[Span, Span]  # rows, and columns
ImageCache = dict[tuple[Channel, Spans, bool], Image]


class Reference:
    """A channel, and the part of it that may be measured.

    `any_scan` allows targets of other scans on other grids. References with one mask and window
    may share an `images` cache, which then keeps the preparation of the targets too.
    """

    def __init__(
        self,
        channel: Channel,
        mask: Excluded | None = None,
        window: tuple[int, int, int, int] | None = None,
        any_scan: bool = False,
        images: ImageCache | None = None,
    ) -> None:
        self.channel, self._mask, self._window = mask_missing(channel), mask, window
        self._any_scan, self._keeps_targets = any_scan, images is not None
        self._images = {} if images is None else images

    @cached_property
    def displaced_rows(self) -> str | None:
        """A description of the reference's displaced rows, if it has any."""
        return describe_displaced_rows(self.channel, "the reference's")

    def relation_to(self, target: Channel, windowed: bool = True) -> Relation:
        """Return the ground that the target shares with the reference, by default in the window."""
        relation = relate(self.channel, target, self._any_scan)
        relation = relation.within(self._window if windowed else None)
        if 0 in relation.shape:
            size = " x ".join(map(str, self.channel.grid.shape))
            raise FileError(
                target.path, f"--window is outside the image; the reference is {size}"
            ).with_code(ReasonCode.GRID_MISMATCH)
        return relation

    def images_with(
        self, target: Channel, relation: Relation, kelvin: bool = False
    ) -> tuple[Image, Image]:
        """Return both channels in the relation's cells, less the mask, overlay and space."""
        own = relation.rows.reference, relation.columns.reference
        other = relation.rows.target, relation.columns.target
        allowed = None if self._mask is None else _whole_cells(~self._excluded(self._mask), own)
        if target.overlay is not None:
            drawn = with_ringing(target.overlay, self.channel.counts, self.channel.valid)
            clear = _whole_cells(~drawn, other)
            allowed = clear if allowed is None else allowed & clear
            return _image(self.channel, own, allowed, kelvin), _image(
                target, other, allowed, kelvin
            )

        def image(channel: Channel, spans: Spans, keep: bool) -> Image:
            key = channel, spans, kelvin
            found = self._images.get(key) or _image(channel, spans, allowed, kelvin)
            return self._images.setdefault(key, found) if keep else found

        return image(self.channel, own, True), image(target, other, self._keeps_targets)

    def guide_for(self, target: Channel) -> Array:
        """Return the reference on the target's grid, linear in radiance, with NaN where missing.

        All is NaN if the reference is the coarser one, since it lacks the target's fine detail.
        """
        relation, channel = self.relation_to(target, windowed=False), self.channel
        rows, columns = relation.rows, relation.columns
        if relation.is_target_finer:
            return np.full(target.grid.shape, np.nan, np.float32)
        converter = RadianceConverter.of(channel)
        values = converter.radiance().astype(np.float32) if converter else channel.floats()
        if target.overlay is not None:
            values[target.overlay] = np.nan
        if relation.is_same_grid:
            return values
        cells = _cells(values, (rows.reference, columns.reference)).mean(axis=(1, 3))
        dy, dx = (axis.residual * axis.target.step for axis in (rows, columns))
        guide = np.full(target.grid.shape, np.nan, cells.dtype)
        guide[rows.target.pixels, columns.target.pixels] = fftr.shift(cells, dx, dy)
        return guide

    def _excluded(self, mask: Excluded) -> Mask:
        grid = self.channel.grid
        relation = relation_of(grid, mask.grid) if grid.shape == mask.grid.shape else None
        if relation is None or relation.shape != grid.shape:
            raise FileError(
                mask.name,
                f"its grid, {mask.grid.describe()}, is not the reference's, {grid.describe()}; "
                "make the mask on the reference's grid",
            ).with_code(ReasonCode.GRID_MISMATCH)
        return mask.pixels[relation.rows.target.pixels, relation.columns.target.pixels]


def near_space(channel: Channel, counts: Array, rows: slice = slice(0, None)) -> Mask | None:
    """Mark space and the limb in these rows of a channel's counts; None if they have neither."""
    level = instrument_of(channel.satellite).space_counts
    # At 3.9 µm the coldest cloud is as dark as space.
    if not (channel.calibration and level and (channel.wavelength_um or 0) > 5):
        return None
    top, bottom, _ = rows.indices(len(counts))
    above = min(top, LIMB)
    limit = float(channel.calibration.counts_of_radiance(np.zeros(1))[0]) + level
    limit = limit if counts.dtype.kind == "f" else math.ceil(limit)  # integers compare faster
    space = counts[top - above : bottom + LIMB] < limit
    if not space.any():
        return None
    return dilate(dilate(space, LIMB, axis=0)[above:][: bottom - top], LIMB, axis=1)


def _cells(image: Array, spans: Spans) -> Array:
    """Return (cell row, row in it, cell column, column in it)."""
    rows, columns = spans
    part = image[rows.pixels, columns.pixels]
    return part.reshape(rows.cells, abs(rows.step), columns.cells, abs(columns.step))


def _whole_cells(good: Mask, spans: Spans) -> Mask:
    cells = _cells(good, spans)
    return cells[:, 0, :, 0] if cells.shape[1::2] == (1, 1) else np.asarray(cells.all(axis=(1, 3)))


def _image(channel: Channel, spans: Spans, allowed: Mask | None, kelvin: bool) -> Image:
    cells, valid = _cells(channel.counts, spans), _whole_cells(channel.valid, spans)
    single = cells.shape[1::2] == (1, 1)
    counts = cells[:, 0, :, 0] if single else cells.mean(axis=(1, 3), dtype=working_type(cells))
    return Image(
        counts,
        valid if allowed is None else valid & allowed,
        partial(_for_measuring, channel, kelvin),
    )


def _for_measuring(channel: Channel, kelvin: bool, counts: Array) -> Array:
    if (space := near_space(channel, counts)) is not None:
        counts[space] = np.nan
    return channel.temperature_of(counts) if kelvin and channel.has_temperature else counts

"""Prepare a reference, once for all its targets, and each target to be measured against it."""

from functools import cache, partial

import numpy as np

from goesreg.arrays import Array, Mask, dilate, working_type
from goesreg.channel import Channel
from goesreg.errors import FileError
from goesreg.estimate.tiles import Image
from goesreg.instruments import instrument_of
from goesreg.pipeline.difference import detail_of, difference_rms
from goesreg.pipeline.grids import relate, relation_of
from goesreg.pipeline.options import Excluded
from goesreg.pipeline.relation import Relation, Span
from goesreg.pipeline.temperature import without_false_temperatures

LIMB = 4  # pixels
Spans = tuple[Span, Span]  # rows, and columns


class Reference:
    """A channel, and the part of it that may be measured."""

    def __init__(
        self,
        channel: Channel,
        mask: Excluded | None = None,
        window: tuple[int, int, int, int] | None = None,
    ) -> None:
        self.channel, self._mask, self._window = without_false_temperatures(channel), mask, window
        self._images: dict[tuple[Spans, bool], Image] = {}
        self._detail = cache(detail_of)

    def relation_to(self, target: Channel) -> Relation:
        """Return the ground that the target shares with the reference, inside the window."""
        relation = relate(self.channel, target).within(self._window)
        if 0 in relation.shape:
            size = " x ".join(map(str, self.channel.grid.shape))
            raise FileError(
                target.path, f"none of it lies in the --window; the reference is {size}"
            )
        return relation

    def images_with(self, target: Channel, relation: Relation, kelvin: bool) -> tuple[Image, Image]:
        """Return both channels in the relation's cells, without the mask, space and the limb."""
        own = relation.rows.reference, relation.columns.reference
        allowed = None if self._mask is None else _whole_cells(~self._excluded(self._mask), own)
        if (own, kelvin) not in self._images:
            self._images[own, kelvin] = _image(self.channel, own, allowed, kelvin)
        other = relation.rows.target, relation.columns.target
        return self._images[own, kelvin], _image(target, other, allowed, kelvin)

    def differences(self, relation: Relation, *targets: Channel) -> list[float | None]:
        """Return the RMS of each target's fine-scale difference, in kelvin where calibrated."""
        pairs = [self.images_with(target, relation, kelvin=True) for target in targets]
        return difference_rms(self._detail(pairs[0][0]), *(detail_of(image) for _, image in pairs))

    def _excluded(self, mask: Excluded) -> Mask:
        grid = self.channel.grid
        relation = relation_of(grid, mask.grid) if grid.shape == mask.grid.shape else None
        if relation is None or relation.shape != grid.shape:
            raise FileError(
                mask.name,
                f"its grid, {mask.grid.describe()}, is not the reference's, {grid.describe()}; "
                "make the mask on that one",
            )
        return mask.pixels[relation.rows.target.pixels, relation.columns.target.pixels]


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
    level = instrument_of(channel.satellite).space_counts
    # At 3.9 µm the coldest cloud is as dark as space.
    if channel.calibration and level and (channel.wavelength_um or 0) > 5:
        space = counts < channel.calibration.counts_of_radiance(np.zeros(1)) + level
        if space.any():
            counts[dilate(dilate(space, LIMB, axis=0), LIMB, axis=1)] = np.nan
    return channel.temperature_of(counts) if kelvin and channel.has_temperature else counts

"""Prepare a reference, once for all its targets, and each target to be measured against it."""

from functools import partial

import numpy as np

from goesreg.arrays import Array, widen
from goesreg.channel import Channel
from goesreg.estimate.tiles import Image
from goesreg.instruments import instrument_of
from goesreg.pipeline.grids import Relation

LIMB = 4  # pixels


class Reference:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._images: dict[tuple[int, int, bool], Image] = {}

    def images_with(self, target: Channel, relation: Relation, kelvin: bool) -> tuple[Image, Image]:
        """Return both channels on the coarser of their grids, without space and the limb."""
        own, other = (2 if relation.ratio > 1 else 1, 2 if relation.ratio < 1 else 1)
        rows = min(len(self.channel.counts) // own, len(target.counts) // other)
        if (key := (own, rows, kelvin)) not in self._images:
            self._images[key] = _image(self.channel, *key)
        return self._images[key], _image(target, other, rows, kelvin)


def _image(channel: Channel, step: int, rows: int, kelvin: bool) -> Image:
    convert = partial(_for_measuring, channel, kelvin)
    if step == 1:
        return Image(channel.counts[:rows], channel.valid[:rows], convert)
    values = channel.floats()[: 2 * rows]
    return Image((values[::2] + values[1::2]) / 2, None, convert)


def _for_measuring(channel: Channel, kelvin: bool, counts: Array) -> Array:
    level = instrument_of(channel.satellite).space_counts
    # At 3.9 µm the coldest cloud is as dark as space.
    if channel.calibration and level and (channel.wavelength_um or 0) > 5:
        space = counts < channel.calibration.counts_of_radiance(np.zeros(1)) + level
        if space.any():
            counts[widen(widen(space, LIMB, axis=0), LIMB, axis=1)] = np.nan
    return channel.temperature_of(counts) if kelvin and channel.has_temperature else counts

"""`estimate_shift` and `correct`, for Channels as well as for arrays."""

from dataclasses import replace
from typing import Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import to_numpy
from goesreg.channel import Channel
from goesreg.defaults import MAX_SHIFT, METHOD, MIN_ROUNDTRIP
from goesreg.estimate import measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.io.memory.scenes import member_of
from goesreg.pipeline.correction import correct_channel
from goesreg.pipeline.options import CorrectOptions, MeasureOptions
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.shifts import measure_shift
from goesreg.resample import correction
from goesreg.resample.correction import Correction
from goesreg.resample.fftr import constant_shift
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated"]


class _Unasked(str):
    """A default that gives way to what a Channel's band calls for."""


_BY_BAND = cast(HotSpots, _Unasked("on"))


def estimate_shift(
    reference: ArrayLike | Channel,
    target: ArrayLike | Channel,
    method: str = METHOD,
    *,
    max_shift: float = MAX_SHIFT,
    threads: int | None = None,
) -> ShiftEstimate:
    """Measure the `dx` and `dy`, in the target's pixels, that `shift` takes to align it.

    A feature at column `c` of the reference lies at column `c + dx` of the target. NaN and masks
    mark missing pixels, and Channels are measured as the command measures them. `local` is most
    accurate on counts or radiance; `gii4c` was defined on brightness temperature. Look at
    `reliable` before using the answer.
    """
    if not (isinstance(reference, Channel) or isinstance(target, Channel)):
        images = to_numpy(reference), to_numpy(target)
        return measure.estimate_shift(*images, method, max_shift=max_shift, threads=threads)
    first, second = member_of(reference, "reference").load(), member_of(target, "target").load()
    with using_threads(threads):
        return measure_shift(
            Reference(first), second, MeasureOptions(method, max_shift, axis="x")
        ).estimate


def correct(
    counts: ArrayLike | Channel,
    dx: float,
    dy: float = 0.0,
    *,
    valid: ArrayLike | None = None,
    limits: tuple[float, float] | None = None,
    hot_spots: HotSpots = _BY_BAND,
    min_roundtrip: float = MIN_ROUNDTRIP,
    threads: int | None = None,
) -> Correction:
    """Give `out[r, c] = counts(r + dy, c + dx)`, keep fires intact, and check the round trip.

    Integers come back in their own type, rounded and clamped to `limits`: by default 0 to 1023
    if they fit, else the type's range. Floats are not rounded, and are clamped only to `limits`.
    Pixels that are NaN, masked, not `valid`, or plainly a fill value such as -9999 stay missing.
    Left alone, `hot_spots` treats only what is surely a fire; `"on"` says that the band sees fires,
    and takes weak ones too; `"saturated"` treats only saturated edges; and `"off"` is plain FFTR.

    A Channel brings its own range and missing pixels, and its band decides on `hot_spots` unless
    that is given.
    """
    usable = None if valid is None else np.ma.filled(to_numpy(valid), False).astype(bool)
    if not isinstance(counts, Channel):
        return correction.correct(
            *(to_numpy(counts), dx, dy),
            valid=usable,
            limits=limits,
            hot_spots="fires" if hot_spots == "on" and hot_spots is not _BY_BAND else hot_spots,
            min_roundtrip=min_roundtrip,
            threads=threads,
        )
    channel = counts if usable is None else replace(counts, valid=counts.valid & usable)
    along = constant_shift(dx, "dx", channel.grid.shape, axis=1)
    down = constant_shift(dy, "dy", channel.grid.shape, axis=0)
    options = CorrectOptions("auto" if hot_spots is _BY_BAND else hot_spots, limits, min_roundtrip)
    with using_threads(threads):
        return correct_channel(channel, along, down, options).correction

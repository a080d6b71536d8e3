"""`estimate_shift` and `correct`, for Channels as well as for arrays."""

from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import ArrayLike

from goesreg.arrays import Array, as_image, to_numpy
from goesreg.channel import Channel
from goesreg.defaults import EDGES, MAX_SHIFT, METHOD, MIN_ROUNDTRIP
from goesreg.errors import OptionError
from goesreg.estimate import measure
from goesreg.estimate.result import ShiftEstimate
from goesreg.io.memory.scenes import member_of
from goesreg.pipeline.correction import correct_channel
from goesreg.pipeline.options import (
    CorrectOptions,
    MeasureOptions,
    PipelineOptions,
    require,
    require_number,
)
from goesreg.pipeline.pictures import mask_missing
from goesreg.pipeline.reference import Reference
from goesreg.pipeline.registration import Pipeline
from goesreg.pipeline.scans import scan_mismatch
from goesreg.resample import correction
from goesreg.resample.correction import Correction
from goesreg.resample.fftr import constant_shift
from goesreg.threads import using_threads

HotSpots = Literal["on", "off", "saturated"]


class _Default(str):
    """Marks the default `"on"`, which a Channel's band overrides. An explicit one is obeyed."""


_BY_BAND = cast(HotSpots, _Default("on"))


def estimate_shift(
    reference: ArrayLike | Channel,
    target: ArrayLike | Channel,
    method: str = METHOD,
    *,
    max_shift: float = MAX_SHIFT,
    threads: int | None = None,
) -> ShiftEstimate:
    """Measure the shift of a target against a reference.

    A feature at column `c` of the reference lies at column `c + dx` of the target, so `shift` and
    `correct` take `dx` and `dy` as they are to align the target.

    Parameters
    ----------
    reference, target : array_like or Channel
        Two images of one shape, in which NaN and masks mark missing pixels; or two stacks of
        (scene, row, column) that share one shift. Channels are measured as the command does it.
    method : {"local", "gii4c"}
        `local` is most accurate on counts or radiance. `gii4c` was defined on temperatures.
    max_shift : float
        The largest shift to accept, in pixels.
    threads : int, optional
        The number of threads. The default is the number of cores, up to 8.

    Returns
    -------
    ShiftEstimate
        The shift in the target's pixels. Check `reliable` before you use it.

    Raises
    ------
    ValueError
        If the shapes differ, or an argument is wrong.
    GoesregError
        If the grids of two Channels do not fit.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(size=(96, 98)).cumsum(0).cumsum(1)
    >>> found = estimate_shift(image[:, 2:], image[:, :-2])
    >>> found.reliable, round(found.dx, 2)
    (True, 2.0)
    """
    if not (isinstance(reference, Channel) or isinstance(target, Channel)):
        images = to_numpy(reference), to_numpy(target)
        return measure.estimate_shift(*images, method, max_shift=max_shift, threads=threads)
    first, second = member_of(reference, "reference").load(), member_of(target, "target").load()
    options = PipelineOptions(MeasureOptions(method, max_shift, axis="x"))
    with using_threads(threads):
        return Pipeline(first, options).estimate(second).shift.estimate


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
    guide: ArrayLike | Channel | None = None,
    edges: Literal["mirror", "missing"] = "mirror",
) -> Correction:
    """Apply a known shift, keep fires from ringing, and check the round trip.

    The result is `out[r, c] = counts(r + dy, c + dx)`.

    Parameters
    ----------
    counts : array_like or Channel
        The image. Pixels that are NaN, masked or a customary fill value such as -9999 stay
        missing. A Channel brings its own range, missing pixels and band.
    dx, dy : float
        The shift in pixels, along a row and along a column.
    valid : array_like of bool, optional
        False where further pixels are missing.
    limits : (float, float), optional
        The range to clamp to. For integers the default is 0 to 1023 if they fit, and otherwise
        their type's range. Floats have no default.
    hot_spots : {"on", "off", "saturated"}, optional
        `"on"` says that the band sees fires, so that weak ones are treated too. `"saturated"`
        treats only saturated edges, and `"off"` is plain FFTR. By default a Channel's band
        decides, and in an array only clear fires are treated.
    min_roundtrip : float
        The share of pixels, from 0 to 1, that must be within the round trip's tolerance for the
        result to be `reversible`.
    threads : int, optional
        The number of threads. The default is the number of cores, up to 8.
    guide : array_like or Channel, optional
        The reference, for guided resampling. Arrays must have one shape, and both must be linear
        in radiance: counts or radiance, not kelvin. The round trip is that of the plain shift.
    edges : {"mirror", "missing"}
        What the shift uncovers at the border.

    Returns
    -------
    Correction
        The new `counts` and `valid`, and what was done. Integers are rounded and keep their type.

    Raises
    ------
    ValueError
        If an argument is wrong, or the guide is of another shape or scan.
    GoesregError
        If the grids of two Channels do not fit.

    Examples
    --------
    >>> import numpy as np
    >>> line = np.full((1, 40), 200, dtype=np.uint16)
    >>> line[0, 20] = 600
    >>> done = correct(line, dx=0.5)
    >>> done.counts[0, 17:23].tolist(), done.hot_spots, done.reversible
    ([200, 200, 400, 400, 200, 200], 1, True)
    """
    require_number(min_roundtrip, "min_roundtrip", 0, 1)
    require(edges in EDGES, f"edges must be one of {', '.join(EDGES)}, not {edges!r}")
    usable = None if valid is None else np.ma.filled(to_numpy(valid), False).astype(bool)
    if not isinstance(counts, Channel):
        return correction.correct(
            *(to_numpy(counts), dx, dy),
            valid=usable,
            limits=limits,
            hot_spots="fires" if hot_spots == "on" and hot_spots is not _BY_BAND else hot_spots,
            min_roundtrip=min_roundtrip,
            threads=threads,
            guide=_guide_values(guide, None),
            edges=edges,
        )
    channel = counts if usable is None else replace(counts, valid=counts.valid & usable)
    channel = mask_missing(channel)
    along = constant_shift(dx, "dx", channel.grid.shape, axis=1)
    down = constant_shift(dy, "dy", channel.grid.shape, axis=0)
    mode = "auto" if hot_spots is _BY_BAND else hot_spots
    options = CorrectOptions(mode, limits, min_roundtrip, edges=edges)
    with using_threads(threads):
        values = _guide_values(guide, channel)
        return correct_channel(channel, along, down, options, values).correction


def _guide_values(guide: Any, target: Channel | None) -> Array | None:
    """Return a guide on the target's grid, linear in radiance, with NaN where it is missing."""
    if isinstance(guide, Channel):
        if target is not None and (problem := scan_mismatch(guide, target)):
            raise OptionError(f"{target.name} and the guide are from different scans", problem)
        return Reference(guide).guide_for(guide if target is None else target)
    if guide is None or target is None:
        return None if guide is None else to_numpy(guide)
    values = as_image(guide, "guide")
    shapes = f"guide has shape {values.shape}, but counts has shape {target.grid.shape}"
    require(values.shape == target.grid.shape, shapes)
    return values

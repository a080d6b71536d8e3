"""Detect hot spots: the peaks of fires and the edges of saturated patches, which would ring.

The sharpness of a pixel is the fourth difference along its line,

    s[i] = x[i-2] - 4 x[i-1] + 6 x[i] - 4 x[i+1] + x[i+2]

and its contrast is `s` over the median `|s|` beside it. This replaces the fixed threshold on the
second difference in Li (2014), J. Appl. Remote Sens. 8, 083683. A candidate is a fire only if its
2-D surroundings rule out a gap between clouds, which is no warmer than the clear ground and lies
among other sharp edges. Every measure is a ratio, so the image's units do not matter.

The thresholds were chosen, not fitted. Lowering one treats weaker fires, but also more gaps in
cloud, which then lose a little accuracy and are counted as fires.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from goesreg.arrays import (
    NO_POINTS,
    Array,
    Mask,
    dilate,
    first_of_groups,
    mirror_index,
    unique_points,
    working_type,
)
from goesreg.resample.fftr import copy_lines
from goesreg.resample.gaps import bridge_beside_spots, bridge_rows
from goesreg.threads import blocks, in_parallel

# A peak is a fire if it meets any one row. The columns are its least:
#   contrast: its sharpness over that which half, and four fifths, of those around it stay under;
#   heat: how far it is above the warmest pixels around it, and above those of the whole image,
#   in units of their spread.
_ANY = -math.inf
HOT = 0.15  # the least heat over the whole image that makes up for little contrast
IN_ANY_BAND = np.array(
    [
        (400, _ANY, _ANY, _ANY),  # alone on a smooth background
        (_ANY, 60, _ANY, _ANY),
        (100, _ANY, 0.1, _ANY),  # less so, but about the warmest thing there
        (_ANY, 32, -0.2, _ANY),
        (_ANY, 20, 2.0, _ANY),  # far hotter than anything near it
        (_ANY, 3, 0.3, 0.9),  # far hotter than the rest of the image
    ]
)
# Sunlit islands pass some of these, so they need a band that is known to see fires.
_LIKELY = [(_ANY, 16, -0.5, _ANY), (_ANY, 8, 0.2, -0.1), (_ANY, 3, 0.2, HOT)]
IN_A_FIRE_BAND = np.vstack([IN_ANY_BAND, _LIKELY])

CORE = 2  # nearly all of a fire lies within this many pixels of its peak
SKIRT = 3  # a fire's fainter parts lie within this many pixels of its peak

_DOWN, _FLANKS = np.arange(-7, 8), np.r_[-14:-2, 3:15]
_FEW, _PIXELS_PER_FIRE = 8, 4000  # more weak fires than both of these are taken for holes in cloud
_OVERSHOOT = 0.35  # of the image's spread
_FEWEST_LEVELS = 8  # with fewer distinct values, their spacing is the scene and not quantisation
_LEAST_STEPS = 11  # of sharpness: a pixel that is one step up has 6
_SAMPLED = 64  # rows and columns, to learn the image's usual values

# A spot of one pixel has six times its height.
LEAST_SHARPNESS = 11.0  # counts of a 10-bit sensor; anything fainter rings by under one
CONTRAST = 5.0  # how many times sharper than the line beside it a spot must be
SATURATED_FROM = 0.9  # of the range: GOES-15's 3.9 µm channel saturates near 965 of 1023

_REACH = 16  # the furthest that a test looks along a line
_SIDE = np.arange(1, 7)
_LEAST_EDGE = 42.0  # sharpness, for a candidate that is chosen only by its value
_PROMISING = (10.0, 30.0)  # the contrast of the highest pixel nearby, and of any other
_FIRST_CONTRAST = 10.0  # for a candidate; less misses fewer fires, but sends more to the slow test
_ALWAYS_CANDIDATE = 1000.0  # sharpness; in a field of fires, none stands out from the mean
_BAND = 8  # rows that share one measure of roughness in the candidate search
_BLOCK_PIXELS = 1_000_000  # with fewer, threads spend their time waiting for the interpreter
_FIRST_BITS = 11  # of 16: a fourth difference takes four more, and a sign
_TESTED_TOGETHER = 4096  # candidates; more have less overhead, but take more memory


@dataclass(frozen=True)
class FireTest:
    """The criteria that are accepted, and the values between which nearly all of the image lies."""

    criteria: Array
    cold: float
    warm: float
    step: float  # between the values that the image can hold; 0 if they are continuous
    least_heat: float = HOT

    @property
    def hot(self) -> float:
        """The value from which a pixel may be a fire, however rough its surroundings."""
        return self.warm + self.least_heat * (self.warm - self.cold)

    def for_second_pass(self) -> "FireTest":
        """Use stricter criteria, since a pass overshoots at sharp edges."""
        return replace(self, criteria=IN_ANY_BAND, least_heat=HOT + _OVERSHOOT)

    @classmethod
    def of(cls, image: Array, missing: Mask | None, criteria: Array) -> "FireTest":
        some = tuple(slice(None, None, max(size // _SAMPLED, 1)) for size in image.shape)
        values = np.sort(image[some] if missing is None else image[some][~missing[some]], axis=None)
        if not values.size:
            return cls(criteria, 0.0, 0.0, 0.0)
        cold, warm = (float(values[int(share * values.size)]) for share in (0.05, 0.98))
        return cls(criteria, cold, warm, _step(values) if values.dtype.kind == "f" else 1.0)


def _step(ranked: Array) -> float:
    """Return the usual step between sorted floats that were made from counts."""
    steps = ranked[1:] - ranked[:-1]
    steps = np.sort(steps[steps > 0])
    return float(steps[len(steps) // 2]) if _FEWEST_LEVELS <= len(steps) < len(ranked) / 8 else 0.0


def are_fires(
    lines: Array, missing: Mask | None, peaks: Array, sharpness: Array, count: float, test: FireTest
) -> Mask:
    """Judge peaks of a given sharpness along the rows. `count` is 1/1023 of the range."""
    count = max(count, test.step)
    around, height = _surroundings(lines, missing, peaks), lines[tuple(peaks)].astype(float)
    rough = _quantiles(np.abs(np.diff(around, 4, axis=0)), (0.5, 0.8))
    cold, warm = _quantiles(around, (0.05, 0.95))
    with np.errstate(invalid="ignore"):  # where nothing around a peak is known
        measures = np.array(
            [
                *sharpness / np.fmax(rough, count / 2),
                (height - warm) / np.maximum(warm - cold, 2 * count),
                (height - test.warm) / max(test.warm - test.cold, 2 * count),
            ]
        )
    met = ~(measures < test.criteria[..., np.newaxis]).any(axis=1)
    return np.any(met, axis=0) & (sharpness > _LEAST_STEPS * count)


def without_crowds(lines: Array, fires: Array, test: FireTest) -> Array:
    """Drop the fires that are not hot, if they are as many as the holes in a deck of cloud."""
    if fires.shape[1] <= _FEW:
        return fires
    hot = lines[tuple(fires)] >= test.hot
    crowded = first_of_groups(fires[:, ~hot], SKIRT).shape[1] > max(
        _FEW, lines.size / _PIXELS_PER_FIRE
    )
    return fires[:, hot] if crowded else fires


def _surroundings(lines: Array, missing: Mask | None, peaks: Array) -> Array:
    """Return the pixels left and right of each peak, as (column, peak, row); NaN where unknown."""
    rows = peaks[0, :, np.newaxis] + np.tile(_DOWN, 2)
    sides = np.repeat(_FLANKS.reshape(2, -1).T, len(_DOWN), axis=1)
    columns = peaks[1, :, np.newaxis] + sides[:, np.newaxis]
    index = rows.clip(0, lines.shape[0] - 1), columns.clip(0, lines.shape[1] - 1)
    unknown = (index[0] != rows) | (index[1] != columns)
    if missing is not None:
        unknown |= missing[index]
    around = lines[index].astype(working_type(lines))
    around[unknown] = np.nan
    return around


def _quantiles(values: Array, shares: tuple[float, ...]) -> Array:
    """Return quantiles of each peak's known values."""
    ranked = np.sort(values.swapaxes(0, 1).reshape(values.shape[1], -1), axis=1)
    known = ranked.shape[1] - np.count_nonzero(np.isnan(ranked), axis=1)
    return ranked[np.arange(len(ranked)), np.outer(shares, known).astype(np.intp)]


@dataclass(frozen=True)
class SpotRule:
    """What counts as a spot: the sensor's range, and the test of a fire, if fires count."""

    low: float
    high: float
    bounded: bool  # False when the range is only what the image happens to span
    fire_test: FireTest | None

    @property
    def count(self) -> float:
        """One count of a 10-bit sensor, in the units of the data."""
        return (self.high - self.low) / 1023

    @property
    def saturation(self) -> float:
        """The least value that may be saturated. With no known range, only the highest is."""
        if self.bounded:
            return self.low + SATURATED_FROM * (self.high - self.low)
        return self.high - self.count / 4

    def for_second_pass(self) -> "SpotRule":
        """Return the rule for an image that has been shifted along the other axis."""
        return replace(self, fire_test=self.fire_test and self.fire_test.for_second_pass())


@dataclass(frozen=True)
class Detections:
    """The spots of one pass."""

    fires: Array
    saturated: Array  # edges of saturated patches, some of which may be fires too
    peaks: Array  # every point to be treated: those, and the fires' skirts, in row order


NO_DETECTIONS = Detections(NO_POINTS, NO_POINTS, NO_POINTS)


def find_spots(
    lines: Array, missing: Mask | None, rule: SpotRule, known_fires: Array, scan: int
) -> Detections:
    """Search the lines. `known_fires`, found along the other axis, are not tested again."""
    height = _BAND * max(_BLOCK_PIXELS // (_BAND * lines.shape[1]), 1)
    looks = in_parallel(partial(_candidates, lines, missing, rule), blocks(len(lines), height))
    candidates = np.concatenate(looks, axis=1)
    if not candidates.size and not known_fires.size:
        return NO_DETECTIONS
    parts = [candidates[:, part] for part in blocks(candidates.shape[1], _TESTED_TOGETHER)]
    classified = [(NO_POINTS, NO_POINTS)]
    classified += in_parallel(partial(_classify, lines, missing, rule), parts)
    fires, saturated = (np.concatenate(kind, axis=1) for kind in zip(*classified, strict=True))
    skirts = NO_POINTS
    if rule.fire_test is not None:
        seam = (fires[1] + CORE) % scan < 2 * CORE
        if scan < lines.shape[1] and seam.any():  # a step between scans is no peak across the lines
            across = _classify(
                lines.T, None if missing is None else missing.T, rule, fires[::-1, seam]
            )
            fires = np.hstack([fires[:, ~seam], across[0][::-1]])
        fires = without_crowds(lines, fires, rule.fire_test)
        hot = np.concatenate([fires, saturated, known_fires], axis=1)
        skirts = _skirts(lines, missing, rule, hot)
    peaks = unique_points(np.concatenate([fires, saturated, skirts], axis=1), lines.shape)
    return Detections(fires, saturated, peaks)


def sharpest_beside(lines: Array, missing: Mask | None, points: Array) -> Array:
    """Move each point to the sharpest of itself and its two neighbours on the line."""
    if not points.size:
        return points
    steps = np.diff(_profiles(lines, missing, points, 3), 4).argmax(axis=1) - 1
    columns = (points[1] + steps).clip(0, lines.shape[1] - 1)
    return unique_points(np.array([points[0], columns]), lines.shape)


def _candidates(lines: Array, missing: Mask | None, rule: SpotRule, rows: slice) -> Array:
    """Return the few points of a block that need the full test."""
    block = lines[rows]
    gaps = missing[rows] if missing is not None and missing[rows].any() else None
    if rule.fire_test is None and not _reaches(block, gaps, rule.saturation):
        return NO_POINTS
    values, zero, step = _quantise(block, gaps, rule)
    sharpness, count = _fourth_difference(values), rule.count / step
    suspect, high = np.zeros(values.shape, bool), rule.saturation
    if rule.fire_test is not None:
        suspect = _stands_out(sharpness, LEAST_SHARPNESS * count, _ALWAYS_CANDIDATE * count)
        high = min(high, rule.fire_test.hot)
    level = int((high - zero) / step) - 1
    reaching = np.flatnonzero(values.max(axis=1) >= level)
    if reaching.size:
        sharp = sharpness[reaching] > int(_LEAST_EDGE * count)
        suspect[reaching] |= sharp & dilate(values[reaching] >= level, 1, axis=1)
    at = np.flatnonzero(suspect)
    row, column = np.divmod(at, values.shape[1])
    inside = (row < len(block)) & (column >= _REACH) & (column < _REACH + block.shape[1])
    at, line = at[inside], sharpness.reshape(-1)
    tops = (line[at] >= line[at - 1]) & (line[at] >= line[at + 1])
    tops &= (line[at] > line[at - 1]) | (column[inside] == _REACH)  # a first pixel has a twin
    return np.array([row[inside][tops] + rows.start, column[inside][tops] - _REACH])


def _reaches(block: Array, gaps: Mask | None, level: float) -> bool:
    if gaps is None:
        return bool(block.max() >= level)
    high = block >= (level if block.dtype.kind == "f" else int(np.ceil(level)))
    return bool(np.greater(high, gaps, out=high).any())


def _quantise(block: Array, gaps: Mask | None, rule: SpotRule) -> tuple[Array, float, float]:
    """Return a block as small integers, which are quick, with the value of 0 and of one step.

    It is made up to whole bands of rows, with its gaps bridged and its ends mirrored.
    """
    height, width = block.shape
    values = np.empty((height + -height % _BAND, width + 2 * _REACH), np.int16)
    body = values[:height, _REACH:-_REACH]
    if block.dtype.kind != "f" and 0 <= 2 * rule.low < rule.high:
        bits = max(int(rule.high).bit_length() - _FIRST_BITS, 0)
        zero, step = 0.0, 2.0**bits
        copy_lines(block >> bits if bits else block, body)
    else:
        zero, step = rule.low, (rule.high - rule.low) / (2**_FIRST_BITS - 1)
        with np.errstate(invalid="ignore", over="ignore"):  # only under missing pixels
            steps = np.subtract(block, zero, dtype=working_type(block))
            copy_lines(np.multiply(steps, 1 / step, out=steps), body)
    if gaps is not None:
        bridge_rows(body, gaps)
    values[:height, :_REACH] = body[:, mirror_index(np.arange(-_REACH, 0), width)]
    values[:height, -_REACH:] = body[:, mirror_index(np.arange(width, width + _REACH), width)]
    values[height:] = values[height - 1]
    return values, zero, step


def _fourth_difference(rows: Array) -> Array:
    """Difference a block as one line, two arrays taking turns; each row's ends are left zero."""
    line = rows.reshape(-1)
    odd, even = np.empty_like(line), np.empty_like(line)
    np.subtract(line[1:], line[:-1], out=odd[:-1])
    np.subtract(odd[1:-1], odd[:-2], out=even[:-2])
    np.subtract(even[1:-2], even[:-3], out=odd[:-3])
    np.subtract(odd[1:-3], odd[:-4], out=even[2:-2])
    sharpness = even.reshape(rows.shape)
    sharpness[:, :2] = sharpness[:, -2:] = 0
    return sharpness


def _stands_out(sharpness: Array, least: float, most: float) -> Mask:
    """Mark what is far sharper than the mean of its band of rows on its calmer side."""
    bands = sharpness.reshape(-1, _BAND, sharpness.shape[1])
    sizes = np.abs(bands[:, ::2]).view(np.uint16)  # every other row is enough
    rough = np.add(sizes[:, 0] + sizes[:, 1], sizes[:, 2] + sizes[:, 3], dtype=np.float32).ravel()
    for step in (1, 2, 4):
        rough = rough[step:] + rough[:-step]
    bar = np.zeros(len(rough) + 7, np.float32)
    np.minimum(rough[:-15], rough[15:], out=bar[11:-11])  # 4 to 11 pixels away, on either side
    bar *= _FIRST_CONTRAST / (8 * sizes.shape[1])
    bar = bar.clip(least, most).astype(bands.dtype)
    return (bands > bar.reshape(len(bands), 1, -1)).reshape(sharpness.shape)


def _profiles(lines: Array, missing: Mask | None, points: Array, reach: int = _REACH) -> Array:
    """Return the line around each point, as the transform will see it."""
    columns = mirror_index(points[1, :, np.newaxis] + np.arange(-reach, reach + 1), lines.shape[1])
    index = (points[0, :, np.newaxis], columns)
    profiles = lines[index].astype(working_type(lines))
    if missing is not None:
        bridge_beside_spots(profiles, missing[index], np.abs(np.arange(-reach, reach + 1)) <= CORE)
    return profiles


def _classify(
    lines: Array, missing: Mask | None, rule: SpotRule, points: Array
) -> tuple[Array, Array]:
    """Return those points that are fires, and those that edge a saturated patch."""
    profiles = _profiles(lines, missing, points)
    sharpness, contrast = _sharpness_and_contrast(profiles, rule)
    saturated, fire = contrast >= CONTRAST, np.zeros(len(profiles), bool)
    if rule.fire_test is not None:
        fire = saturated & _is_promising(profiles, contrast, rule.fire_test)
    if missing is not None:
        fire &= ~missing[tuple(points)]
    if fire.any():
        fire[fire] = _is_peak(profiles[fire], sharpness[fire])
    if rule.fire_test is not None and fire.any():
        peaks = points[:, fire]
        fire[fire] = are_fires(lines, missing, peaks, sharpness[fire], rule.count, rule.fire_test)
    saturated &= _is_saturated(profiles, rule)
    return points[:, fire], points[:, saturated]


def _skirts(lines: Array, missing: Mask | None, rule: SpotRule, fires: Array) -> Array:
    """Return the peaks near fires, however faint beside them."""
    if not fires.size:
        return NO_POINTS
    steps = np.mgrid[-SKIRT : SKIRT + 1, -1:2].reshape(2, 1, -1)
    last = np.array(lines.shape)[:, np.newaxis] - 1
    near = unique_points((fires[..., np.newaxis] + steps).reshape(2, -1).clip(0, last), lines.shape)
    profiles = _profiles(lines, missing, near)
    before, own, after = np.diff(profiles[:, _REACH - 3 : _REACH + 4], 4).T
    sharpness, contrast = _sharpness_and_contrast(profiles, rule)
    chosen = (own > before) & (own >= after) & (contrast >= CONTRAST)
    return near[:, chosen][:, _is_peak(profiles[chosen], sharpness[chosen])]


def _sharpness_and_contrast(profiles: Array, rule: SpotRule) -> tuple[Array, Array]:
    """Return each centre's sharpness, and that over its flanks' median; 0 if it is too faint."""
    along = np.diff(profiles, 4)
    own = along[:, _REACH - 2]
    usual = np.sort(np.abs(along[:, _REACH - 2 + _FLANKS]), axis=1)[:, len(_FLANKS) // 2 - 1]
    return own, own * (own > LEAST_SHARPNESS * rule.count) / np.maximum(usual, rule.count / 100)


def _is_promising(profiles: Array, contrast: Array, test: FireTest) -> Mask:
    """Skip the costly 2-D test where the line alone shows that no criterion will be met."""
    height = profiles[:, _REACH]
    highest = height >= profiles[:, _REACH + _FLANKS].max(axis=1)
    return (height >= test.hot) | (contrast >= np.where(highest, *_PROMISING))


def _is_saturated(profiles: Array, rule: SpotRule) -> Mask:
    """Tell whether the line is cut off near its centre: flat and high, or at the range's end."""
    near = profiles[:, _REACH - 2 : _REACH + 3]
    high = near >= rule.saturation
    if not rule.bounded:  # what lies above the image's top is the overshoot of an earlier pass
        high &= near <= 2 * rule.high - rule.saturation
    flat = high[:, 1:] & high[:, :-1] & (np.abs(np.diff(near)) <= 2 * rule.count)
    cut_off = rule.bounded & (near[:, 1:-1].max(axis=1) >= rule.high - rule.count)
    return np.any(flat, axis=1) | cut_off


def _is_peak(profiles: Array, sharpness: Array) -> Mask:
    """Tell a peak from a cloud's edge or a cold pixel's rim: it rises above both of its sides."""
    rises = profiles[:, _REACH + _FLANKS + 1] - profiles[:, _REACH + _FLANKS - 1]
    trend = np.sort(rises, axis=1)[:, len(_FLANKS) // 2, np.newaxis] / 2 * _SIDE
    left = (profiles[:, _REACH - _SIDE] + trend).min(axis=1)
    right = (profiles[:, _REACH + _SIDE] - trend).min(axis=1)
    return profiles[:, _REACH] - np.maximum(left, right) > sharpness / 9

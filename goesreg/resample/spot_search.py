"""Find the pixels that would ring: the peaks of fires, and the edges of saturated patches.

Lines run along the rows here. Points are (row, column) pairs in an array of shape (2, n).
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from goesreg.arrays import Array, Mask, dilate, mirrored, working_type
from goesreg.resample.bridge import bridge_rows
from goesreg.resample.fires import SKIRT, FireTest, are_fires, without_crowds
from goesreg.resample.lines import copy_lines
from goesreg.resample.points import NO_POINTS, distinct
from goesreg.threads import blocks, in_parallel

# Sharpness is the fourth difference: a spot of one pixel has six times its height.
LEAST_SHARPNESS = 11.0  # counts of a 10-bit sensor; anything fainter rings by under one
CONTRAST = 5.0  # how many times sharper than the line beside it a spot must be
SATURATED_FROM = 0.9  # of the range: GOES-15's 3.9 µm channel saturates near 965 of 1023

_REACH = 16  # the furthest that a test looks along a line
_FLANKS = np.r_[-14:-2, 3:15]
_SIDE = np.arange(1, 7)
_LEAST_EDGE = 42.0  # sharpness, for what is suspect only for being high
_PROMISING = (10.0, 30.0)  # the contrast of the highest pixel nearby, and of any other
_FIRST_CONTRAST = 10.0
_ALWAYS_SUSPECT = 1000.0  # sharpness; in a field of fires, none stands out from the mean
_BAND = 8  # rows that share one measure of roughness in the first look
_BLOCK_PIXELS = 1_000_000  # with fewer, threads spend their time waiting for the interpreter
_FIRST_BITS = 11  # the first look works in 16 bits, and a fourth difference takes four and a sign
_TESTED_TOGETHER = 4096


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

    def after_a_pass(self) -> "SpotRule":
        """Return the rule for an image that has been shifted along the other axis."""
        return replace(self, fire_test=self.fire_test and self.fire_test.after_a_pass())


@dataclass(frozen=True)
class Found:
    """The spots of one pass."""

    fires: Array
    saturated: Array  # edges of saturated patches, some of which may be fires too
    peaks: Array  # every point to be treated: those, and the fires' skirts, in row order


NOTHING_FOUND = Found(NO_POINTS, NO_POINTS, NO_POINTS)


def find_spots(lines: Array, missing: Mask | None, rule: SpotRule, known_fires: Array) -> Found:
    """Search the lines. `known_fires`, found along the other axis, need no second proof."""
    height = _BAND * max(_BLOCK_PIXELS // (_BAND * lines.shape[1]), 1)
    looks = in_parallel(partial(_first_look, lines, missing, rule), blocks(len(lines), height))
    suspects = np.concatenate(looks, axis=1)
    if not suspects.size and not known_fires.size:
        return NOTHING_FOUND
    parts = [suspects[:, part] for part in blocks(suspects.shape[1], _TESTED_TOGETHER)]
    sorted_out = [(NO_POINTS, NO_POINTS)]
    sorted_out += in_parallel(partial(_sort_out, lines, missing, rule), parts)
    fires, saturated = (np.concatenate(kind, axis=1) for kind in zip(*sorted_out, strict=True))
    skirts = NO_POINTS
    if rule.fire_test is not None:
        fires = without_crowds(lines, fires, rule.fire_test)
        hot = np.concatenate([fires, saturated, known_fires], axis=1)
        skirts = _skirts(lines, missing, rule, hot)
    peaks = distinct(np.concatenate([fires, saturated, skirts], axis=1), lines.shape)
    return Found(fires, saturated, peaks)


def sharpest_beside(lines: Array, missing: Mask | None, points: Array) -> Array:
    """Move each point to the sharpest of itself and its two neighbours on the line."""
    if not points.size:
        return points
    steps = np.diff(_profiles(lines, missing, points, 3), 4).argmax(axis=1) - 1
    columns = (points[1] + steps).clip(0, lines.shape[1] - 1)
    return distinct(np.array([points[0], columns]), lines.shape)


def _first_look(lines: Array, missing: Mask | None, rule: SpotRule, rows: slice) -> Array:
    """Return the few points of a block that are worth a closer look."""
    block = lines[rows]
    gaps = missing[rows] if missing is not None and missing[rows].any() else None
    if rule.fire_test is None and not _reaches(block, gaps, rule.saturation):
        return NO_POINTS
    values, zero, step = _in_steps(block, gaps, rule)
    sharpness, count = _fourth_difference(values), rule.count / step
    suspect, high = np.zeros(values.shape, bool), rule.saturation
    if rule.fire_test is not None:
        suspect = _stands_out(sharpness, LEAST_SHARPNESS * count, _ALWAYS_SUSPECT * count)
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


def _in_steps(block: Array, gaps: Mask | None, rule: SpotRule) -> tuple[Array, float, float]:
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
    values[:height, :_REACH] = body[:, mirrored(np.arange(-_REACH, 0), width)]
    values[:height, -_REACH:] = body[:, mirrored(np.arange(width, width + _REACH), width)]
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
    sizes = np.abs(bands[:, ::2]).view(np.uint16)  # every other row tells as much
    rough = np.add(sizes[:, 0] + sizes[:, 1], sizes[:, 2] + sizes[:, 3], dtype=np.float32).ravel()
    for step in (1, 2, 4):
        rough = rough[step:] + rough[:-step]
    bar = np.zeros(len(rough) + 7, np.float32)
    np.minimum(rough[:-15], rough[15:], out=bar[11:-11])  # 4 to 11 pixels away, on either side
    bar *= _FIRST_CONTRAST / (8 * sizes.shape[1])
    bar = bar.clip(least, most).astype(bands.dtype)
    return (bands > bar.reshape(len(bands), 1, -1)).reshape(sharpness.shape)


def _profiles(lines: Array, missing: Mask | None, points: Array, reach: int = _REACH) -> Array:
    """Return the line round each point, as the transform will see it."""
    columns = mirrored(points[1, :, np.newaxis] + np.arange(-reach, reach + 1), lines.shape[1])
    index = (points[0, :, np.newaxis], columns)
    profiles = lines[index].astype(working_type(lines))
    if missing is not None:
        bridge_rows(profiles, missing[index])
    return profiles


def _sort_out(
    lines: Array, missing: Mask | None, rule: SpotRule, points: Array
) -> tuple[Array, Array]:
    """Return those points that are fires, and those that edge a saturated patch."""
    profiles = _profiles(lines, missing, points)
    sharpness, contrast = _sharpness_and_contrast(profiles, rule)
    saturated, fire = contrast >= CONTRAST, np.zeros(len(profiles), bool)
    if rule.fire_test is not None:
        fire = saturated & _is_promising(profiles, contrast, rule.fire_test)
    if fire.any():
        fire[fire] = _is_summit(profiles[fire], sharpness[fire])
    if rule.fire_test is not None and fire.any():
        peaks = points[:, fire]
        fire[fire] = are_fires(lines, missing, peaks, sharpness[fire], rule.count, rule.fire_test)
    saturated &= _is_saturated(profiles, rule)
    return points[:, fire], points[:, saturated]


def _skirts(lines: Array, missing: Mask | None, rule: SpotRule, fires: Array) -> Array:
    """Return the summits near fires, however faint beside them."""
    if not fires.size:
        return NO_POINTS
    steps = np.mgrid[-SKIRT : SKIRT + 1, -1:2].reshape(2, 1, -1)
    last = np.array(lines.shape)[:, np.newaxis] - 1
    near = distinct((fires[..., np.newaxis] + steps).reshape(2, -1).clip(0, last), lines.shape)
    profiles = _profiles(lines, missing, near)
    before, own, after = np.diff(profiles[:, _REACH - 3 : _REACH + 4], 4).T
    sharpness, contrast = _sharpness_and_contrast(profiles, rule)
    chosen = (own > before) & (own >= after) & (contrast >= CONTRAST)
    return near[:, chosen][:, _is_summit(profiles[chosen], sharpness[chosen])]


def _sharpness_and_contrast(profiles: Array, rule: SpotRule) -> tuple[Array, Array]:
    """Return each centre's sharpness, and that over its flanks' median; 0 if it is too faint."""
    along = np.diff(profiles, 4)
    own = along[:, _REACH - 2]
    usual = np.sort(np.abs(along[:, _REACH - 2 + _FLANKS]), axis=1)[:, len(_FLANKS) // 2 - 1]
    return own, own * (own > LEAST_SHARPNESS * rule.count) / np.maximum(usual, rule.count / 100)


def _is_promising(profiles: Array, contrast: Array, test: FireTest) -> Mask:
    """Spare the dear look in two dimensions where the line alone shows that no proof will hold."""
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


def _is_summit(profiles: Array, sharpness: Array) -> Mask:
    """Tell a peak from a cloud's edge or a cold pixel's rim: it rises above both of its sides."""
    rises = profiles[:, _REACH + _FLANKS + 1] - profiles[:, _REACH + _FLANKS - 1]
    trend = np.sort(rises, axis=1)[:, len(_FLANKS) // 2, np.newaxis] / 2 * _SIDE
    left = (profiles[:, _REACH - _SIDE] + trend).min(axis=1)
    right = (profiles[:, _REACH + _SIDE] - trend).min(axis=1)
    return profiles[:, _REACH] - np.maximum(left, right) > sharpness / 9

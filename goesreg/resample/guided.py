"""Guided resampling: restore from the reference the detail that aliasing hides from a shift.

The reference `R` was sampled at the very places that are wanted. Locally, the target is `a R` plus
detail of its own, which has `q` times the power of the shared detail. For a scene of spectrum `S`,
the best shift by `d` of one image alone has the gain

    H(k) = |Σ S(k + 2πm) exp(2πi m d)| / Σ S(k + 2πm)

and loses the share `1 - H²` of the power. With `P` the plain correction, the Wiener estimate is

    out = G * P + a (1 - G H) * R,    G = q H₀ / (1 - H² + q)

along each shifted axis. `H₀` is `H` for a well-sampled scene, so that detail which only the target
has is left almost as `P` has it. `a`, `q` and the blur of `S` are measured around each pixel.

Both filters are fitted by powers of the second difference, and are applied as a flux between
neighbouring pixels. The sum over any region therefore changes only through its border.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from goesreg.arrays import NO_POINTS, Array, Mask, missing_in, value_range, working_type
from goesreg.resample.fftr import is_whole
from goesreg.resample.passes import REMAINDER_STEPS, Step, Storage
from goesreg.threads import blocks, in_parallel


@dataclass(frozen=True)
class Model:
    """How local measurements give `S` and `q`. tools/fit_guided.py fits these values.

    The fall of a spectrum is the log of its power in a middle band over that in a high band.
    """

    log_blur: float = -2.10  # S(k) = exp(-b k²), and log b = log_blur + blur_per_fall * fall
    blur_per_fall: float = 0.63
    image_share: float = 0.47  # of the fall: that of the whole reference
    target_share: float = 0.23  # that of the target nearby; the rest is the reference's nearby
    own_scale: float = 4.00  # q = own_scale * (mean H² / squared correlation - 1) * tilt
    own_tilt: float = -0.60  # the power of sin²(k / 2) in that tilt


MODEL = Model()
OWN_BLUR = 0.25  # of H₀; less lowers the RMS error a little, but flattens what only the target sees
LEAST_OWN = 0.02  # even where the channels seem to agree fully, the target keeps some weight
POWERS = (1, 2, 4)  # of the second difference; an eighth power would lower the error by only 0.3 %

_FALLS = np.linspace(-1.5, 4.0, 23)  # the axes of the table of filters
_CORRELATIONS = (np.arange(24) + 0.5) / 24
_FRACTIONS = np.linspace(0, 0.5, 17)
_TILE, _HALO = (192, 448), 12  # a tile's arrays stay in cache; the halo covers window and filters
_SAMPLED_PIXELS = 200_000  # for the whole reference's fall; more is slower and hardly steadier
_TINY = np.float32(1e-18)  # in squared units of the range


@dataclass(frozen=True)
class Plain:
    """The plain correction: its values, what rounding removed, and the pixels to leave alone."""

    values: Array
    remainder: Array | None
    fixed: Mask


def apply_guide(
    plain: Plain, guide: Array, steps: list[Step], storage: Storage, extremes: tuple[float, float]
) -> tuple[Array, Array]:
    """Return the guided image and the points that it clamped. `extremes` is the target's range.

    The pixels where the guide is missing or saturated are added to `plain.fixed`.
    """
    gaps = missing_in(guide)
    low, high = value_range(guide, gaps)
    bottom, span = extremes[0], extremes[1] - extremes[0]
    steps = [step for step in steps if not is_whole(step.shift)]
    if not steps or high == low or span == 0:
        return plain.values, NO_POINTS
    fixed = plain.fixed
    for rows in blocks(len(guide), _TILE[0]):  # an extreme value may have been cut off
        fixed[rows] |= ~((guide[rows] > low) & (guide[rows] < high))
    falls = [_image_fall(step.orient(guide), step.orient(fixed)) for step in steps]
    out = np.empty_like(plain.values)

    def work(tile: tuple[slice, slice, slice]) -> Array:
        part, frame = tile[:2], _Frame(*tile, guide.shape[1])
        usable = frame.cut(~fixed[frame.source], bool)
        reference = frame.scale(guide, usable, low, high - low)
        target = frame.scale(plain.values, usable, bottom, span)
        change = np.zeros_like(target)
        if plain.remainder is not None:
            change = frame.scale(plain.remainder, usable, 0, span * REMAINDER_STEPS)
        for step, fall in zip(steps, falls, strict=True):
            _add_change(change, target + change, reference, usable, step, fall, frame)
        values = np.multiply(change[frame.core], span, dtype=working_type(out))
        values += plain.values[part]
        corner = np.array([[part[0].start], [part[1].start]])
        return storage.put(values, fixed[part], out[part]) + corner

    scans = steps[-1].scans if steps[-1].axis == 0 else [slice(0, len(guide))]
    tiles = [
        (slice(scan.start + rows.start, scan.start + rows.stop), columns, scan)
        for scan in scans
        for rows in blocks(scan.stop - scan.start, _TILE[0])
        for columns in blocks(guide.shape[1], _TILE[1])
    ]
    return out, np.hstack(in_parallel(work, tiles))


class _Frame:
    """A tile with a halo and even sides. It is zero beyond the image and beyond its own scan."""

    def __init__(self, rows: slice, columns: slice, scan: slice, width: int) -> None:
        self.positions: list[Array] = []
        source, inner, core = [], [], []
        for part, bounds in ((rows, scan), (columns, slice(0, width))):
            first, size = part.start - _HALO, part.stop - part.start
            start, stop = max(first, bounds.start), min(part.stop + _HALO, bounds.stop)
            self.positions.append(first + np.arange(size + size % 2 + 2 * _HALO))
            source.append(slice(start, stop))
            inner.append(slice(start - first, stop - first))
            core.append(slice(_HALO, _HALO + size))
        self.source, self._inner, self.core = tuple(source), tuple(inner), tuple(core)

    def cut(self, values: Array, dtype: type) -> Array:
        framed: Array = np.zeros([len(axis) for axis in self.positions], dtype)
        framed[self._inner] = values
        return framed

    def scale(self, image: Array, usable: Mask, level: float, span: float) -> Array:
        """Return the tile in units of `span` above `level`, and zero where it is not usable."""
        with np.errstate(over="ignore", invalid="ignore"):  # only under missing pixels
            values = np.subtract(image[self.source], level, dtype=working_type(image))
            framed = self.cut(np.divide(values, span, out=values), np.float32)
        np.copyto(framed, 0, where=~usable)
        return framed


def _add_change(
    change: Array,
    target: Array,
    reference: Array,
    usable: Mask,
    step: Step,
    image_fall: float,
    frame: _Frame,
) -> None:
    """Add to a tile what guiding changes along one axis."""
    stride = 1 if step.axis else target.shape[1]
    links = usable.copy()  # from each pixel to the next
    links.reshape(-1)[:-stride] &= usable.reshape(-1)[stride:]
    own, shared = (_differences(image, links, stride) for image in (target, reference))
    gain, correlation, fall = _local_statistics(own, shared, image_fall)

    index = _nearest(fall, _FALLS) * len(_CORRELATIONS) + _nearest(correlation, _CORRELATIONS)
    if step.shift.is_constant:
        table = _filters((abs(step.shift.centre - round(step.shift.centre)),), MODEL)
    else:
        shift = step.shift.on_grid(*(axis[::2] + 0.5 for axis in frame.positions))
        index += _nearest(np.abs(shift - np.rint(shift)), _FRACTIONS) * (
            _FALLS.size * _CORRELATIONS.size
        )
        table = _filters(tuple(_FRACTIONS), MODEL)

    cells = (len(index), 2, -1)  # one set of weights serves 2 x 2 pixels
    fluxes = []
    for filters, differences in zip(table, (own, shared), strict=True):
        terms = [differences[power - 1].reshape(cells) for power in POWERS]
        for term, weights in zip(terms, filters, strict=True):
            term *= weights.take(index, axis=0).reshape(len(index), 1, -1)
        for term in terms[1:]:
            terms[0] += term
        fluxes.append(terms[0])
    fluxes[1] *= gain.repeat(2, axis=1)[:, np.newaxis]
    fluxes[0] -= fluxes[1]
    flux = np.multiply(fluxes[0].reshape(-1), links.reshape(-1))
    flat = change.reshape(-1)
    flat += flux
    flat[stride:] -= flux[:-stride]


def _differences(image: Array, links: Mask, stride: int) -> list[Array]:
    """Return the step across each link, then minus its second difference, again and again.

    The tile is taken as one flat line, which is fastest. What wraps around stays in the halo.
    """
    flat = image.reshape(-1)
    found = np.zeros((POWERS[-1], len(flat)), image.dtype)
    np.subtract(flat[stride:], flat[:-stride], out=found[0, :-stride])
    found[0] *= links.reshape(-1)
    for before, after in pairwise(found):
        rises = before[stride:] - before[:-stride]
        np.subtract(rises[:-stride], rises[stride:], out=after[stride:-stride])
    return list(found.reshape(-1, *image.shape))


def _bands(differences: list[Array]) -> tuple[Array, Array]:
    """Return an image's middle band of frequencies, and its high band."""
    return 4 * differences[0] - differences[1], differences[1]


def _local_statistics(
    own: list[Array], shared: list[Array], image_fall: float
) -> tuple[Array, Array, Array]:
    """Return the gain, the squared correlation and the fall around each 2 x 2 pixels."""
    (t, t_high), (r, r_high) = _bands(own), _bands(shared)
    pairs = (t, r), (t, t), (r, r), (t_high, t_high), (r_high, r_high)
    tr, tt, rr, tt_high, rr_high = (_window_sums(a * b) for a, b in pairs)
    for power in (tt, rr, tt_high, rr_high):
        power += _TINY
    gain = tr / rr
    fall = (1 - MODEL.image_share - MODEL.target_share) * np.log(rr / rr_high)
    fall += MODEL.target_share * np.log(tt / tt_high) + MODEL.image_share * image_fall
    return gain, gain * tr / tt, fall


def _window_sums(values: Array) -> Array:
    """Sum around each 2 x 2 pixels, in a window that is nearly a Gaussian of sigma 2.4 px."""
    rows = values[::2] + values[1::2]
    cells = rows[:, ::2] + rows[:, 1::2]
    flat = cells.reshape(-1)
    for stride in (1, cells.shape[1]) * 2:
        flat[stride:-stride] += flat[: -2 * stride] + flat[2 * stride :]
    return cells


def _image_fall(lines: Array, fixed: Mask) -> float:
    """Return the fall of the spectrum along an image's lines."""
    some = slice(None, None, max(lines.size // _SAMPLED_PIXELS, 1))
    usable = np.pad(~fixed[some], ((0, 0), (2, 2)))
    values = np.where(usable, np.pad(lines[some], ((0, 0), (2, 2))), 0).astype(float, order="C")
    middle, high = _bands(_differences(values, usable & np.roll(usable, -1, axis=1), 1))
    return float(np.log(np.sum(middle**2) / np.sum(high**2))) if middle.any() else 0.0


def _nearest(values: Array, grid: Array) -> Array:
    """Return the index of the nearest entry of an even grid."""
    first, spacing = float(grid[0]), float(grid[1] - grid[0])
    return ((values - (first - spacing / 2)) / spacing).clip(0, len(grid) - 1).astype(np.intp)


@lru_cache(maxsize=8)
def _filters(fractions: tuple[float, ...], model: Model) -> Array:
    """Tabulate the weights of `1 - G` and `1 - G H` for each fraction, fall and correlation.

    The result's axes are (filter, power, entry, 2): each weight is doubled, for two columns.
    """
    k = (np.arange(32) + 0.5) * np.pi / 32
    x = np.sin(k / 2) ** 2  # the response of minus a quarter of the second difference
    folds = np.arange(-4, 5)[:, np.newaxis]
    turns = np.exp(2j * np.pi * np.outer(fractions, folds))

    def gain(blurs: Array) -> Array:
        power = np.exp(-blurs[:, np.newaxis, np.newaxis] * ((k + 2 * np.pi * folds) ** 2 - k**2))
        power /= power.sum(axis=1, keepdims=True)
        return np.abs(np.einsum("dm,bmk->dbk", turns, power))[:, :, np.newaxis]

    blurs = np.exp(model.log_blur + model.blur_per_fall * _FALLS)
    h, h_own = gain(blurs), gain(np.maximum(blurs, OWN_BLUR))
    band = x * (1 - x) ** 2 * (k + 0.05) ** -1.6  # a typical scene's power in the middle band
    highest = np.average(h**2, axis=-1, weights=band)[..., np.newaxis]
    q = np.maximum(highest / _CORRELATIONS[:, np.newaxis] - 1, LEAST_OWN)
    q = model.own_scale * q * x**model.own_tilt
    g = q * h_own / (1 - h**2 + q)
    weights = x**-0.25  # scenes have more power at low frequencies
    fit = np.linalg.pinv((weights * (4 * x) ** np.array(POWERS)[:, np.newaxis]).T) * weights
    table = np.einsum("pk,fdbck->fpdbc", fit, np.array([1 - g, 1 - g * h]))
    return table.reshape(2, len(POWERS), -1, 1).repeat(2, axis=-1).astype(np.float32)

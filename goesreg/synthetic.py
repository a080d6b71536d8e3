"""A synthetic Imager scene, made of analytic functions so that any shift of it is exact."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from goesreg.arrays import Array
from goesreg.calibration import imager_calibration
from goesreg.instruments import TEN_BITS
from goesreg.threads import blocks

SATELLITE = "GOES-13"
REFERENCE_BAND = 4
SHIFTS = {2: -1.1706, 3: 0.42, 4: 0.0, 6: 0.27}
WAVES = 160
PIXELS_PER_FIRE = 16_000
MOST_FIRES = 300


@dataclass(frozen=True)
class Texture:
    """A random sum of plane waves, of unit variance."""

    wavenumbers: Array
    phases: Array
    amplitudes: Array

    @classmethod
    def random(cls, rng: np.random.Generator, longest: float, shortest: float) -> "Texture":
        """Draw waves between two wavelengths, the shorter ones weaker, as in clouds."""
        size = 2 * np.pi / np.geomspace(longest, shortest, WAVES)
        heading = rng.uniform(0, 2 * np.pi, WAVES)
        amplitudes = size**-0.7
        return cls(
            size * np.array([np.sin(heading), np.cos(heading)]),
            rng.uniform(0, 2 * np.pi, WAVES),
            amplitudes / np.sqrt((amplitudes**2).sum() / 2),
        )

    def on_grid(self, rows: Array, columns: Array) -> Array:
        down = np.outer(rows, self.wavenumbers[0]) + self.phases
        across = np.outer(self.wavenumbers[1], columns)
        left = np.hstack([np.cos(down), -np.sin(down)]) * np.tile(self.amplitudes, 2)
        return left @ np.vstack([np.cos(across), np.sin(across)])


class Scene:
    """Clouds over a coast, with fires, a saturated patch, and space beyond one corner."""

    def __init__(self, shape: tuple[int, int], seed: int = 0) -> None:
        self.shape, self.seed = shape, seed
        rng = np.random.default_rng(seed)
        self._cloud, self._land = Texture.random(rng, 160, 9), Texture.random(rng, 400, 20)
        self._detail, self._vapour = Texture.random(rng, 40, 4.5), Texture.random(rng, 300, 30)
        count = min(max(shape[0] * shape[1] // PIXELS_PER_FIRE, 3), MOST_FIRES)
        places = rng.uniform(0.3, 0.9, (count, 2)) * shape
        # Each is a row, a column, a sigma and a height in counts; the first one saturates.
        self.fires = np.column_stack(
            [places, rng.uniform(0.6, 1.0, count), rng.uniform(120, 350, count)]
        )
        self.fires[0, 2:] = 2.6, 3200

    def exact(self, band: int, dx: float = 0.0, dy: float = 0.0) -> Array:
        """Return a band's counts before noise, rounding and saturation, its features moved."""
        out = np.empty(self.shape, np.float32)
        columns = np.arange(self.shape[1]) - dx
        for part in blocks(self.shape[0], 256):
            out[part] = self._background(band, np.arange(part.start, part.stop) - dy, columns)
        if band == 2:
            for row, column, sigma, height in self.fires:
                _add_fire(out, (row + dy, column + dx), sigma, height)
        return out

    def counts(self, band: int, dx: float = 0.0, dy: float = 0.0, noise: float = 0.5) -> Array:
        """Return a band as the instrument would deliver it."""
        rng = np.random.default_rng([self.seed, band])
        values = self.exact(band, dx, dy) + noise * rng.standard_normal(self.shape, np.float32)
        return np.rint(values).clip(1, TEN_BITS[1]).astype(np.uint16)

    def _background(self, band: int, rows: Array, columns: Array) -> Array:
        detail = self._detail.on_grid(rows, columns)
        cloud = special.expit(4 * (self._cloud.on_grid(rows, columns) - 0.2))
        land = special.expit(9 * self._land.on_grid(rows, columns))
        surface = 291 + land * ((13 if band == 2 else 9) + 1.2 * detail)
        top = (262 if band == 2 else 250) + 5 * detail
        if band == 3:
            surface, top = 250 + 4 * self._vapour.on_grid(rows, columns), 232 + 3 * detail
        elif band == 6:
            surface, top = 268 + 0.4 * (surface - 291), 240 + 4 * detail
        calibration = imager_calibration(SATELLITE, band)
        if calibration is None:
            raise ValueError(f"{SATELLITE} has no infrared band {band}")
        clear, overcast = (calibration.counts_of_temperature(t) for t in (surface, top))
        space = calibration.counts_of_radiance(np.zeros(1))
        return space + self._earth(rows, columns) * (clear + cloud * (overcast - clear) - space)

    def _earth(self, rows: Array, columns: Array) -> Array:
        height, width = self.shape
        radius = np.hypot(rows[:, np.newaxis] / height - 0.8, columns / width - 0.8)
        return special.expit((0.98 - radius) * min(self.shape) / 1.2)


def pixel_fire(position: Array, centre: float, sigma: float) -> Array:
    """Return a Gaussian integrated over each pixel, 1 high when it is centred on one."""
    edges = [special.erf((position - centre + side) / (sigma * 2**0.5)) for side in (-0.5, 0.5)]
    return (edges[1] - edges[0]) / (2 * special.erf(0.5 / (sigma * 2**0.5)))


def _add_fire(image: Array, centre: tuple[float, float], sigma: float, height: float) -> None:
    rows, columns = (
        np.arange(max(round(at) - 16, 0), min(round(at) + 17, size))
        for at, size in zip(centre, image.shape, strict=True)
    )
    profile = np.outer(pixel_fire(rows, centre[0], sigma), pixel_fire(columns, centre[1], sigma))
    image[np.ix_(rows, columns)] += height * profile

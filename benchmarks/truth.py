"""Image pairs whose shift is known without any interpolation. The tests use them too."""

import os
from functools import cache
from pathlib import Path

import netCDF4
import numpy as np
from scipy import special

DATA = Path(
    os.environ.get("GOESREG_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared/data"
)
DAY, NIGHT, CONUS = "goes17-abi-fire", "goes17-abi-night", "goes16-abi-conus"
# Folder, target band, reference band.
PAIRS = [*((scene, band, 14) for scene in (DAY, NIGHT) for band in (7, 9, 16)), (CONUS, 7, 16)]
STEP, SUBSAMPLED_STEP = 4, 8
IMAGER_BOX, SUBSAMPLED_BOX = 7, 2


def abi_path(scene, band):
    return next((DATA / scene).glob(f"*C{band:02d}_*.nc"))


@cache
def abi_radiance(scene, band):
    with netCDF4.Dataset(abi_path(scene, band)) as dataset:
        return dataset["Rad"][:].filled(np.nan).astype(float)


def abi_earth(scene, band):
    """Return the radiance away from space."""
    radiance = abi_radiance(scene, band)
    return radiance[500:1300, 500:2400] if scene == CONUS else radiance


def abi_temperature(scene, band, radiance):
    with netCDF4.Dataset(abi_path(scene, band)) as dataset:
        fk1, fk2, bc1, bc2 = (
            float(dataset[f"planck_{n}"][...]) for n in ("fk1", "fk2", "bc1", "bc2")
        )
    return (fk2 / np.log(fk1 / np.where(radiance > 0, radiance, np.nan) + 1) - bc1) / bc2


def coarsened(fine, start=0, axis=1, box=IMAGER_BOX, spare=8, step=STEP):
    """Average `box` pixels and keep every `step`-th; starting later shifts by `-start / step`."""
    fine = np.moveaxis(fine, axis, 0)
    count = (len(fine) - box - 2 * spare) // step
    first = spare + start
    coarse = sum(fine[first + k : first + k + step * count : step] for k in range(box)) / box
    return np.ascontiguousarray(np.moveaxis(coarse, 0, axis))


def subsampled(fine, start=0, axis=1):
    """Sample as archives thin: every eighth mean of 3 pixels, on every second line."""
    return coarsened(fine[::2] if axis else fine[:, ::2], start, axis, box=3, step=SUBSAMPLED_STEP)


class Waves:
    """A band-limited random scene of unit variance that can be sampled anywhere."""

    def __init__(self, seed, band=0.6, count=200, slope=1.0):
        rng = np.random.default_rng(seed)
        size = np.pi * np.geomspace(0.02, band, count)
        heading = rng.uniform(0, 2 * np.pi, count)
        self.k = size * np.array([np.sin(heading), np.cos(heading)])
        self.amplitudes = size**-slope * np.exp(2j * np.pi * rng.random(count))
        self.amplitudes /= np.sqrt((np.abs(self.amplitudes) ** 2).sum() / 2)

    def image(self, shape, dx=0.0, dy=0.0, slopes=((0, 0), (0, 0))):
        """Move the features by (dy, dx) plus `slopes` times their offset from the centre."""
        back = np.linalg.inv(np.eye(2) + slopes)
        k = back.T @ self.k
        down, across = (
            np.arange(n) - (n - 1) / 2 - d for n, d in zip(shape, (dy, dx), strict=True)
        )
        left = np.exp(1j * np.outer(down, k[0])) * self.amplitudes
        return (left @ np.exp(1j * np.outer(k[1], across))).real


def fire(length, centre, sigma, height):
    """Return a line with a pixel-integrated Gaussian that peaks at `height` when centred."""
    edges = special.ndtr((np.arange(length + 1) - 0.5 - centre) / sigma)
    return height * np.diff(edges) / (2 * special.ndtr(0.5 / sigma) - 1)

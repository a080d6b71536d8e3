"""Fit the sigma's terms for small images and for JPEG: python -m tools.fit_sigma

SMALL, in goesreg/estimate/fine.py, is fitted by quantile regression, so that three sigma covers
99.7 % of the errors on random crops of the accuracy benchmark's pairs. Their tails are too long
for a normal likelihood. BLOCK_ERROR, in goesreg/estimate/quality_control.py, is the RMS change of
the shift when those pairs are saved as JPEG.
"""

import io
from itertools import product

import numpy as np
from PIL import Image as Picture
from scipy.optimize import minimize

from benchmarks import truth
from benchmarks.samplings import SAMPLINGS, infrared_pairs, other_pairs
from benchmarks.timing import print_table
from goesreg.estimate import fine, quality_control
from goesreg.estimate.coarse import match_images
from goesreg.estimate.measure import measure
from goesreg.estimate.result import EstimationError
from goesreg.estimate.sampling import native_sampling
from goesreg.estimate.tiles import Image

CROPS = [(24, 70)] * 12 + [(40, 48), (50, 50), (50, 110)] * 3
COVERED = 0.997
QUALITIES = 10, 15, 30, 50, 75, 90


def crops():
    """Yield small pairs, each with its true dx."""
    rng = np.random.default_rng(0)
    for (first, _), (second, _) in infrared_pairs() + other_pairs()[:2]:
        own = measure(Image(first), Image(second), "local", 5)
        for (sample, step), start in product(SAMPLINGS.values(), (-3, -1, 2)):
            pair = np.array([sample(first, 0, 1), sample(second, start, 1)])
            shift = (own.dx - start) / step
            for size in CROPS:
                height, width = size if size[1] <= pair.shape[2] else size[::-1]
                top, left = rng.integers(0, np.subtract(pair.shape[1:], (height, width)) + 1)
                yield pair[:, top : top + height, left : left + width], shift


def fit_small():
    """Return the two terms of SMALL."""
    errors, inputs = [], []
    for pair, shift in crops():
        sampling = native_sampling(*map(Image, pair), 5)
        try:
            tiles, matched = match_images(sampling, "local", 5)
        except EstimationError:
            continue
        found = fine.fine_shift(sampling, matched, "local", tiles)
        given = found.bands.sigmas[0], 1 - found.after**2, pair[0].size, found.bands.smooth
        usable = np.isfinite(given[0]).all() and given[0][1] < quality_control.WORST_SIGMA["local"]
        if usable and not matched.coarse.outlier and found.spread <= quality_control.WORST_SPREAD:
            errors.append(sampling.stored_shift(found.shift)[1] - shift)
            inputs.append(given)

    def loss(small):
        sigmas = np.array([fine.total_sigma(*given, small=small)[1] for given in inputs])
        excess = np.log(np.abs(errors) / (3 * sigmas) + 1e-9)
        return np.mean(excess * (COVERED - (excess < 0)))

    return np.abs(minimize(loss, (1, 0.05), method="Nelder-Mead").x)


def as_jpeg(picture, quality):
    file = io.BytesIO()
    Picture.fromarray(picture).save(file, "jpeg", quality=quality)
    return Image(np.asarray(Picture.open(file)))


def jpeg_errors():
    """Yield the blockiness of each compressed pair, and how far compression moved its dx."""
    for pair, (box, step, start) in product(
        infrared_pairs()[:6], ((2, 2, -1), (2, 2, -3), (5, 4, -1), (5, 4, 3))
    ):
        pictures = []
        for (radiance, to_kelvin), offset in zip(pair, (0, start), strict=True):
            kelvin = to_kelvin(truth.coarsened(radiance, offset, box=box, step=step))
            grey = np.interp(kelvin, np.percentile(kelvin, (0.2, 99.8)), (240, 20))
            pictures.append(np.rint(grey).astype(np.uint8))
        clean = measure(*map(Image, pictures), "local", 5).dx
        for quality in QUALITIES:
            images = [as_jpeg(picture, quality) for picture in pictures]
            if (found := measure(*images, "local", 5)).reliable:
                yield native_sampling(*images, 5).blockiness, found.dx - clean


def main():
    print(f"SMALL = {fit_small().round(2)}; in use: {fine.SMALL}")
    blockiness, errors = np.transpose(list(jpeg_errors()))
    nearest = np.abs(blockiness[:, np.newaxis] - quality_control.BLOCKINESS).argmin(axis=1)
    table = zip(quality_control.BLOCKINESS, quality_control.BLOCK_ERROR, strict=True)
    rows = [
        (level, len(near), f"{np.sqrt(np.mean(near**2)):.3f}", used)
        for n, (level, used) in enumerate(table)
        if len(near := errors[nearest == n])
    ]
    print_table("The error that JPEG adds, px", ("Blockiness", "Pairs", "RMS", "In use"), rows)


if __name__ == "__main__":
    main()

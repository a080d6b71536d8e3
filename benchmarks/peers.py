"""Other tools' estimators, each as a function of two images that returns (dy, dx)."""

from contextlib import redirect_stdout
from functools import partial
from importlib.util import find_spec
from itertools import product

import cv2
import diplib
import numpy as np
from pyproj import CRS
from scipy import ndimage
from skimage.filters import window
from skimage.registration import phase_cross_correlation


def _standardised(image):
    return ((image - image.mean()) / image.std()).astype(np.float32)


# A careful user would try filtering first, so each peer is given that chance.
PREFILTERS = {
    "plain": lambda image: image,
    "high-pass": lambda image: image - ndimage.gaussian_filter(image, 2),
    "Laplacian": lambda image: ndimage.gaussian_laplace(image, 1),
}


def _scikit_image(normalization, windowed, reference, target):
    taper = window("hann", reference.shape) if windowed else 1
    found = phase_cross_correlation(
        reference * taper, target * taper, upsample_factor=200, normalization=normalization
    )
    return -found[0]


def _phase_correlate(windowed, reference, target):
    taper = [cv2.createHanningWindow(reference.shape[::-1], cv2.CV_32F)] if windowed else []
    return cv2.phaseCorrelate(reference.copy(), target.copy(), *taper)[0][::-1]


def _ecc(smoothing, reference, target):
    stop = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-6)
    start = np.eye(2, 3, dtype=np.float32)
    try:
        _, matrix = cv2.findTransformECC(
            reference, target, start, cv2.MOTION_TRANSLATION, stop, None, smoothing
        )
    except cv2.error:
        return np.nan, np.nan
    return matrix[::-1, 2]


def _diplib(method, reference, target):
    try:
        return diplib.FindShift(reference, target, method, 0, [5, 5])[::-1]
    except diplib.Error:
        return np.nan, np.nan


def _arosics(side, reference, target):
    """One window over the whole image is several times worse than the median of tie points."""
    from arosics import COREG_LOCAL
    from geoarray import GeoArray

    grid = (500_000, 1000, 0, 5_000_000, 0, -1000), CRS.from_epsg(32633).to_wkt()
    pair = (GeoArray(image, *grid, nodata=-1e9, q=True) for image in (reference, target))
    quiet = {"q": True, "progress": False, "CPUs": 1}
    with redirect_stdout(None):
        points = COREG_LOCAL(
            *pair, grid_res=side // 2, window_size=(side, side), tieP_filter_level=0, **quiet
        ).CoRegPoints_table
    shifts = points[["Y_SHIFT_PX", "X_SHIFT_PX"]].to_numpy(float)
    return -np.median(shifts[shifts[:, 0] > -999], axis=0)


def _prepared(prefilter, estimator, reference, target):
    return estimator(*(_standardised(prefilter(image)) for image in (reference, target)))


_SETTINGS = {
    "scikit-image": {
        f"{normalization or 'unnormalised'}, {'Hann' if windowed else 'no'} window": partial(
            _scikit_image, normalization, windowed
        )
        for normalization, windowed in product(("phase", None), (True, False))
    },
    "OpenCV phaseCorrelate": {
        f"{'Hann' if windowed else 'no'} window": partial(_phase_correlate, windowed)
        for windowed in (True, False)
    },
    "OpenCV ECC": {f"smoothing {size}": partial(_ecc, size) for size in (1, 3, 5)},
    "DIPlib FindShift": {
        method: partial(_diplib, method) for method in ("CPF", "MTS", "ITER", "NCC", "PC")
    },
}

# AROSICS needs GDAL's own Python bindings, which pip cannot build without the system's GDAL.
MISSING = [] if find_spec("arosics") else ["AROSICS"]
if not MISSING:
    _SETTINGS["AROSICS"] = {"median of 64-pixel windows": partial(_arosics, 64)}

# Tool, then the name of a setting, then the estimator.
PEERS = {
    tool: {
        f"{setting}, {name}": partial(_prepared, prefilter, estimator)
        for (setting, estimator), (name, prefilter) in product(settings.items(), PREFILTERS.items())
    }
    for tool, settings in _SETTINGS.items()
}

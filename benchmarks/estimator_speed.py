"""The time of `estimate_shift` beside its peers'."""

import cv2
import numpy as np
from scipy import fft
from skimage.registration import phase_cross_correlation

import goesreg
from benchmarks import truth
from benchmarks.timing import print_table, race
from goesreg.synthetic import SHIFTS, Scene
from goesreg.threads import thread_count

FULL_DISK = 2704, 5208
SCIKIT_IMAGE = "scikit-image, upsample 100"
HAWAII = "goes15-hawaii-day/goes15.2015.182.000021.BAND_{:02}.nc"


def _synthetic(shape):
    scene = Scene(shape)
    return [scene.counts(band, SHIFTS[band]).astype(np.float32) for band in (4, 2)]


def _sectors():
    """Return real pairs of both sizes, or synthetic ones where the files are absent."""
    if not truth.DATA.is_dir():
        return ("synthetic", _synthetic((94, 296))), ("synthetic", _synthetic((500, 500)))
    small = [goesreg.read(truth.DATA / HAWAII.format(band)).floats() for band in (4, 2)]
    large = [truth.abi_radiance(truth.NIGHT, band).astype(np.float32) for band in (14, 7)]
    return ("subsampled Imager", small), ("ABI", large)


def _race(pair, peer, rounds):
    jobs = {"ours": lambda: goesreg.estimate_shift(*pair), "theirs": lambda: peer(*pair)}
    with fft.set_workers(thread_count()):
        return race(jobs, rounds).values()


def _scikit_image(reference, target):
    return phase_cross_correlation(reference, target, upsample_factor=100)


def estimating(goals, _):
    """Time three sizes, print the table, and add the ratios to `goals`."""
    small, large = _sectors()
    rows = []
    for (name, pair), rounds, goal in ((small, 101, 6), (large, 31, 3)):
        ours, theirs = _race(pair, _scikit_image, rounds)
        size = " x ".join(map(str, pair[0].shape))
        rows.append((f"{size}, {name}", SCIKIT_IMAGE, ours, theirs))
        goals.at_most(f"estimate at {size}: time over scikit-image's", ours / theirs, goal)
    disk = _synthetic(FULL_DISK)
    peers = {"OpenCV phaseCorrelate": cv2.phaseCorrelate, SCIKIT_IMAGE: _scikit_image}
    for name, peer in peers.items():
        ours, theirs = _race(disk, peer, 5)
        rows.append(("Full disk, synthetic", name, ours, theirs))
        goals.at_least(f"estimate on a full disk: speed over {name}", theirs / ours, 6)
    print_table(
        "Estimating",
        ("Image", "Peer", "goesreg, ms", "Peer, ms", "goesreg over peer"),
        [(*row, f"{a * 1e3:.1f}", f"{b * 1e3:.1f}", f"{a / b:.2f}") for *row, a, b in rows],
    )

"""The peak-locking bias is taken out where it is, and nowhere else."""

from collections import defaultdict

import numpy as np
import pytest

import goesreg
from benchmarks import truth
from benchmarks.samplings import errors_and_sigmas, infrared_pairs, other_pairs
from benchmarks.truth import Waves


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    ("sampling", "most"), [("Subsampled", 0.02), ("Square pixels", 0.02), ("Imager-like", 0.012)]
)
def test_the_error_is_small_and_the_sigma_honest(data, sampling, most):
    errors, sigmas = errors_and_sigmas(infrared_pairs(), sampling, axis=1)
    assert rms(errors) <= most
    assert np.abs(errors).max() <= 0.05
    assert np.mean(np.abs(errors) <= 2 * sigmas) >= 0.9
    assert np.median(sigmas) <= 2 * rms(errors)


def test_the_bias_is_taken_out_of_solar_bands(data):
    errors, _ = errors_and_sigmas(other_pairs()[:3], "Subsampled", axis=1, starts=(-2, 1))
    assert np.abs(errors).max() <= 0.05


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("shift", [0.12, -0.25, 1.3])
def test_an_aliased_analytic_scene_on_either_axis(axis, shift):
    # Detail up to three times the Nyquist frequency, falling as that of clouds does.
    waves = Waves(0, band=3, count=3000, slope=0.35)
    found = goesreg.estimate_shift(
        waves.image((160, 160)), waves.image((160, 160), *np.roll((0, shift), axis))
    )
    # The size of the bias is known from ABI scenes, so on another spectrum more is left.
    measured, sigma = ((found.dy, found.dy_sigma), (found.dx, found.dx_sigma))[axis]
    assert measured == pytest.approx(shift, abs=min(2 * sigma, 0.03))


@pytest.mark.parametrize("dx", [0.1, 0.25, -0.4])
def test_an_aliased_image_that_was_resampled_has_no_bias(data, dx):
    image = truth.subsampled(truth.abi_radiance(truth.CONUS, 16)[700:1100, 500:2400])
    found = goesreg.estimate_shift(image, goesreg.shift(image, -dx))
    assert found.dx == pytest.approx(dx, abs=0.015)


def test_what_is_left_in_corrected_aliased_scenes_is_within_their_sigma(data):
    scenes = defaultdict(dict)
    for path in sorted((data / "goes15-hawaii-day").glob("*.182.?[048]0*BAND_0[2346].nc")):
        scenes[path.name[:22]][path.name[-4]] = goesreg.read(path).counts
    assert len(scenes) >= 5
    left = []
    for scene in scenes.values():
        for target in (scene[band] for band in "236"):
            first = goesreg.estimate_shift(scene["4"], target)
            moved = goesreg.correct(target, first.dx)
            left.append(goesreg.estimate_shift(scene["4"], moved.counts).dx)
            assert abs(left[-1]) < 2 * first.dx_sigma
    assert abs(np.mean(left)) < 0.02

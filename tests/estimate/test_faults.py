"""Faults in one channel or in both hardly move the estimate."""

from functools import cache

import numpy as np
import pytest

import goesreg
from benchmarks import truth
from benchmarks.faults import FAULTS, THIRDS, without
from benchmarks.truth import Waves, abi_radiance, coarsened
from goesreg.estimate.screening import screen


@cache
def imager_like(scene, band, reference):
    pair = coarsened(abi_radiance(scene, reference)), coarsened(abi_radiance(scene, band), 1)
    return pair, goesreg.estimate_shift(*pair)


def assert_near(found, clean, case):
    assert found.reliable, case
    assert (found.dx, found.dy) == pytest.approx((clean.dx, clean.dy), abs=0.02), case


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_real_channels(data, fault):
    for bands in truth.PAIRS[:6]:
        (reference, target), clean = imager_like(*bands)
        spoil = FAULTS[fault]
        assert_near(goesreg.estimate_shift(reference, spoil(target)), clean, (bands, "target"))
        assert_near(goesreg.estimate_shift(spoil(reference), spoil(target)), clean, (bands, "both"))


@pytest.mark.parametrize("third", THIRDS)
def test_any_third_of_real_channels_missing(data, third):
    for bands in truth.PAIRS[:6]:
        (reference, target), clean = imager_like(*bands)
        assert_near(goesreg.estimate_shift(reference, without(third, target)), clean, bands)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_both_channels_of_an_analytic_scene_share(fault):
    rng, waves = np.random.default_rng(0), Waves(0)
    pair = [
        10 + waves.image((200, 240), *shift) + 0.005 * rng.normal(size=(200, 240))
        for shift in ((0, 0), (0.3, -0.2))
    ]
    found = goesreg.estimate_shift(*map(FAULTS[fault], pair))
    assert found.reliable
    assert (found.dx, found.dy) == pytest.approx((0.3, -0.2), abs=0.02)


@pytest.mark.parametrize("shape", [(119, 500), (500, 119)])
def test_every_fault_lands_in_the_smallest_images_of_the_benchmark(shape):
    image = Waves(0).image(shape)
    assert [name for name, spoil in FAULTS.items() if np.array_equal(spoil(image), image)] == []


def test_screening_blanks_the_faults_and_nothing_else():
    sound = Waves(0).image((100, 120))[np.newaxis]
    stack, blank = sound.copy(), np.zeros(sound.shape, bool)
    stack[0, 10], stack[0, 12] = np.random.default_rng(0).uniform(-3, 3, 120), 0
    stack[0, 40:50, 40:60], stack[0, 70, 70], stack[0, -1, 0] = 30, 20, -20
    for place in (10, 12, np.s_[40:50, 40:60], np.s_[69:72, 69:72], np.s_[-2:, :2]):
        blank[0][place] = True
    screen(stack)
    np.testing.assert_array_equal(stack, np.where(blank, np.nan, sound))


def test_a_scene_of_nothing_but_points_is_still_measured():
    points = (np.random.default_rng(0).random((128, 163)) < 0.004) * 50.0
    found = goesreg.estimate_shift(points[:, 3:], points[:, :-3])
    assert found.reliable
    assert found.dx == pytest.approx(3, abs=0.005)

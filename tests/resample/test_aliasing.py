"""Aliased lines get the phase of their folded spectrum; others get plain FFTR."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import goesreg
from benchmarks.truth import DAY, NIGHT, abi_radiance, coarsened
from goesreg.resample.aliasing import Aliasing
from goesreg.resample.correction import correct_by
from goesreg.resample.surface import Surface


@cache
def fine_scene():
    """A power-law texture that is rough in some parts and calm in others, as cloud is."""
    rng = np.random.default_rng(0)
    frequency = np.hypot(np.fft.fftfreq(512)[:, np.newaxis], np.fft.rfftfreq(1024))
    spectrum = np.fft.rfft2(rng.normal(size=(512, 1024))) * (frequency + 0.004) ** -1.4
    texture = ndimage.gaussian_filter(np.fft.irfft2(spectrum), 1)
    cover = (
        0.1 + np.sin(np.arange(512) / 90)[:, np.newaxis] ** 2 * np.sin(np.arange(1024) / 160) ** 2
    )
    return 500 + 90 * cover * texture / texture.std()


def subsampled(down=0, across=0):
    """Keep every eighth pixel. Starting earlier moves the features on by an eighth each."""
    return fine_scene()[8 - down :: 8, 8 - across :: 8][:52, :120]


def as_counts(image):
    return np.rint(image).astype(np.uint16)


def rms(values):
    return np.sqrt(np.mean(values[10:-10, 10:-10] ** 2))


@pytest.mark.parametrize("kind", [as_counts, np.asarray])
@pytest.mark.parametrize(("down", "across"), [(0, 1), (0, -2), (2, 0), (-1, 2)])
def test_a_subsampled_image_comes_closer_to_the_truth_and_keeps_its_detail(down, across, kind):
    given, dx, dy = kind(subsampled(down, across)), across / 8, down / 8
    moved = goesreg.correct(given, dx, dy).counts.astype(float)
    assert rms(moved - subsampled()) < 0.97 * rms(goesreg.shift(given, dx, dy) - subsampled())
    assert rms(np.diff(moved)) == pytest.approx(rms(np.diff(given.astype(float))), rel=0.02)


def test_off_is_plain_fftr_on_an_aliased_image():
    moved = goesreg.correct(subsampled(), 0.3, -0.2, hot_spots="off").counts
    assert np.allclose(moved, goesreg.shift(subsampled(), 0.3, -0.2), atol=1e-9)


@pytest.mark.parametrize("kind", [as_counts, np.asarray])
@pytest.mark.parametrize("dx", [0, 0.25, 0.5, -1.45, 2.5])
@pytest.mark.parametrize("dy", [0.25, 0.5, -0.55, 0.75])
def test_short_aliased_lines_pass_the_round_trip(dx, dy, kind):
    assert goesreg.correct(kind(subsampled()), dx, dy).roundtrip_within > 0.9


def test_so_do_columns_with_a_dropped_line_and_tiny_images():
    dropped = subsampled().copy()
    dropped[25] = np.nan
    assert goesreg.correct(dropped, 0, 0.5).reversible
    assert goesreg.correct(subsampled()[10:24, 20:52], 0.5).reversible


def test_plain_fftr_does_not_pass_it():
    assert not goesreg.correct(as_counts(subsampled()), 0.5, 0.5, hot_spots="off").reversible


@pytest.mark.parametrize(("dx", "dy"), [(0.25, 0.1), (0.5, 0.5), (-1.4, 0.7)])
def test_a_second_call_undoes_the_first(dx, dy):
    counts = as_counts(subsampled())
    back = goesreg.correct(goesreg.correct(counts, dx, dy).counts, -dx, -dy).counts
    assert np.mean(np.abs(back - counts.astype(int))[10:-10, 10:-10] <= 1) > 0.9


@given(st.floats(0.01, 100), st.floats(0, 2), st.floats(-3, 3))
def test_the_opposite_shift_has_the_opposite_phase(sharpness, closure, shift):
    there, back = Aliasing(sharpness, closure).phase(64, np.array([[shift], [-shift]]))
    assert np.allclose(np.exp(1j * (there + back))[:-1], 1)


@pytest.mark.parametrize("noise", ["even", "where it is dark"])
def test_noise_is_not_taken_for_aliasing(noise):
    smooth = ndimage.gaussian_filter(fine_scene()[:200, :600], 2)
    level = 0.7 if noise == "even" else np.linspace(0.1, 1.2, 200)[:, np.newaxis]
    image = smooth + level * np.random.default_rng(1).normal(size=smooth.shape)
    assert np.array_equal(goesreg.correct(image, 0.25).counts, goesreg.shift(image, 0.25))


def test_stripes_at_the_nyquist_frequency_do_not_hide_aliasing():
    stripes = np.resize([6.0, -6.0], 120)
    clean, striped = (goesreg.correct(subsampled() + s, 0.25).counts for s in (0, stripes))
    assert rms(striped - stripes - clean) < 0.2


@pytest.mark.parametrize("coefficients", [[[0.2], [1e-3]], [[0.2, 1e-3]], [[-1.3, 1e-3]]])
def test_a_field_gets_the_phase_that_a_constant_shift_does(coefficients):
    image = subsampled()
    field, zero = Surface(np.array(coefficients), image.shape), Surface.constant(0, image.shape)
    moved = correct_by(image, None, field, zero, limits=None, hot_spots="on", min_roundtrip=0.8)
    expected = goesreg.correct(image, field.centre).counts
    assert moved.reversible
    assert rms(moved.counts - expected) < 0.05 * rms(goesreg.shift(image, field.centre) - expected)


@pytest.mark.parametrize(("scene", "band"), [(DAY, 14), (NIGHT, 9), (NIGHT, 16)])
def test_real_imager_like_images_get_no_worse(data, scene, band):
    truth, given = (coarsened(abi_radiance(scene, band), start) for start in (0, -1))
    ours, plain = goesreg.correct(given, 0.25).counts, goesreg.shift(given, 0.25)
    assert rms(ours - truth) <= 1.001 * rms(plain - truth)


@pytest.mark.parametrize(
    "pattern", ["goes13-scene/*", "goes15-hawaii-day/*.1[24]1518.BAND_0[24].nc"]
)
def test_real_subsampled_files_pass_the_round_trip(data, pattern):
    channels = [goesreg.read(path) for path in data.glob(pattern)]
    assert channels
    for channel in channels:
        for dx, dy in ((0.5, 0.5), (0, 0.5), (-0.45, 0.75), (1.3, -0.25)):
            assert goesreg.correct(channel, dx, dy).roundtrip_within > 0.9

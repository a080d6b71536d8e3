import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goesreg
from benchmarks.truth import Waves
from goesreg.arrays import dilate, mirror_index
from goesreg.synthetic import Scene


def paper_fftr(line, delta):
    """Equations 9 to 11 of Li (2014), term by term."""
    n = len(line)
    m = 2 ** (int(np.log2(n)) + 2)
    extended = np.empty(m)
    for i in range(m):
        if i < n:
            extended[i] = line[i]
        elif i < m // 2:
            extended[i] = line[2 * n - i - 1]
        else:
            extended[i] = extended[m - i] if i > m // 2 else extended[i - 1]
    k = np.arange(m)
    g = 2 / m * np.sin(np.pi * np.outer(k, k) / m) @ (extended - line[0])
    return line[0] + np.sin(np.pi * np.outer(np.arange(n) + delta, k) / m) @ g


@pytest.mark.parametrize("dx", [0.5, -1.1706, 0.25, 3.9])
@pytest.mark.parametrize("width", [100, 257, 450])
def test_agrees_with_the_papers_equations(dx, width):
    for line in Scene((64, width)).counts(4)[::21]:
        difference = goesreg.shift(line, dx) - paper_fftr(line.astype(float), dx)
        assert np.abs(difference[16:-16]).max() <= 1


def test_agrees_with_the_paper_on_a_real_image(goes8):
    for line in goesreg.read(goes8).counts[::133, 300:800]:
        difference = goesreg.shift(line, -1.1706) - paper_fftr(line.astype(float), -1.1706)
        assert np.abs(difference[16:-16]).max() <= 1


@pytest.mark.parametrize(("dx", "dy"), [(0.5, 0), (0, -0.3), (-1.1706, 2.4), (21.3, -17.5)])
def test_matches_an_analytic_scene(dx, dy):
    waves, shape = Waves(0), (150, 200)
    error = goesreg.shift(waves.image(shape, dx, dy), dx, dy) - waves.image(shape)
    assert np.abs(error[32:-32, 32:-32]).max() < 1e-3


@given(st.integers(1, 9), st.integers(1, 40), st.integers(-90, 90), st.integers(-20, 20))
def test_whole_pixel_shifts_are_exact_and_mirrored(rows, columns, dx, dy):
    image = np.random.default_rng(0).normal(size=(rows, columns))
    index = np.ix_(
        mirror_index(np.arange(rows) + dy, rows), mirror_index(np.arange(columns) + dx, columns)
    )
    assert np.array_equal(goesreg.shift(image, dx, dy), image[index])


@given(st.integers(1, 5), st.integers(1, 300), st.floats(-40, 40))
def test_a_level_image_stays_level_whatever_is_missing(rows, columns, dx):
    image = np.full((rows, columns), 700.0)
    image[np.random.default_rng(columns).random(image.shape) < 0.3] = np.nan
    moved = goesreg.shift(image, dx)
    assert np.allclose(moved[np.isfinite(moved)], 700)


def test_missing_pixels_move_with_the_data_and_do_not_leak():
    waves, shape = Waves(1, band=0.2), (60, 200)
    image = 500 + 50 * waves.image(shape, 1.3)
    image[10], image[20:30, :40], image[40, 100:103] = np.nan, np.nan, np.inf
    moved = goesreg.shift(image, 1.3)
    assert np.array_equal(np.isnan(moved)[:, :-1], ~np.isfinite(image)[:, 1:])
    error = np.abs(moved - 500 - 50 * waves.image(shape))[:, 4:-4]
    assert np.nanmax(error) < 5
    assert error[~dilate(np.isnan(error), 3, axis=1)].max() < 0.3


def test_masked_arrays_other_byte_orders_and_views_are_taken():
    image = Scene((40, 90)).counts(4)
    expected = goesreg.shift(image, 0.4)
    assert expected.dtype == np.float32
    assert np.array_equal(goesreg.shift(image.astype(">u2"), 0.4), expected)
    assert np.array_equal(goesreg.shift(np.asfortranarray(image), 0.4), expected)
    masked = np.ma.masked_greater(image, 500)
    assert np.array_equal(np.isnan(goesreg.shift(masked, 0.4)), masked.mask)


def test_threads_do_not_change_the_result():
    image = Scene((700, 1100)).counts(2)
    one, three = (goesreg.correct(image, -1.1706, 0.3, threads=n) for n in (1, 3))
    assert np.array_equal(one.counts, three.counts)
    assert repr(one) == repr(three)
    assert np.array_equal(*(goesreg.shift(image, 0.3, 0.2, threads=n) for n in (1, 3)))


@pytest.mark.parametrize(
    ("image", "dx"), [(np.ones((2, 2, 2)), 1), (np.ones((0, 4)), 1), ([["a"]], 1), ([[1]], np.nan)]
)
def test_bad_arguments_are_refused(image, dx):
    with pytest.raises(ValueError, match=r"image|dx"):
        goesreg.shift(image, dx)

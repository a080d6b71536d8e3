import numpy as np
import pytest
from scipy import interpolate, ndimage

import goesreg
from benchmarks.truth import DAY, NIGHT, Waves, abi_radiance


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_published_farrow_test():
    rng, bandwidth = np.random.default_rng(0), 1 / 1.223
    places, phases = rng.uniform(0, 99, (2, 5000)), np.exp(2j * np.pi * rng.random(5000))

    def sincs(at, axis):
        return np.sinc(bandwidth * (at[:, np.newaxis] - places[axis]))

    image = (sincs(np.arange(100), 0) * phases) @ sincs(np.arange(100), 1).T
    y, x = rng.uniform(18, 81, (2, 10_000))
    truth = np.concatenate([(sincs(y[k::10], 0) * sincs(x[k::10], 1)) @ phases for k in range(10)])
    x, y = (np.concatenate([v[k::10] for k in range(10)]) for v in (x, y))
    decibels = [
        20
        * np.log10(
            np.abs(goesreg.interpolate(image, x, y, bandwidth, p, 10) - truth).max()
            / np.abs(image).max()
        )
        for p in (6, 10, 14, 18)
    ]
    assert decibels[-1] < -84
    assert (np.diff(decibels) < 0).all()


def test_interpolation_has_no_seams_between_tiles():
    waves, shape = Waves(2, band=0.7), (300, 520)
    y, x = np.mgrid[: shape[0], : shape[1]]
    error = goesreg.interpolate(waves.image(shape), x + 0.3, y - 0.6) - waves.image(
        shape, -0.3, 0.6
    )
    assert np.abs(error[19:-19, 19:-19]).max() < 5e-5


def test_interpolation_at_borders_and_gaps():
    image = np.full((30, 30), 5.0)
    image[10, 10] = np.nan
    values = goesreg.interpolate(image, [-0.5, -0.6, 29.5, 10.2, 11.2, np.nan], 10)
    np.testing.assert_allclose(values, [5, np.nan, 5, np.nan, 5, np.nan], rtol=1e-4)


def test_sixty_rotations_beat_the_cubic_spline(data):
    image = ours = spline = abi_radiance(NIGHT, 14)[100:356, 100:356]
    for _ in range(60):
        ours = goesreg.rotate(ours, 18)
        spline = ndimage.rotate(spline, 18, reshape=False, order=3, mode="reflect")
    inside = np.hypot(*(np.indices(image.shape) - 127.5)) < 126
    assert rms((ours - image)[inside]) <= 0.5 * rms((spline - image)[inside])


@pytest.mark.parametrize("shape", [(120, 120), (121, 150), (140, 111)])
@pytest.mark.parametrize("degrees", [0, 7, -40, 45, 90, 100, 180, -215, 725])
def test_rotation_matches_an_analytic_scene(shape, degrees):
    waves, angle = Waves(3, band=0.4), np.radians(degrees)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = goesreg.rotate(waves.image(shape), degrees)
    error = np.abs(turned - waves.image(shape, slopes=turn - np.eye(2)))
    assert error[np.hypot(*(np.indices(shape).T - np.array(shape) / 2).T) < 40].max() < 5e-3
    assert np.nanmax(error) < 0.5
    assert np.isnan(turned[0, 0]) == (
        degrees % 180 != 0 and (degrees != 90 or shape[0] != shape[1])
    )


def test_a_quarter_turn_is_exact():
    image = np.random.default_rng(0).normal(size=(9, 9))
    assert np.array_equal(goesreg.rotate(image, 90), np.rot90(image))


@pytest.mark.parametrize("factor", [2, 1.5, 3])
def test_zoom_beats_the_cubic_spline(factor):
    waves, shape = Waves(4, band=0.7, slope=0.3), (100, 120)
    image = waves.image(shape)
    zoomed = goesreg.zoom(image, factor)
    truth = waves.image(zoomed.shape, slopes=(factor - 1) * np.eye(2))
    spline = ndimage.zoom(image, factor, order=3, grid_mode=True, mode="reflect")
    inner = (slice(int(8 * factor), int(-8 * factor)),) * 2
    assert rms((zoomed - truth)[inner]) <= 0.2 * rms((spline - truth)[inner])


def test_zoom_by_two_and_back_returns_the_input():
    image = np.random.default_rng(0).normal(size=(31, 44))
    np.testing.assert_allclose(goesreg.zoom(goesreg.zoom(image, 2), 0.5), image, atol=1e-12)


def test_zoom_keeps_missing_pixels_missing():
    image = np.ones((6, 6))
    image[2] = np.nan
    expected = np.kron(image, np.ones((2, 2)))
    np.testing.assert_allclose(goesreg.zoom(image, 2), expected)


def check_fill(image, seed, spared=()):
    lines = np.arange(len(image))
    lost = np.random.default_rng(seed).choice(
        np.setdiff1d(lines[3:-3], spared), len(image) // 20, replace=False
    )
    kept = np.setdiff1d(lines, lost)
    holed = image.astype(float)
    holed[lost] = np.nan
    filled = goesreg.fill(holed)
    assert np.array_equal(filled[kept], image[kept])
    for degree in (1, 3):
        spline = interpolate.make_interp_spline(kept, image[kept], k=degree)(lost)
        assert rms(filled[lost] - image[lost]) < rms(spline - image[lost])


@pytest.mark.parametrize("scene", [DAY, NIGHT])
@pytest.mark.parametrize("band", [7, 9, 14, 16])
def test_fill_beats_linear_and_cubic_on_abi(data, scene, band):
    # No method recovers a fire from its neighbours, and one such pixel decides the whole RMS.
    kincade = range(163, 176) if (scene, band) == (DAY, 7) else ()
    check_fill(abi_radiance(scene, band), band, kincade)


def test_fill_beats_linear_and_cubic_on_the_imager(goes8):
    check_fill(goesreg.read(goes8).counts, 0)


def test_fill_leaves_space_and_wide_gaps():
    truth = Waves(5, band=0.3).image((120, 120))
    space = np.hypot(*(np.indices(truth.shape) - 59.5)) > 59
    image = np.where(space, np.nan, truth)
    image[40], image[70:80], image[30, 60] = np.nan, np.nan, np.nan
    filled = goesreg.fill(image)
    assert np.isnan(filled[space]).all()
    assert np.isnan(filled[70:80]).all()
    assert np.abs(filled - truth)[[30, 40], 15:-15].max() < 0.02


def test_masked_points_give_nan():
    x = np.ma.masked_equal([3, 9999, 5], 9999).astype(np.int16)
    x.data[1] = 4
    assert np.isnan(goesreg.interpolate(np.ones((9, 9)), x, 4)).tolist() == [False, True, False]

"""What counts as a fire, and what does not."""

import numpy as np
import pytest
from scipy import ndimage

import goesreg
from benchmarks.truth import CONUS, DAY, NIGHT, Waves, abi_path, fire
from goesreg.resample.correction import Correction, correct
from goesreg.synthetic import Scene

SHAPE = (120, 200)
UNITS = {
    "counts": lambda image: np.rint(image).astype(np.uint16),
    "wide counts": lambda image: np.rint(image * 15).astype(np.uint16),
    "signed": lambda image: np.rint(image * 20 - 9000).astype(np.int16),
    "radiance": lambda image: (image * 1e-3).astype(np.float32),
    "offset": lambda image: image / 8 + 200,
}


def broken_cloud():
    """Warm ground under sharp-edged cold cloud, with gaps of a pixel or two."""
    rng = np.random.default_rng(0)
    cover = ndimage.gaussian_filter(rng.normal(size=SHAPE), 0.8)
    ground = 500 + 8 * Waves(0, band=0.3).image(SHAPE) + rng.normal(0, 1.5, SHAPE)
    return ground - 300 * (cover / cover.std() > -1.2)


def with_fire(image, row, column, height=450):
    return image + np.outer(fire(SHAPE[0], row, 0.5, 1), fire(SHAPE[1], column, 0.5, height))


@pytest.mark.parametrize("mode", ["on", "fires"])
@pytest.mark.parametrize("units", UNITS)
def test_gaps_between_clouds_are_not_fires_but_a_fire_among_them_is(units, mode):
    clouds = broken_cloud()
    clouds[57:64, 87:94] = 500
    assert correct(UNITS[units](clouds), 0.5, 0.3, hot_spots=mode).fires == 0
    burning = correct(UNITS[units](with_fire(clouds, 60, 90)), 0.5, 0.3, hot_spots=mode)
    assert burning.fires == 1
    assert np.abs(burning.hot_spot_pixels - (60, 90)).max(axis=1).min() <= 1


@pytest.mark.parametrize("units", UNITS)
def test_a_fire_keeps_its_sum_and_does_not_ring_in_any_units(units):
    ground = 300 + 5 * Waves(1, band=0.2).image(SHAPE)
    clear, burning = (UNITS[units](image) for image in (ground, with_fire(ground, 40.3, 70.4)))
    before = burning - clear.astype(float)
    result = correct(burning, 0.5, -0.4)
    after = result.counts - goesreg.shift(clear, 0.5, -0.4)
    assert (result.hot_spots, result.fires) == (1, 1)
    assert after[30:50, 60:80].sum() == pytest.approx(before.sum(), rel=0.02)
    assert after.min() > -0.01 * before.max()


@pytest.mark.parametrize("scale", [None, 0.5])
def test_the_steps_of_a_coarsely_rounded_image_are_not_fires(scale):
    noise = np.random.default_rng(0).normal(0, 0.15, SHAPE)
    levels = np.rint(100 + np.linspace(0, 20, SHAPE[0]).round()[:, np.newaxis] + noise)
    image = levels.astype(np.uint8) if scale is None else levels * scale
    assert correct(image, 0.5, hot_spots="fires").fires == 0


@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
def test_saturated_edges_are_counted_apart_from_fires(dtype):
    image = with_fire(np.full(SHAPE, 300.0), 20, 30)
    image[60:90, 100:150] = 1023
    counts = np.rint(image).astype(dtype)
    on, saturated = (correct(counts, 0.5, hot_spots=m) for m in ("on", "saturated"))
    assert (on.hot_spots, on.fires, saturated.hot_spots, saturated.fires) == (3, 1, 2, 0)
    assert on.counts.min() >= 299


def test_the_warmest_pixels_of_floats_are_not_taken_for_saturated():
    assert correct(broken_cloud(), 0.5, 0.5, hot_spots="saturated").hot_spots <= 1


def test_a_fire_front_along_the_rows_is_found_down_the_columns():
    image = 300 + np.outer(fire(SHAPE[0], 50, 0.3, 1), fire(SHAPE[1], 90, 6, 400))
    result = correct(np.rint(image).astype(np.uint16), 0.3, 0.5)
    assert result.fires >= 1
    assert result.counts.min() >= 297


@pytest.mark.parametrize("dx", [0.5, -20.5, 2 * SHAPE[1] - 0.5])
def test_a_fire_beside_missing_pixels_does_not_ring_at_any_shift(dx):
    image = np.full(SHAPE, 300.0)
    image[50, 90], image[45:55, 92:100] = 800, np.nan
    assert np.nanmin(correct(image, dx).counts) > 299


def test_nearly_every_synthetic_fire_is_counted():
    scene = Scene((400, 640))
    result = correct(scene.counts(2), 0.5, hot_spots="fires")
    assert abs(result.fires - len(scene.fires)) <= 1
    assert correct(scene.counts(4), 0.5).hot_spots == 0


def test_fires_is_the_last_field_so_that_positional_use_holds():
    made = Correction(np.zeros((1, 1)), 0, 0, 3, 0, None, None, 0, None, None, None, None, None)
    assert (made.hot_spots, made.fires) == (3, 0)


@pytest.mark.parametrize(("scene", "band"), [(DAY, 14), (DAY, 16), (NIGHT, 14), (CONUS, 16)])
def test_a_real_longwave_image_of_unknown_band_is_moved_by_plain_fftr(data, scene, band):
    kelvin = goesreg.read(abi_path(scene, band)).brightness_temperature()[-800:, -900:]
    for dx in (0.5, 0.25):
        result = correct(kelvin, dx)
        assert result.fires == 0
        assert np.abs(result.counts - goesreg.shift(kelvin, dx)).max() < 1


@pytest.mark.parametrize("mode", ["on", "fires"])
def test_real_fire_bands_have_their_fires_and_few_others(data, mode):
    day, night = (goesreg.read(abi_path(scene, 7)).counts for scene in (DAY, NIGHT))
    for kind in (np.uint16, np.float32):
        kincade = correct(day.astype(kind), 0.5, 0.3, hot_spots=mode)
        assert 1 <= kincade.fires <= kincade.hot_spots <= 5
        assert np.abs(kincade.hot_spot_pixels - (169, 145)).max(axis=1).min() <= 3
        assert correct(night.astype(kind), 0.5, 0.3, hot_spots=mode).hot_spots <= 5


@pytest.mark.parametrize("mode", ["on", "fires"])
def test_kilauea_keeps_its_sum_and_makes_no_cold_pixel(data, mode):
    counts = goesreg.read(next((data / "goes15-hawaii-day").glob("*.0900??.BAND_02.nc"))).counts
    result = correct(counts, 0.5, hot_spots=mode)
    before, after = counts[63, 219:232].astype(float), result.counts[63, 219:232].astype(float)
    assert 1 <= result.fires <= 5
    assert after.sum() - before.sum() == pytest.approx(0, abs=0.05 * np.ptp(before))
    assert after.min() >= counts[63, 219:233].min() - 1

"""Upsampled images are measured on their native grid, and other images are left on theirs."""

import numpy as np
import pytest
from scipy import ndimage

import goesreg
from benchmarks.truth import NIGHT, Waves, abi_radiance, coarsened
from goesreg.estimate.field import tile_shifts
from goesreg.estimate.sampling import native_sampling
from goesreg.estimate.tiles import Image
from goesreg.estimate.upsampling import detect_upsampling

SHAPE = (80, 96)
SMOOTH, ALIASED = Waves(0), Waves(1, band=2, count=2000, slope=0.6)


def upsample(image, factor, order):
    if order == "Fourier":
        return goesreg.zoom(image, factor)
    return ndimage.zoom(image, factor, order=order, grid_mode=True, mode="reflect")


@pytest.mark.parametrize("scene", [SMOOTH, ALIASED], ids=["smooth", "aliased"])
@pytest.mark.parametrize("order", [0, 1, 3, "Fourier"])
@pytest.mark.parametrize("factor", [1.5, 2, 2.75, 4])
def test_any_kind_and_factor(scene, order, factor):
    pair = (upsample(scene.image(SHAPE, dx), factor, order) for dx in (0, 0.3))
    found = goesreg.estimate_shift(*pair)
    assert found.reliable, found.reason
    assert found.dx / factor == pytest.approx(0.3, abs=0.035)


@pytest.mark.parametrize("factor", [4, 8])
def test_rounded_counts_that_were_interpolated(factor):
    pair = (upsample(np.rint(40 * SMOOTH.image(SHAPE, dx)), factor, 1) for dx in (0, 0.3))
    assert goesreg.estimate_shift(*map(np.rint, pair)).dx == pytest.approx(0.3 * factor, abs=0.06)


@pytest.mark.parametrize(("order", "factor"), [(3, 2), (3, 3), (1, 4), (3, 4)])
def test_faint_counts_whose_rounding_hides_their_grid(order, factor):
    pair = (upsample(np.rint(10 * SMOOTH.image(SHAPE, dx)), factor, order) for dx in (0, 0.3))
    assert goesreg.estimate_shift(*map(np.rint, pair)).dx / factor == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize(("order", "factor"), [(0, 3), (1, 5.5), (3, 3), (3, 8)])
def test_real_counts_that_were_upsampled(data, order, factor):
    fine = [abi_radiance(NIGHT, band)[100:240] for band in (14, 16)]
    counts = (np.rint(coarsened(i, k) * 80 / i.std()) for i, k in zip(fine, (0, -1), strict=True))
    found = goesreg.estimate_shift(*(np.rint(upsample(i, factor, order)) for i in counts))
    assert found.dx / factor == pytest.approx(0.25, abs=0.03)


def test_repeated_pixels_that_were_then_cropped_differently():
    reference, target = (np.kron(SMOOTH.image(SHAPE, dx), np.ones((2, 4))) for dx in (0, 0.3))
    found = goesreg.estimate_shift(reference[1:, 1:], target[:-1, :-1])
    assert (found.dx, found.dy) == pytest.approx((1.2 + 1, 1), abs=0.02)


def test_lines_that_are_repeated_in_the_target_alone():
    reference, target = (SMOOTH.image((160, 96), *shift) for shift in ((0, 0), (0.3, 0.4)))
    found = goesreg.estimate_shift(reference, (target[::2] + target[1::2]).repeat(2, axis=0))
    assert (found.dx, found.dy) == pytest.approx((0.3, 0.4), abs=0.02)


def test_tiles_are_given_in_stored_pixels():
    pair = (Image(np.kron(SMOOTH.image(SHAPE, dx), np.ones((3, 3)))) for dx in (0, 0.3))
    tiles = tile_shifts(*pair, 5)
    assert tiles.dx == pytest.approx(0.9, abs=0.02)
    assert tiles.columns.mean() == pytest.approx(1.5 * SHAPE[1], abs=2)


def test_too_few_real_pixels_are_refused_as_such():
    pair = (np.kron(SMOOTH.image((16, 30), dx), np.ones((8, 8))) for dx in (0, 0.3))
    assert "upsampled from pixels of 8 x 8" in goesreg.estimate_shift(*pair).reason


def test_a_few_strong_waves_are_not_taken_for_a_grid():
    for seed in range(30):
        waves = Waves(seed, count=60, slope=0.5)
        found = goesreg.estimate_shift(waves.image(SHAPE), waves.image(SHAPE, 0.3, -1.2))
        assert (found.dx, found.dy) == pytest.approx((0.3, -1.2), abs=0.01), seed


def test_real_files_are_on_their_own_grid(data):
    def factors(path):
        image = Image(goesreg.read(path).floats())
        return native_sampling(image, image, 5).factor.tolist()

    for pattern in ("goes13-scene/*_0[234].nc", "goes17-abi-fire/*.nc", "goes16-abi-cmip/*.nc"):
        assert {tuple(factors(path)) for path in data.glob(pattern)} == {(1, 1)}
    assert factors(data / "area/cmx3g8_wv_1998.260_0745_mcidas.ara") == [1, 1]


def test_the_seams_of_a_mirrored_mosaic_are_not_repeated_pixels():
    mosaic = Image(np.pad(ALIASED.image((300, 300)), ((0, 0), (0, 3300)), "symmetric"))
    assert detect_upsampling(mosaic, 1) is None


def test_a_regridded_image_gives_the_same_pixels_in_parts_as_whole():
    image = Image(upsample(ALIASED.image(SHAPE), 2.75, 1))
    native = native_sampling(image, image, 5).reference
    assert native.shape == pytest.approx(SHAPE, abs=1)
    whole, rows = native.raw(np.s_[:, :]), np.array([3, 40])
    assert native.raw(np.s_[10:30, 5::7]) == pytest.approx(whole[10:30, 5::7])
    assert native.raw((rows, slice(None))) == pytest.approx(whole[rows])

"""Windows, tiles, and parts of an image that lie elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

import goesreg
from benchmarks import truth
from benchmarks.truth import Waves, abi_radiance
from goesreg.estimate import fine, local
from goesreg.estimate.field import tile_shifts
from goesreg.estimate.measure import correlation_curve, measure
from goesreg.estimate.tiles import Image

WAVES = Waves(0)


def with_part(shape, share, dx, dy=0.0):
    astray = np.arange(shape[0])[:, np.newaxis] < share * shape[0]
    return np.where(astray, WAVES.image(shape, 0.3 + dx, dy), WAVES.image(shape, 0.3))


@pytest.mark.parametrize("shape", [(180, 200), (400, 500)])
@pytest.mark.parametrize(("dx", "dy"), [(2.5, 0), (0, -3), (-4, 4), (12, 0), (30, 0)])
@pytest.mark.parametrize("share", [0.25, 0.5])
def test_a_part_that_is_far_off_is_noticed(shape, share, dx, dy):
    found = goesreg.estimate_shift(WAVES.image(shape), with_part(shape, share, dx, dy))
    assert not found.reliable


@pytest.mark.parametrize("dx", [1, 1.5, 2])
def test_a_third_that_is_a_little_off_is_noticed(dx):
    shape = (180, 200)
    found = goesreg.estimate_shift(WAVES.image(shape), with_part(shape, 1 / 3, dx))
    assert "--field" in found.reason


@pytest.mark.parametrize("band", [7, 9])
def test_a_part_of_real_channels_that_is_far_off_is_noticed(data, band):
    reference, target = (abi_radiance(truth.DAY, b) for b in (14, band))
    target = np.where(np.arange(500) < 170, np.roll(target, 3, axis=1), target)
    assert "--field" in goesreg.estimate_shift(reference, target).reason


@pytest.mark.parametrize(("dx", "dy"), [(5.4, 0), (9, -2), (-37, 0), (3, 60)])
def test_a_refusal_gives_the_size_of_a_shift_beyond_the_limit(dx, dy):
    shape = (200, 240)
    reason = goesreg.estimate_shift(WAVES.image(shape), WAVES.image(shape, dx, dy)).reason
    assert f"dx = {dx} and dy = {dy} px" in reason


@pytest.mark.parametrize("shape", [(160, 240), (1200, 1500)])
@pytest.mark.parametrize("size", [(32, 60), (24, 120), (120, 24)])
def test_a_small_valid_window_gives_both_axes(shape, size):
    valid, images = np.zeros(shape, bool), np.zeros((2, *shape))
    window = np.s_[30 : 30 + size[0], 90 : 90 + size[1]]
    valid[window], images[:, *window] = True, [WAVES.image(size), WAVES.image(size, 1.2, -2)]
    found = measure(Image(images[0], valid), Image(images[1], valid), "local", 5)
    assert found.reliable
    assert (found.dx, found.dy) == pytest.approx((1.2, -2), abs=0.02)


def test_a_dy_that_the_scene_has_but_is_not_measured_is_a_refusal(monkeypatch):
    refine = fine.refine_local

    def without_dy(*arguments, **options):
        found = refine(*arguments, **options)
        return replace(found, sigmas=found.sigmas * [np.inf, 1])

    monkeypatch.setattr(fine, "refine_local", without_dy)
    found = goesreg.estimate_shift(WAVES.image((64, 64)), WAVES.image((64, 64), 1, -2))
    assert (found.reliable, found.dy) == (False, None)
    assert "no dy" in found.reason


def test_a_reference_is_prepared_once_and_that_changes_no_result(monkeypatch):
    shape = (96, 128)
    reference = WAVES.image(shape)
    targets = [WAVES.image(shape, dx, 0.4) for dx in (0.2, -0.3, 1.4)]
    targets.append(np.where(np.arange(128) == 50, np.nan, targets[0]))
    alone = [goesreg.estimate_shift(reference, target) for target in targets]
    made, view, kept = [], local.FilteredReference, Image(reference)
    monkeypatch.setattr(
        local, "FilteredReference", lambda *arguments: made.append(1) or view(*arguments)
    )
    counts = []
    for target, expected in zip(targets, alone, strict=True):
        assert measure(kept, Image(target), "local", 5) == expected
        counts.append(len(made))
    assert 0 < counts[0] == counts[1]


def test_each_tile_gives_its_own_shift_even_where_the_image_is_refused():
    shape = (400, 500)
    tiles = tile_shifts(Image(WAVES.image(shape)), Image(with_part(shape, 1 / 3, 3, 1)), 5)
    assert min(len(set(tiles.rows)), len(set(tiles.columns))) >= 3
    assert tiles.used.all()
    assert tiles.dx == pytest.approx(np.where(tiles.rows < 133, 3.3, 0.3), abs=0.02)
    assert tiles.dy == pytest.approx(1.0 * (tiles.rows < 133), abs=0.02)


@pytest.mark.parametrize("image", [np.ones((5, 5)), np.full((90, 90), np.nan), np.eye(1, 100)])
def test_tiles_of_a_refused_pair_are_not_used(image):
    tiles = tile_shifts(Image(image), Image(image), 5)
    assert tiles.rows.size
    assert not tiles.used.any()
    assert np.isnan(tiles.dx).all()


@pytest.mark.parametrize("method", ["local", "gii4c"])
def test_the_curve_peaks_at_the_shift_with_the_estimates_correlation(method):
    pair = Image(WAVES.image((96, 128))), Image(WAVES.image((96, 128), 1.3, -0.6))
    curve = correlation_curve(*pair, method, -0.6, np.linspace(-0.7, 3.3, 41))
    assert np.argmax(curve) == 20
    assert curve[20] == pytest.approx(measure(*pair, method, 5).correlation_after, abs=1e-3)

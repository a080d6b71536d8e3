"""Artifacts that both channels share do not decide the shift, and sound images show none."""

import io

import numpy as np
import pytest
from PIL import Image as Picture

import goesreg
from benchmarks.truth import Waves
from goesreg.errors import ReasonCode
from goesreg.estimate.artifacts import jpeg_blockiness, remove_interference
from goesreg.estimate.field import measure_field
from goesreg.estimate.overlays import find_overlay
from goesreg.estimate.reception import find_displaced_rows
from goesreg.estimate.stacks import Stack
from goesreg.estimate.tiles import Image
from goesreg.estimate.upsampling import detect_upsampling

SHAPE = (200, 240)
SCENE = Waves(0, band=0.95, count=3000, slope=0.8)
ROWS, COLUMNS = np.indices(SHAPE)
INTERFERENCE = {
    "slanted": np.sin(1.3 * COLUMNS + 0.9 * ROWS),
    "fine": np.sin(2.4 * COLUMNS - 0.3 * ROWS),
    "unrelated from line to line": np.sin(1.7 * COLUMNS + ROWS**2),
    "in part of the image": np.sin(1.5 * COLUMNS + ROWS) * (ROWS < 90),
    "nearly along the rows": np.sin(0.2 * COLUMNS + 1.9 * ROWS),
    "alternating along the rows": np.sin(np.pi * COLUMNS + 1.2 * ROWS),
    "two tones": np.sin(1.1 * COLUMNS + ROWS) + np.sin(1.9 * COLUMNS - 2 * ROWS),
}


def as_jpeg(image, quality):
    file = io.BytesIO()
    grey = np.rint(128 + 35 * image).clip(1, 255).astype(np.uint8)
    Picture.fromarray(grey).save(file, "jpeg", quality=quality)
    return np.asarray(Picture.open(file))


@pytest.mark.parametrize("kind", INTERFERENCE)
@pytest.mark.parametrize("amplitude", [0.05, 0.3])
def test_shared_interference_is_removed(kind, amplitude):
    pair = (SCENE.image(SHAPE, *d) + amplitude * INTERFERENCE[kind] for d in ((0, 0), (0.7, -0.4)))
    found = goesreg.estimate_shift(*pair)
    assert found.reliable, found.reason
    assert (found.dx, found.dy) == pytest.approx((0.7, -0.4), abs=0.02)


def test_a_wave_that_moves_with_the_scene_is_kept():
    pair = [
        Stack.of((SCENE.image(SHAPE, dx) + 0.1 * np.sin(1.3 * (COLUMNS - dx) + ROWS))[np.newaxis])
        for dx in (0, 0.7)
    ]
    assert list(remove_interference(*pair)) == pair


@pytest.mark.parametrize("seed", range(6))
def test_an_aligned_scene_of_a_few_waves_is_not_harmed_by_the_notch(seed):
    waves = Waves(seed, count=40, slope=0.5)
    reference, target = (np.rint(30 * waves.image((64, 96), dx)) for dx in (0, 0.3))
    found = goesreg.estimate_shift(reference, goesreg.shift(target, 0.3))
    assert (found.dx, found.dy) == pytest.approx((0, 0), abs=0.004)


@pytest.mark.parametrize("quality", [5, 15, 30, 50, 75, 90])
@pytest.mark.parametrize(("dx", "crop"), [(0.5, 0), (1.3, 3)])
def test_jpeg_gives_the_right_shift_or_is_named_as_the_cause(quality, dx, crop):
    pair = (as_jpeg(SCENE.image(SHAPE, d), quality)[crop:, crop:] for d in (0, dx))
    found = goesreg.estimate_shift(*pair)
    if found.reliable or quality >= 30:
        assert found.reliable, found.reason
        assert abs(found.dx - dx) <= min(0.06, 3 * found.dx_sigma)
    else:
        assert found.reason_code is ReasonCode.SHARED_ARTIFACTS
        assert "JPEG" in found.reason


@pytest.mark.parametrize("quality", [85, 90, 94])
def test_faint_jpeg_blocks_do_not_bias_a_smooth_scene(quality):
    scene = Waves(2, band=0.5, count=3000)
    found = goesreg.estimate_shift(*(as_jpeg(scene.image(SHAPE, dx), quality) for dx in (0, 0.5)))
    assert found.dx == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("factor", [1, 2, 4, 8])
def test_uncompressed_and_repeated_pixels_are_not_blocky(factor):
    image = Image(np.kron(SCENE.image(SHAPE), np.ones((factor, factor))))
    assert jpeg_blockiness(image, image) == 0


@pytest.mark.parametrize("quality", [50, 75])
def test_jpeg_blocks_are_not_taken_for_upsampling(quality):
    image = Image(as_jpeg(SCENE.image(SHAPE), quality))
    grids = [detect_upsampling(image, axis) for axis in (0, 1)]
    assert all(grid is None or grid.kind == "band-limited" for grid in grids)


@pytest.mark.parametrize("scale", [1, 17])
def test_the_contours_of_a_four_bit_picture_are_not_map_lines(scale):
    scene = Waves(1, band=0.5, count=60, slope=0.5)
    levels = (np.rint(7.5 + 2 * scene.image(SHAPE, dx)).clip(0, 15) for dx in (0, 0.5))
    pair = [(scale * image).astype(np.uint8) for image in levels]
    assert find_overlay(*pair, np.ones(SHAPE, bool)) is None


def test_repeated_rows_are_not_displaced_rows():
    rough = np.random.default_rng(0).normal(size=(60, 600))
    rough[::5] *= 4
    image = rough[(np.arange(105) / 1.75).astype(int)]
    assert find_displaced_rows(image, np.ones(image.shape, bool)) == []


def test_a_field_that_is_refused_does_not_recommend_a_field():
    target = np.where(ROWS // 40 % 2 == COLUMNS // 48 % 2, *(SCENE.image(SHAPE, d) for d in (0, 3)))
    found = measure_field(Image(SCENE.image(SHAPE)), Image(target), "local", 5).summary
    assert found.reason.endswith("no smooth field fits it")

"""A part that is displaced is noticed wherever it lies, and a field follows a smooth change."""

import re

import numpy as np
import pytest

import goesreg
from benchmarks import truth
from benchmarks.truth import Waves, abi_radiance
from goesreg.errors import ReasonCode
from goesreg.estimate.field import measure_field
from goesreg.estimate.tiles import Image, choose_tiles, tiles_between

SCENE = Waves(0, count=600, slope=0.6)
PLACES = pytest.mark.parametrize("place", [0, 0.5, 1], ids=["first", "middle", "last"])
AXES = pytest.mark.parametrize("axis", [0, 1], ids=["rows", "columns"])


def displace(image, axis, share, place, by):
    """Return the image with a strip moved along itself, and the strip's first line."""
    count = round(share * image.shape[axis])
    first = round(place * (image.shape[axis] - count))
    inside = np.abs(np.indices(image.shape)[axis] - first - (count - 1) / 2) < count / 2
    return np.where(inside, np.roll(image, by, 1 - axis), image), first


@AXES
@PLACES
def test_half_a_scene_a_pixel_off_is_refused_though_it_is_the_noisier_half(axis, place):
    reference, clean = (SCENE.image((160, 200), dx) for dx in (0, 0.3))
    target, _ = displace(clean, axis, 0.5, place, 1)
    noise = 0.1 * np.random.default_rng(0).normal(size=clean.shape) * (target != clean)
    assert goesreg.estimate_shift(reference, target + noise).reason_code is ReasonCode.SHIFT_VARIES


@AXES
@PLACES
@pytest.mark.parametrize("shape", [(200, 260), (1100, 1300)])
def test_a_narrow_strip_five_pixels_off_is_refused(shape, axis, place):
    target, first = displace(SCENE.image(shape, 0.3), axis, 0.08, place, 5)
    found = goesreg.estimate_shift(SCENE.image(shape), target)
    assert found.reason_code in (ReasonCode.SHIFT_VARIES, ReasonCode.DISPLACED_LINES)
    if found.reason_code is ReasonCode.DISPLACED_LINES:
        lines = re.match(rf"{('rows', 'columns')[axis]} (\d+) to (\d+)", found.reason).groups()
        assert all(first - 6 <= int(line) <= first + 0.08 * shape[axis] + 6 for line in lines)


@AXES
@PLACES
@pytest.mark.parametrize(("share", "by"), [(0.5, 1), (0.08, 5)])
def test_a_displaced_part_of_real_channels_is_refused(data, share, by, axis, place):
    reference, target = (abi_radiance(truth.NIGHT, band) for band in (14, 16))
    assert not goesreg.estimate_shift(
        reference, displace(target, axis, share, place, by)[0]
    ).reliable


def test_every_wide_strip_of_a_large_image_holds_a_tile():
    image = Image(np.random.default_rng(0).random((2400, 3000), np.float32))
    chosen = choose_tiles(image, image, "local", 5)
    centres = np.vstack([chosen.centres, tiles_between(image, image, chosen).centres])
    for lines, length in zip(centres.T, image.shape, strict=True):
        assert np.diff(np.sort(np.r_[0, lines, length])).max() - chosen.shape[0] <= 0.06 * length


def test_a_shift_that_rises_at_both_ends_of_a_swath_needs_a_field_and_gets_one():
    shape = (320, 800)
    columns = np.arange(shape[1])
    dy = -1 - 1.2 * np.linspace(-1, 1, shape[1]) ** 4
    down = np.exp(1j * np.outer(np.arange(shape[0]), SCENE.k[0])) * SCENE.amplitudes
    reference, target = (
        Image(
            (
                down @ np.exp(1j * (np.outer(SCENE.k[1], columns - dx) - np.outer(SCENE.k[0], d)))
            ).real
        )
        for dx, d in ((0, 0 * dy), (0.4, dy))
    )
    assert not goesreg.estimate_shift(reference.values, target.values).reliable
    field = measure_field(reference, target, "local", 5)
    assert field.summary.reliable
    assert field.dy.at(160, columns[20:-20]) == pytest.approx(dy[20:-20], abs=0.05)
    assert field.dx.at(160, columns) == pytest.approx(0.4, abs=0.02)

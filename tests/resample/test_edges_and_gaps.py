"""Uncovered edges, missing pixels, scan boundaries and extreme integers."""

import numpy as np
import pytest

from benchmarks.truth import Waves, fire
from goesreg.resample.correction import correct, correct_by, shift_flags
from goesreg.resample.surface import Surface

SHAPE = (64, 120)


def scene(dx=0.0, dy=0.0, shape=SHAPE, **options):
    return 400 + 20 * Waves(0, band=0.3).image(shape, dx, dy, **options)


def apply(image, dx, dy, **options):
    dx, dy = (Surface(np.array(d, float, ndmin=2), image.shape) for d in (dx, dy))
    options = {"limits": None, "hot_spots": "on", "min_roundtrip": 0.8} | options
    return correct_by(image, None, dx, dy, **options)


@pytest.mark.parametrize(
    ("edges", "columns", "rows"), [("mirror", 0, 0), ("auto", 12, 0), ("missing", 12, 1)]
)
def test_the_uncovered_edge_is_mirrored_or_missing(edges, columns, rows):
    result = correct(scene(), 12.3, -1.4, edges=edges)
    expected = np.zeros(SHAPE, bool)
    expected[rows:, : SHAPE[1] - columns] = True
    assert np.array_equal(result.valid, expected)
    assert np.array_equal(np.isfinite(result.counts), expected)
    assert result.edge_pixels == 64 * 120 - 63 * 108


def test_a_missing_edge_of_integers_holds_the_fill_value():
    result = apply(scene().astype(np.uint16), -2, 0, edges="auto", fill_value=65535)
    assert (result.counts[:, :2] == 65535).all()
    assert result.uncovered.sum() == np.sum(~result.valid) == 128


def test_the_edge_of_a_field_follows_the_field():
    result = apply(scene(), [[0], [6.0]], 0, edges="auto")
    assert np.flatnonzero(~result.valid[0]).tolist() == [*range(6)]
    assert np.flatnonzero(~result.valid[-1]).tolist() == [*range(114, 120)]
    assert result.valid[32].all()


@pytest.mark.parametrize(("dx", "dy"), [(0.2, 0), (3.3, -1.2), (1, 0)])
def test_each_missing_pixel_keeps_its_own_marker(dx, dy):
    image = scene().astype(np.float32)
    image[10, 10], image[20:24], image[40, 50:60] = np.nan, -9999, np.inf
    moved = correct(image, dx, dy).counts
    expected = np.roll(image, (-round(dy), -round(dx)), axis=(0, 1))
    for marks in (np.isnan, np.isinf, lambda values: values == -9999):
        assert np.array_equal(marks(moved), marks(expected))


@pytest.mark.parametrize("dx", [0.4, -0.4, 0.5, -0.5, 1.7, -21.3])
@pytest.mark.parametrize("gap", [(61, 62), (61, 67), (61, 100), (20, 60), (62, 70), (63, 70)])
@pytest.mark.parametrize("sigma", [0.1, 0.7])
@pytest.mark.parametrize("axis", [0, 1])
def test_a_fire_beside_a_gap_keeps_its_sum(dx, gap, sigma, axis):
    clear = scene(shape=(40, 120))
    clear[20, slice(*gap)] = np.nan
    burning = clear.copy()
    burning[20] += fire(120, 60, sigma, 500)
    after = [
        (correct(image, dx) if axis else correct(image.T, 0, dx)).counts
        for image in (burning, clear)
    ]
    assert np.nansum(after[0] - after[1]) == pytest.approx(np.nansum(burning - clear), rel=0.04)


@pytest.mark.parametrize("dtype", [np.int64, np.uint64])
def test_64_bit_integers_neither_wrap_nor_lose_digits_at_whole_shifts(dtype):
    top = np.iinfo(dtype).max
    image = np.full((4, 60), top // 2, dtype)
    image[:, 30:] = top - np.arange(30, dtype=dtype)
    assert np.array_equal(correct(image, 1).counts[:, :-1], image[:, 1:])
    for mode in ("on", "off"):
        assert correct(image, 0.5, hot_spots=mode).counts[:, 31:].min() > 0.9 * top


@pytest.mark.parametrize("dy", [0.4, -1.5, 1, [[0.3, 0.2], [0.4, 0]]])
def test_nothing_crosses_the_boundary_of_a_scan(dy):
    image = scene()
    image[33, 40:44] = np.nan
    other = image.copy()
    other[10:20] += 100
    other[19, 60] += 900
    first, second = (
        apply(values, 0.3, dy, rows_per_scan=10, hot_spots="off") for values in (image, other)
    )
    changed = np.nan_to_num(np.abs(first.counts - second.counts)).max(axis=1) > 1e-9
    assert np.flatnonzero(changed).tolist() == [*range(10, 20)]
    dx, dy = (Surface(np.array(d, float, ndmin=2), SHAPE) for d in (0.3, dy))
    assert np.array_equal(shift_flags(np.isfinite(image), dx, dy, 10), first.valid)


def test_each_scan_is_shifted_as_an_image_of_its_own():
    image = scene(shape=(100, 120))
    image[40:80] += 30
    image[60, 60] += 500
    result = apply(image, 0, 0.6, rows_per_scan=40)
    for rows in (slice(0, 40), slice(40, 80), slice(80, 100)):
        assert np.abs(result.counts[rows] - correct(image[rows], 0, 0.6).counts).max() < 0.5
    assert (result.fires, result.edge_pixels, result.reversible) == (1, 360, True)


def test_lost_blocks_and_thin_masked_lines_do_not_disturb_their_neighbours():
    shape = (160, 240)
    image, truth = scene(0.4, -1.3, shape), scene(shape=shape)
    lost = np.random.default_rng(0).random((20, 6)) < 0.25
    image[np.kron(lost, np.ones((8, 40), bool))] = np.nan
    image[20::50], image[:, 20::50] = np.nan, np.nan
    image[np.arange(160), np.arange(160) + 30] = np.nan
    result = correct(image, 0.4, -1.3)
    errors = np.abs(result.counts - truth)[3:-3, 3:-3]
    assert np.nanmax(errors) < 0.2 * truth.std()
    assert np.sqrt(np.nanmean(errors**2)) < 0.02 * truth.std()
    assert result.reversible


def noisy_camera(pattern):
    """Sixteen bits, with noise far above 1/1023 of the range and unequal odd and even rows."""
    noise = np.random.default_rng(0).normal(0, 300, (200, 300))
    rows = np.resize([pattern, -pattern], 200)[:, np.newaxis]
    return np.rint(30000 + 8000 * Waves(1).image(noise.shape) + noise + rows).astype(np.uint16)


def test_the_round_trip_allows_for_noise_but_not_for_lost_detail():
    field = [[5.3, 1.8], [0.7, 0]], [[-2.6, 1.9], [1.7, 0]]
    faint, strong = (apply(noisy_camera(pattern), *field) for pattern in (200, 3000))
    assert (faint.reversible, strong.reversible) == (True, False)
    assert faint.roundtrip_tolerance == pytest.approx(600, rel=0.15)


def test_a_chequered_pattern_is_not_taken_for_noise():
    image = np.rint(scene() + 10 * (np.indices(scene().shape).sum(axis=0) % 2)).astype(np.uint16)
    assert not correct(image, 0.5).reversible


def test_a_raised_limit_gets_the_strict_tolerance():
    noise = np.random.default_rng(0).integers(0, 1023, (100, 240), dtype=np.uint16)
    usual, strict = (correct(noise, 0.5, min_roundtrip=share) for share in (0.8, 0.85))
    assert usual.reversible and usual.roundtrip_within > 0.85
    assert (strict.reversible, strict.roundtrip_tolerance) == (False, 1)


def test_the_round_trip_states_its_tolerance_and_what_it_left_out():
    image = np.rint(scene()).astype(np.uint16)
    plain = correct(image, 0.3)
    assert (plain.roundtrip_tolerance, plain.roundtrip_excluded) == (1, 64 * 18)
    image[30, 60] += 400
    assert 13 <= correct(image, 0.3).roundtrip_excluded - 64 * 18 <= 15

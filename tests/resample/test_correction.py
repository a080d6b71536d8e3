import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goesreg
from benchmarks.truth import Waves, fire
from goesreg.synthetic import Scene

LENGTH = 160
COLUMNS = np.arange(LENGTH)
CENTRES = 80 + np.linspace(0, 1, 10, endpoint=False)
SHIFTS = [0.5, -1.1706, 0.25, -0.4, 2.8]


def background(dx=0.0):
    return 300 + 0.3 * (COLUMNS + dx) + 25 * np.sin((COLUMNS + dx) / 11)


def as_counts(lines):
    return np.rint(lines).clip(0, 1023).astype(np.uint16)


@pytest.mark.parametrize("dx", [0, 1, -3])
def test_whole_shifts_change_no_count(dx):
    counts = Scene((128, 192)).counts(2)
    assert counts.max() == 1023
    result = goesreg.correct(counts, dx)
    assert np.array_equal(result.counts[:, 3:-3], np.roll(counts, -dx, axis=1)[:, 3:-3])
    assert (result.roundtrip_max, result.clamped, result.counts.dtype) == (0, 0, np.uint16)


@pytest.mark.parametrize("dx", SHIFTS)
@pytest.mark.parametrize("sigma", [0.6, 0.7, 0.85, 1.0, 1.3, 1.7, 2.5])
def test_gaussian_fires_are_moved_to_four_counts(sigma, dx):
    lines = [background() + fire(LENGTH, c, sigma, 350) for c in CENTRES]
    truth = [background(dx) + fire(LENGTH, c - dx, sigma, 350) for c in CENTRES]
    error = goesreg.correct(as_counts(lines), dx).counts - np.array(truth)
    assert np.abs(error[:, 10:-10]).max() <= 4


@pytest.mark.parametrize("dx", SHIFTS)
@pytest.mark.parametrize("height", [15, 30, 70, 350, 650])
@pytest.mark.parametrize("sigma", [0.05, 0.3, 0.45, 0.6, 1.0])
def test_any_fire_keeps_its_sum_and_place_and_does_not_ring(sigma, height, dx):
    level = 300
    lines = as_counts([level + fire(LENGTH, c, sigma, height) for c in CENTRES])
    before, after = lines - float(level), goesreg.correct(lines, dx).counts - float(level)
    for was, now, centre in zip(before, after, CENTRES, strict=True):
        far = np.abs(COLUMNS - (centre - dx)) > max(3.5, 4.5 * sigma)
        assert np.abs(now[far]).max() <= 2
        assert now.min() >= -2
        assert now.sum() == pytest.approx(was.sum(), rel=0.02)
        moved_by = was @ COLUMNS / was.sum() - now @ COLUMNS / now.sum()
        assert moved_by == pytest.approx(dx, abs=0.1)


@pytest.mark.parametrize("dx", SHIFTS)
@pytest.mark.parametrize("shape", [[20], [70], [600], [300, 300], [90, 400, 20], [400, 0, 0, 250]])
def test_fires_of_other_shapes_do_not_ring_on_a_varying_background(shape, dx):
    line = background()
    line[80 : 80 + len(shape)] += shape
    excess = goesreg.correct(as_counts(line), dx).counts - background(dx)
    far = (COLUMNS + dx < 77) | (COLUMNS + dx > 82 + len(shape))
    assert np.abs(excess[far][10:-10]).max() <= 2


def test_plain_fftr_does_ring():
    line = np.full(LENGTH, 300, np.uint16)
    line[80] = 650
    result = goesreg.correct(line, 0.5, hot_spots="off")
    assert result.counts.min() < 250
    assert result.hot_spots == 0


@pytest.mark.parametrize("mode", ["on", "saturated"])
@pytest.mark.parametrize("dx", SHIFTS)
@pytest.mark.parametrize("top", [1023, 968])
@pytest.mark.parametrize("width", [2, 3, 6, 9, 30])
def test_a_saturated_plateau_does_not_ring(width, top, dx, mode):
    line = background()
    line[60 : 60 + width] = top
    moved = goesreg.correct(as_counts(line), dx, hot_spots=mode).counts
    source = COLUMNS + dx
    far = (source < 57) | (source > 62 + width)
    assert np.abs(moved - background(dx))[far][10:-10].max() <= 3
    assert (
        np.abs(moved[(source >= 60) & (source <= 59 + width)] - float(top)) <= 1
    ).all() or width < 4


@pytest.mark.parametrize("sigma", [1.0, 2.0, 4.0])
def test_a_fire_that_saturates_does_not_ring(sigma):
    lines = [background() + fire(LENGTH, c, sigma, 3000) for c in CENTRES]
    truth = np.array([background(0.5) + fire(LENGTH, c - 0.5, sigma, 3000) for c in CENTRES])
    error = goesreg.correct(as_counts(lines), 0.5).counts - truth
    far = np.abs(COLUMNS - 80) > 1.7 * sigma + 4
    assert np.abs(error[:, far][:, 10:-10]).max() <= 3


def test_fires_are_kept_along_columns_and_counted_once():
    image = 300 + np.outer(fire(90, 30.2, 0.7, 1), fire(LENGTH, 80.4, 0.7, 350))
    image[60, 20] += 300
    result = goesreg.correct(as_counts(image), 0.5, -0.5)
    assert result.hot_spots == 2
    assert result.counts.min() >= 297
    assert (result.counts - 300.0).sum() == pytest.approx((image - 300).sum(), rel=0.02)


@pytest.mark.parametrize("length", [20, 40, LENGTH, 700])
@pytest.mark.parametrize("dx", [0.5, -0.5])
def test_a_fire_does_not_ring_wherever_it_is_on_the_line(length, dx):
    lines = 300 + 600 * np.eye(length, dtype=np.uint16)
    excess = goesreg.correct(lines, dx).counts - 300.0
    distance = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    assert np.abs(excess[distance > 3]).max() <= 2


@pytest.mark.parametrize("dx", [0.5, -1.1706])
@pytest.mark.parametrize("mode", ["on", "off"])
def test_a_real_image_returns_within_one_count(goes8, dx, mode):
    counts = goesreg.read(goes8).counts
    there = goesreg.correct(counts, dx, hot_spots=mode)
    back = goesreg.correct(there.counts, -dx, hot_spots=mode).counts
    assert np.abs(back - counts.astype(int))[:, 10:-10].max() <= 1
    assert (there.roundtrip_max, there.roundtrip_within, there.reversible) == (1, 1, True)
    assert abs(there.counts.mean() - counts.mean()) < 0.05


def test_the_round_trip_fails_where_detail_is_lost():
    stripes = np.resize(np.array([400, 440], np.uint16), (8, 200))
    result = goesreg.correct(stripes, 0.5)
    assert result.reversible is False
    assert result.roundtrip_max > 10


def test_the_round_trip_figures_are_those_of_shifting_back():
    counts = np.random.default_rng(0).integers(400, 600, (20, 120)).astype(np.int16)
    there = goesreg.correct(counts, 0.5, hot_spots="off")
    back = goesreg.correct(there.counts, -0.5, hot_spots="off").counts
    errors = np.abs(back - counts)[:, 9:-9]
    assert (there.roundtrip_max, there.roundtrip_checked) == (errors.max(), errors.size)
    assert there.roundtrip_within == pytest.approx((errors <= 1).mean())


def test_a_line_too_short_to_check_claims_nothing():
    result = goesreg.correct(np.arange(12), 0.5)
    assert (result.roundtrip_within, result.reversible) == (None, None)


def test_clamping_is_counted():
    counts = np.full((4, 100), 3, np.uint16)
    counts[:, 50:] = 600
    result = goesreg.correct(counts, 0.5, limits=(1, 1023), hot_spots="off")
    assert result.counts.min() == 1
    assert result.clamped == (np.rint(goesreg.shift(counts, 0.5)) < 1).sum() > 0


def test_floats_are_neither_rounded_nor_clamped():
    image = 2000 * Waves(0).image((30, 100))
    assert np.array_equal(goesreg.correct(image, 0.3).counts, goesreg.shift(image, 0.3))


@given(
    st.sampled_from([np.uint8, np.int16, np.uint16, np.int32, np.uint32, np.float32]),
    st.integers(1, 40),
    st.floats(-6, 6),
    st.floats(-6, 6),
)
def test_what_lies_under_missing_pixels_does_not_matter(dtype, size, dx, dy):
    rng = np.random.default_rng(size)
    image = rng.integers(100, 110, (size, 45)).astype(dtype)
    image[rng.random(image.shape) < 0.02] = 250
    valid = rng.random(image.shape) > 0.1
    low, high = (
        goesreg.correct(np.where(valid, image, dtype(v)), dx, dy, valid=valid) for v in (0, 255)
    )
    assert np.array_equal(low.valid, high.valid)
    assert np.array_equal(low.counts[low.valid], high.counts[high.valid])
    assert (high.counts[~high.valid] == 255).all()


@given(
    st.sampled_from([np.int8, np.uint16, np.int64, np.uint64, np.float16, np.float64]),
    st.tuples(st.integers(1, 70), st.integers(1, 70)),
    st.sampled_from([0, 0.3, 1]),
    st.floats(-80, 80),
    st.floats(-3, 3),
)
def test_a_level_image_with_spikes_stays_within_its_values(dtype, shape, lost, dx, dy):
    rng = np.random.default_rng(shape)
    image = np.full(shape, 20, dtype)
    image[rng.integers(shape[0]), rng.integers(shape[1])] = 120
    result = goesreg.correct(image, dx, dy, valid=rng.random(shape) >= lost, hot_spots="fires")
    assert result.fires <= result.hot_spots == len(result.hot_spot_pixels)
    assert (np.abs(result.counts[result.valid].astype(float) - 70) < 80).all()

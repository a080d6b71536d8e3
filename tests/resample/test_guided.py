"""Guided resampling, against the same fine scene sampled at the wanted places."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.truth import DAY, Waves, abi_radiance, abi_temperature, coarsened
from goesreg.resample import guided
from goesreg.resample.correction import correct, correct_by
from goesreg.resample.surface import Surface

FINE = (520, 720)


@cache
def texture(seed):
    """Cloud-like: a power law, with sharp edges and calm areas."""
    noise = np.fft.rfft2(np.random.default_rng(seed).normal(size=FINE))
    frequency = np.hypot(np.fft.fftfreq(FINE[0])[:, np.newaxis], np.fft.rfftfreq(FINE[1]))
    field = np.fft.irfft2(noise * (frequency + 0.004) ** -1.5)
    return np.tanh(2 * field / field.std())


def square(fine, dx=0.0, dy=0.0):
    """Square pixels whose features lie (dx, dy) further on, in quarters of a pixel."""
    return coarsened(coarsened(fine, round(-4 * dx), box=4), round(-4 * dy), axis=0, box=4)


def target(dx=0.0, dy=0.0):
    return square(400 + 60 * texture(0) + 4 * texture(1), dx, dy)


def reference():
    return square(90 + 25 * texture(0))


def rms(values):
    return np.sqrt(np.nanmean(values[6:-6, 6:-6] ** 2))


def apply(image, dx, dy, **options):
    dx, dy = (Surface(np.array(d, float, ndmin=2), image.shape) for d in (dx, dy))
    return correct_by(image, None, dx, dy, limits=None, hot_spots="on", min_roundtrip=0, **options)


@pytest.mark.parametrize(("dx", "dy"), [(0.5, 0), (0, -0.25), (-0.75, 0.5), (1.25, -1.5)])
@pytest.mark.parametrize("dtype", [np.uint16, np.float32])
@pytest.mark.parametrize("scale", [1e-12, -1e12])
def test_a_guide_in_any_units_beats_every_spline(dx, dy, dtype, scale):
    given = np.rint(target(dx, dy)).astype(dtype)
    result = correct(given, dx, dy, guide=scale * reference())
    splines = [ndimage.shift(given, (-dy, -dx), float, order, "reflect") for order in (1, 3, 5)]
    assert rms(result.counts - target()) < 0.6 * min(rms(image - target()) for image in splines)
    assert (result.resampling, result.counts.dtype) == ("guided", dtype)


def test_the_round_trip_is_that_of_the_plain_shift():
    given = np.rint(target(0.5)).astype(np.uint16)
    plain, result = correct(given, 0.5), correct(given, 0.5, guide=reference())
    assert np.array_equal(plain.returned, result.returned)
    assert (plain.roundtrip_within, plain.resampling) == (result.roundtrip_within, "fftr")


def test_counts_are_rounded_once():
    given = np.rint(target(0.5) / 8).astype(np.uint8)
    whole, exact = (
        correct(v, 0.5, hot_spots="off", guide=reference()).counts
        for v in (given, given.astype(float))
    )
    assert np.std(whole - exact) < 0.3  # 0.29 for one rounding, and up to 0.41 for two


def test_a_field_is_guided_by_its_local_shift():
    rows = len(target())
    shifts = np.linspace(-1, 1, rows) * (rows - 1) / rows
    exact = np.flatnonzero(np.abs(4 * shifts - np.rint(4 * shifts)) < 0.07)
    given = np.array([target(dx)[row] for row, dx in enumerate(shifts)])
    plain, result = (apply(given, [[0], [1]], 0, guide=g).counts for g in (None, reference()))
    errors = [np.std((image - target())[exact, 6:-6]) for image in (result, plain)]
    assert errors[0] < 0.65 * errors[1]


def test_a_whole_shift_is_exact():
    assert np.array_equal(
        correct(target(), 2, -1, guide=reference()).counts, correct(target(), 2, -1).counts
    )


@pytest.mark.parametrize("fault", [np.nan, -9999, "saturated"])
def test_the_target_stands_alone_where_the_guide_is_missing_or_saturated(fault):
    given, guide = target(0.5, 0.25), reference()
    guide[40:70, 50:90] = guide.max() if fault == "saturated" else fault
    given[90:94, 20:60] = np.nan
    plain, result = (correct(given, 0.5, 0.25, guide=g).counts for g in (None, guide))
    assert np.array_equal(result[40:70, 50:90], plain[40:70, 50:90])
    assert np.array_equal(np.isnan(result), np.isnan(given))
    assert rms(result - target()) < 0.6 * rms(plain - target())


def streaks(width):
    """Thin cirrus: slanting lines, `width` fine pixels in sigma."""
    rows, columns = np.indices(FINE)
    return np.exp(-0.5 * (((columns + rows / 7) % 120 - 60) / width) ** 2)


def share_of(pattern, change):
    return np.sum((pattern * change)[6:-6, 6:-6]) / np.sum(pattern[6:-6, 6:-6] ** 2)


# Cirrus that is both under a pixel wide and fainter than the texture looks partly like aliasing.
@pytest.mark.parametrize(
    ("width", "height", "least"), [(4, 40, 0.97), (2, 40, 0.87), (4, 8, 0.88), (2, 8, 0.72)]
)
def test_thin_cirrus_that_only_the_target_sees_is_kept(width, least, height):
    cirrus = [square(-height * streaks(width), dx) for dx in (0.5, 0)]
    kept = []
    for guide in (reference(), None):
        clear, veiled = (correct(target(0.5) + c, 0.5, guide=guide).counts for c in (0, cirrus[0]))
        assert np.sum(veiled - clear) == pytest.approx(cirrus[0].sum(), rel=0.02)
        kept.append(share_of(cirrus[1], veiled - clear))
    assert kept[0] > least * kept[1]


@pytest.mark.parametrize(
    ("width", "height", "most"), [(4, 16, 0.03), (2, 60, 0.04), (4, 4, 0.12), (2, 4, 0.3)]
)
def test_thin_cirrus_that_only_the_reference_sees_is_not_copied(width, height, most):
    cirrus = square(-height * streaks(width))
    clear, veiled = (correct(target(0.5), 0.5, guide=reference() + c).counts for c in (0, cirrus))
    assert abs(share_of(cirrus * 60 / 25, veiled - clear)) < most
    assert rms(veiled - target()) < rms(correct(target(0.5), 0.5).counts - target())


def test_an_unrelated_guide_does_no_harm():
    plain, result = (correct(target(0.5), 0.5, guide=g).counts for g in (None, square(texture(2))))
    assert rms(result - target()) < rms(plain - target())


def test_a_band_limited_image_is_hardly_changed():
    waves, shape = Waves(0, band=0.5), (100, 140)
    for guide in (waves.image(shape), Waves(1).image(shape)):
        result = correct(waves.image(shape, 0.5, 0.3), 0.5, 0.3, guide=guide).counts
        assert rms(result - waves.image(shape)) < 0.005


def test_fires_are_moved_as_without_a_guide_and_none_is_copied():
    given, guide = target(0.5), reference()
    given[60, 80] += 3000
    guide[30, 40] += 500
    guide[90:92, 120:122] += 300
    plain, result = correct(given, 0.5), correct(given, 0.5, guide=guide)
    assert result.fires == plain.fires == 1
    assert np.array_equal(result.counts[58:63, 74:86], plain.counts[58:63, 74:86])
    for around in (np.s_[28:33, 35:46], np.s_[89:93, 116:126]):
        assert np.array_equal(result.counts[around], plain.counts[around])


def test_sunlit_cloud_with_reversed_contrast_is_guided_too():
    sign = np.tanh((np.arange(FINE[1]) - 360) / 30)
    given, truth = (square(400 + 60 * sign * texture(0), dx) for dx in (0.5, 0))
    plain, result = (correct(given, 0.5, guide=g).counts for g in (None, reference()))
    for half in (np.s_[:, :88], np.s_[:, 88:]):
        assert rms((result - truth)[half]) < 0.6 * rms((plain - truth)[half])


def test_a_real_sunlit_fire_band_comes_closer_to_the_truth(data):
    given, truth = (coarsened(abi_radiance(DAY, 7), start, box=4) for start in (-2, 0))
    guide = coarsened(abi_radiance(DAY, 14), box=4)
    plain, result = (correct(given, 0.5, guide=g).counts for g in (None, guide))
    errors = [
        rms(abi_temperature(DAY, 7, v) - abi_temperature(DAY, 7, truth)) for v in (result, plain)
    ]
    assert errors[0] < 0.9 * errors[1]
    assert result.max() == plain.max()


def test_clamping_holds():
    given = np.rint(target(0.5)).clip(360, 440).astype(np.uint16)
    result = correct(given, 0.5, limits=(360, 440), hot_spots="off", guide=reference())
    assert (result.counts.min(), result.counts.max()) == (360, 440)
    assert result.clamped > 0


def test_tiles_leave_no_seam(monkeypatch):
    whole = correct(target(0.5, 0.25), 0.5, 0.25, guide=reference()).counts
    monkeypatch.setattr(guided, "_TILE", (40, 60))
    tiled = correct(target(0.5, 0.25), 0.5, 0.25, guide=reference()).counts
    assert np.abs(whole - tiled).max() < 0.05


def test_a_guide_carries_nothing_across_a_scan():
    given = target(0, 0.5)
    other = given.copy()
    other[16:32] = other[16:32, ::-1]
    first, second = (
        correct_by(
            *(image, None, Surface.constant(0, image.shape), Surface.constant(0.5, image.shape)),
            limits=(0, 1023),
            hot_spots="off",
            min_roundtrip=0,
            guide=reference(),
            rows_per_scan=16,
        ).counts
        for image in (given, other)
    )
    assert np.flatnonzero((first != second).any(axis=1)).tolist() == [*range(16, 32)]


def test_guiding_matters_only_for_aliased_lines_and_large_fractions():
    assert correct(target(0.5), 0.5).guiding_matters
    assert not correct(target(), 1.05).guiding_matters
    assert not correct(Waves(0).image((100, 140)), 0.5).guiding_matters


def test_a_guide_of_another_shape_is_refused():
    with pytest.raises(ValueError, match="guide has shape"):
        correct(target(), 0.5, guide=reference()[1:])


@given(
    st.sampled_from([np.uint8, np.int64, np.float16, np.float32]),
    st.tuples(st.integers(1, 40), st.integers(1, 40)),
    st.sampled_from([0, 0.3, 1]),
    st.floats(-50, 50),
    st.floats(-3, 3),
)
def test_any_shape_and_mask_gives_bounded_values(dtype, shape, lost, dx, dy):
    rng = np.random.default_rng(shape)
    image, valid = rng.integers(100, 120, shape).astype(dtype), rng.random(shape) >= lost
    guide = np.where(rng.random(shape) < lost / 2, np.nan, rng.normal(size=shape) ** 5)
    result = correct(image, dx, dy, valid=valid, guide=guide)
    assert np.array_equal(result.valid, correct(image, dx, dy, valid=valid).valid)
    assert (np.abs(result.counts[result.valid].astype(float) - 110) < 40).all()

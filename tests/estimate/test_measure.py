import numpy as np
import pytest

import goesreg
from benchmarks import truth
from benchmarks.truth import Waves, abi_radiance, coarsened
from goesreg.errors import ReasonCode
from goesreg.estimate.minimise import newton_minimum
from goesreg.synthetic import SHIFTS, Scene

SHAPE = (128, 160)


def noisy(image, rng, level):
    return image + level * rng.normal(size=image.shape)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("band", [2, 3, 6])
def test_the_synthetic_scene_is_measured_to_a_hundredth(band, seed):
    scene = Scene((256, 384), seed)
    found = goesreg.estimate_shift(scene.counts(4), scene.counts(band, SHIFTS[band]))
    assert found.reliable
    assert (found.dx, found.dy) == pytest.approx((SHIFTS[band], 0), abs=0.01)
    assert found.correlation_after > found.correlation_before


@pytest.mark.parametrize("method", ["local", "gii4c"])
@pytest.mark.parametrize(("dx", "dy"), [(0, 0), (0.5, -0.5), (4.95, -4.9), (-5, 5), (-2.3, 0.26)])
def test_shifts_up_to_the_limit_are_found_on_both_axes(method, dx, dy):
    waves = Waves(1)
    found = goesreg.estimate_shift(waves.image(SHAPE), waves.image(SHAPE, dx, dy), method)
    assert (found.method, found.reliable, found.reason) == (method, True, None)
    assert (found.dx, found.dy) == pytest.approx((dx, dy), abs=0.004)


@pytest.mark.parametrize("band", [0.1, 0.8])
@pytest.mark.parametrize(("dx", "dy"), [(5.2, 0), (0, -5.6), (7, 7), (12, 0), (-40, 3)])
def test_a_shift_beyond_the_limit_is_refused_without_a_figure(band, dx, dy):
    waves = Waves(2, band)
    found = goesreg.estimate_shift(waves.image(SHAPE), waves.image(SHAPE, dx, dy))
    assert (found.reliable, found.dx) == (False, None)
    assert "--max-shift" in found.reason


def test_the_limit_can_be_raised_and_large_images_are_tiled():
    waves, shape = Waves(3), (700, 900)
    pair = waves.image(shape), waves.image(shape, 23.4, -11.2)
    one, two = (goesreg.estimate_shift(*pair, max_shift=30, threads=n) for n in (1, 2))
    assert (one.dx, one.dy) == pytest.approx((23.4, -11.2), abs=0.002)
    assert one == two


@pytest.mark.parametrize("axis", [1, 0])
def test_imager_like_truth(data, axis):
    def error(scene, target, reference, start):
        pair = (
            coarsened(abi_radiance(scene, b)[-700:, -1200:], k, axis)
            for b, k in ((reference, 0), (target, start))
        )
        found = goesreg.estimate_shift(*pair)
        assert found.reliable
        return (found.dy, found.dx)[axis] + start / 4

    errors = np.array([[error(*pair, start) for start in range(4)] for pair in truth.PAIRS])
    assert np.sqrt(np.mean(errors**2)) <= 0.02
    assert np.abs(errors).max() <= 0.04
    assert np.abs(errors.mean(axis=0) - errors.mean()).max() <= 0.005


def test_sunlight_does_not_pass_for_a_shift(data):
    found = goesreg.estimate_shift(*(abi_radiance(truth.DAY, band) for band in (14, 7)))
    assert max(abs(found.dx), abs(found.dy)) < 0.05


@pytest.mark.parametrize(("band", "level"), [(0.6, 0.02), (0.3, 0.08)])
def test_the_truth_lies_within_two_sigma(band, level):
    rng, within = np.random.default_rng(0), []
    for seed in range(80):
        waves, (dx, dy) = Waves(seed, band), rng.uniform(-2, 2, 2)
        pair = (noisy(waves.image(SHAPE, *shift), rng, level) for shift in ((0, 0), (dx, dy)))
        found = goesreg.estimate_shift(*pair)
        within.append(
            (abs(found.dx - dx) < 2 * found.dx_sigma, abs(found.dy - dy) < 2 * found.dy_sigma)
        )
    assert all(0.85 <= share <= 0.99 for share in np.mean(within, axis=0))


def test_the_sigma_of_small_real_crops_covers_their_errors(data):
    rng, scores = np.random.default_rng(1), []
    for scene, target, reference in truth.PAIRS[:6]:
        pair = [coarsened(abi_radiance(scene, b), k) for b, k in ((reference, 0), (target, -1))]
        for top, left in rng.integers(0, (476, 49), (20, 2)):
            found = goesreg.estimate_shift(*(i[top : top + 24, left : left + 70] for i in pair))
            scores += [abs(found.dx - 0.25) / found.dx_sigma] if found.reliable else []
    assert len(scores) >= 80
    assert np.mean(np.less(scores, 2)) >= 0.9
    assert max(scores) < 4.5


@pytest.mark.parametrize("method", ["local", "gii4c"])
def test_a_pair_that_determines_no_shift_is_refused(method):
    rng, scene = np.random.default_rng(0), Waves(0).image(SHAPE)
    rows, columns = np.indices(SHAPE)
    unmatched = ReasonCode.NO_MATCH, ReasonCode.AMBIGUOUS_MATCH
    cases = [
        ((scene, np.full(SHAPE, 7.0)), [ReasonCode.NO_CONTRAST]),
        ((np.full(SHAPE, np.nan), scene), [ReasonCode.TOO_FEW_PIXELS]),
        ([(columns - d + 0.3 * rows) / 100 for d in (0, 1.3)], [ReasonCode.NO_CONTRAST]),
        ((scene[:12, :12], scene[:12, :12]), [ReasonCode.TOO_SMALL]),
        ((scene, rng.normal(size=SHAPE)), [ReasonCode.NO_MATCH]),
        ([np.sin(np.pi / 2 * (columns - d)) + np.sin(rows / 3) for d in (0, 0.3)], unmatched),
        ([Waves(0).image((1, 400), d)[0][rows + columns] for d in (0, 0.3)], unmatched),
    ]
    for pair, codes in cases:
        found = goesreg.estimate_shift(*pair, method)
        assert not found.reliable
        assert found.reason_code in codes, found.reason


def test_noise_and_unrelated_scenes_never_pass():
    rng = np.random.default_rng(0)
    for seed in range(60):
        shape, band = [(48, 48), (64, 96), SHAPE][seed % 3], [0.1, 0.3, 0.6, 0.9][seed % 4]
        unrelated = (Waves(seed + n, band).image(shape) for n in (0, 1000))
        assert not goesreg.estimate_shift(*unrelated).reliable
        assert not goesreg.estimate_shift(*rng.normal(size=(2, *shape))).reliable


@pytest.mark.parametrize("dx", [1.4, -1.6])
def test_a_repeat_is_seen_when_it_lies_between_whole_pixels(dx):
    for period in np.linspace(7, 12, 21):
        pair = (
            np.tile(np.cos(2 * np.pi / period * (np.arange(240) - d)), (64, 1)) for d in (0, dx)
        )
        found = goesreg.estimate_shift(*pair)
        assert not found.reliable or found.dx == pytest.approx(dx, abs=0.01)


def test_unrelated_real_scenes_are_refused(data):
    assert not goesreg.estimate_shift(
        abi_radiance(truth.DAY, 14), abi_radiance(truth.NIGHT, 14)
    ).reliable


@pytest.mark.parametrize("stripes", [0, 1])
def test_a_scene_without_detail_down_its_columns_still_gives_dx(stripes):
    lines = stripes * np.sin(np.arange(64) / 3)[:, np.newaxis]
    reference, target = (Waves(0).image((1, 600), dx) + lines for dx in (0, 0.37))
    found = goesreg.estimate_shift(reference, target)
    assert (found.reliable, found.dy) == (True, None)
    assert found.dx == pytest.approx(0.37, abs=0.005)


@pytest.mark.parametrize("seed", range(5))
def test_few_edge_directions_do_not_mix_up_the_axes(seed):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices(SHAPE)
    waves = np.column_stack([rng.uniform(-0.8, 0.8, (3, 2)), rng.uniform(0, 6, 3)])
    reference, target = (
        sum(np.cos(a * (columns - dx) + b * (rows - dy) + phase) for a, b, phase in waves)
        for dx, dy in ((0, 0), (-1.1706, 0.3))
    )
    found = goesreg.estimate_shift(reference, target)
    assert (found.dx, found.dy) == pytest.approx((-1.1706, 0.3), abs=0.01)


def test_a_mostly_flat_scene_is_measured_on_what_it_has():
    rng, (rows, columns) = np.random.default_rng(0), np.indices((200, 300))
    blobs = rng.uniform((20, 20, 3), (180, 280, 6), (6, 3))
    reference, target = (
        sum(np.exp(-((rows - r) ** 2 + (columns - dx - c) ** 2) / (2 * s**2)) for r, c, s in blobs)
        for dx in (0, 0.3)
    )
    assert goesreg.estimate_shift(reference, target).dx == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize("axis", [0, 1])
def test_real_channels_whose_shift_varies_are_refused(data, axis):
    reference = coarsened(abi_radiance(truth.NIGHT, 14), axis=axis)
    pieces = [coarsened(abi_radiance(truth.NIGHT, 7), start, axis) for start in (-4, 0, 4)]
    third = np.indices(reference.shape)[1 - axis] * 3 // reference.shape[1 - axis]
    assert "--field" in goesreg.estimate_shift(reference, np.choose(third, pieces)).reason


def test_fine_detail_overrules_sunlit_regions_that_seem_to_disagree(data):
    reference, target = (coarsened(abi_radiance(truth.DAY, b), k, 0) for b, k in ((14, 0), (7, 1)))
    found = goesreg.estimate_shift(reference[:, 166:], target[:, 166:])
    assert found.reliable
    assert (found.dx, found.dy) == pytest.approx((0, -0.25), abs=0.03)


@pytest.mark.parametrize("seed", [34, 41, 89, 146])
def test_rounding_without_noise_does_not_pull_to_a_whole_pixel(seed):
    rng, (rows, columns) = np.random.default_rng(seed), np.indices((160, 240))
    blobs = rng.uniform((0, 0, 2, 60), (160, 240, 6, 180), (8, 4))
    for dx in (0.1, 0.15, 0.23):
        reference, target = (
            np.rint(
                sum(
                    height * np.exp(-((rows - r) ** 2 + (columns - d - c) ** 2) / (2 * s**2))
                    for r, c, s, height in blobs
                )
            )
            for d in (0, dx)
        )
        assert goesreg.estimate_shift(reference, target).dx == pytest.approx(dx, abs=0.015)


def test_the_descent_settles_in_a_narrow_minimum():
    def costs(shift):
        return np.log(1e-3 + shift[:, np.newaxis] ** 2) * np.ones(9)

    found = newton_minimum(costs, np.array([0.12]))
    assert found.shift == pytest.approx(0, abs=0.005)
    assert np.isfinite(found.sigma)


@pytest.mark.parametrize("options", [{"method": "best"}, {"max_shift": 0}, {"threads": 0}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        goesreg.estimate_shift(np.ones(SHAPE), np.ones(SHAPE), **options)

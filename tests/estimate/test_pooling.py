"""One shift from many scenes."""

import re
import tracemalloc

import numpy as np
import pytest

import goesreg
from benchmarks.truth import Waves
from goesreg.estimate import pooling
from goesreg.estimate.pooling import Pool, measure_pool
from goesreg.estimate.tiles import Image

TINY = (14, 32)


def stacks(dx, dy=0.0, count=40):
    scenes = [Waves(seed, count=60) for seed in range(count)]
    return [np.stack([s.image(TINY, *shift) for s in scenes]) for shift in ((0, 0), (dx, dy))]


@pytest.mark.parametrize("method", ["local", "gii4c"])
@pytest.mark.parametrize(("dx", "dy"), [(0.3, 0), (-2.4, 0.7)])
def test_a_stack_of_tiny_images(method, dx, dy):
    found = goesreg.estimate_shift(*stacks(dx, dy), method)
    assert found.reliable
    assert (found.dx, found.dy) == pytest.approx((dx, dy), abs=0.02)


def test_one_tiny_image_is_refused_with_a_pointer_to_the_survey():
    reference, target = stacks(0.3, count=1)
    assert "goesreg survey" in goesreg.estimate_shift(reference[0], target[0]).reason
    assert "too few" in goesreg.estimate_shift(reference, target).reason


def garbage(scenes):
    return np.random.default_rng(0).uniform(-9, 9, scenes.shape)


SPOILT = {
    "blank": lambda scenes: scenes * np.nan,
    "constant": lambda scenes: scenes * 0,
    "garbled": garbage,
    "a garbled half": lambda s: np.where(np.arange(TINY[0])[:, np.newaxis] > 6, garbage(s), s),
    "a fill value": lambda scenes: 1e30 * (garbage(scenes) > 0),
}


@pytest.mark.parametrize("fault", SPOILT)
def test_faulty_scenes_do_no_harm_even_in_both_channels(fault):
    pair = stacks(0.3)
    for stack in pair[::-1]:
        stack[::4] = SPOILT[fault](stack[::4])
        assert goesreg.estimate_shift(*pair).dx == pytest.approx(0.3, abs=0.01)


def test_scenes_of_several_shapes_are_read_once():
    shapes = [TINY, (30, 20), (100, 210), (400, 400)] * 2
    pairs = (
        [Image(Waves(seed).image(shape, *shift)) for shift in ((0, 0), (0.3, -1.2))]
        for seed, shape in enumerate(shapes)
    )
    found = measure_pool(pairs, "local", 5)
    assert (found.dx, found.dy) == pytest.approx((0.3, -1.2), abs=0.005)


def test_a_pool_does_not_grow_with_its_scenes(monkeypatch):
    monkeypatch.setattr(pooling, "MOST_PIXELS", 10_000)
    pool, pairs, sizes = Pool("local", 5), list(zip(*stacks(0.3), strict=True)), []
    tracemalloc.start()
    for _ in range(5):
        assert all(pool.add(*map(Image, pair)) for pair in pairs)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] < 2 * sizes[0]
    assert pool.measure().dx == pytest.approx(0.3, abs=0.02)


def test_a_pool_that_determines_no_shift_is_refused():
    reference, target = stacks(0.3)
    assert "too few features" in goesreg.estimate_shift(reference, target[::-1]).reason
    assert re.search(r"dx = (7\.9|8|8\.1) ", goesreg.estimate_shift(*stacks(8)).reason)
    assert not Pool("local", 5).add(Image(reference[0]), Image(target[0] * np.nan))
    assert not measure_pool([], "local", 5).reliable
    with pytest.raises(ValueError, match="differ in shape"):
        goesreg.estimate_shift(reference, target[1:])

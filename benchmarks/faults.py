"""Faults to put in an image. Each is the same at every call, so two channels can share it."""

import numpy as np

THIRDS = {
    name: (axis, part)
    for axis, names in enumerate((("top", "middle", "bottom"), ("left", "centre", "right")))
    for part, name in enumerate(names)
}


def without(third, image):
    axis, part = THIRDS[third]
    return np.where(np.indices(image.shape)[axis] * 3 // image.shape[axis] == part, np.nan, image)


def _rng():
    return np.random.default_rng(0)


def _with(image, where, values):
    image = image.copy()
    image[where] = values
    return image


def _some_lines(image):
    return _rng().choice(len(image), len(image) // 20, replace=False)


def _fires(image):
    where = tuple(_rng().integers(0, image.shape, (20, 2)).T)
    return _with(image, where, image[where] + 20 * image.std())


def _saturated(image):
    top = min(120, len(image) - 60)
    return _with(image, np.s_[top : top + 40, 40:70], image.max())


def _by_line(image, pattern):
    return np.resize(pattern, (len(image), 1))


def _wave(image):
    rows, columns = np.indices(image.shape)
    return np.sin(1.3 * columns + 0.9 * rows)


FAULTS = {
    "a garbled line": lambda i: _with(i, 100, _rng().uniform(0, 3 * i.max(), i.shape[1])),
    "5 % of lines dropped at random": lambda i: _with(i, _some_lines(i), np.nan),
    "every twentieth line dropped": lambda i: _with(i, np.s_[::20], np.nan),
    "5 % of lines zeroed": lambda i: _with(i, _some_lines(i), 0),
    "5 % of pixels missing": lambda i: _with(i, _rng().random(i.shape) < 0.05, np.nan),
    "twenty fires": _fires,
    "a saturated patch": _saturated,
    "reversed contrast": lambda i: -i,
    "another gain and offset": lambda i: 3e-6 * i + 40,
    "detectors that differ in offset": lambda i: i + i.std() * _by_line(i, [0.2, -0.2, 0.1, 0]),
    "detectors that differ in gain": lambda i: i * _by_line(i, [1.05, 0.95]),
    "interference": lambda i: i + 0.05 * i.std() * _wave(i),
    "striped columns": lambda i: i + 0.1 * i.std() * _rng().normal(size=i.shape[1]),
}

"""Apply a 2-D field to a full disk in a process of its own, so that its memory can be measured."""

import sys

import numpy as np

from goesreg.resample.correction import correct_by
from goesreg.resample.surface import Surface

# dx runs from -1 to +1 px across the image, with a slight rotation.
DX, DY = np.array([[0.0, 1.0], [0.3, 0.0]]), np.array([[0.2, -0.55]])


def apply_field(image):
    """Do what `register --field` does once it has the field, the round trip included."""
    dx, dy = Surface(DX, image.shape), Surface(DY, image.shape)
    return correct_by(image, None, dx, dy, limits=None, hot_spots="on", min_roundtrip=0.8).counts


if __name__ == "__main__":
    apply_field(np.load(sys.argv[1]))

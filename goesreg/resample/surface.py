"""A shift along one axis as a polynomial of position in the image."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from goesreg.arrays import Array


def unit_coordinate(position: Array, length: int) -> Array:
    """Map pixel positions to -1 at the image's first edge and +1 at its last."""
    return (2 * np.asarray(position, dtype=float) + 1) / length - 1


@dataclass(frozen=True, eq=False)
class Surface:
    """The sum of `coefficients[i, j] * v**i * u**j` pixels, `v` down the image and `u` across.

    A positive shift takes each output pixel from further on in the input.
    """

    coefficients: Array
    shape: tuple[int, ...]

    @classmethod
    def constant(cls, value: float, shape: tuple[int, ...]) -> "Surface":
        """Return a shift of `value` pixels all over an image."""
        return cls(np.array([[value]], dtype=float), shape)

    @property
    def is_constant(self) -> bool:
        return self.coefficients.size == 1

    @property
    def centre(self) -> float:
        """The shift at the image's centre, in pixels."""
        return float(self.coefficients[0, 0])

    @property
    def is_zero(self) -> bool:
        return self.is_constant and self.centre == 0

    @property
    def largest(self) -> float:
        """The greatest size of the shift anywhere in the image."""
        return abs(self.centre) if self.is_constant else float(np.abs(self.at(*self.nodes())).max())

    def transposed(self) -> "Surface":
        """Return the same shift for the transposed image."""
        return Surface(self.coefficients.T, self.shape[::-1])

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the shift, in pixels, at positions in pixels."""
        down, across = np.broadcast_arrays(
            unit_coordinate(rows, self.shape[0]), unit_coordinate(columns, self.shape[1])
        )
        return polynomial.polyval2d(down, across, self.coefficients)

    def on_grid(self, rows: Array, columns: Array) -> Array:
        """Return the shift at each combination of a row and a column."""
        down, across = unit_coordinate(rows, self.shape[0]), unit_coordinate(columns, self.shape[1])
        return polynomial.polygrid2d(down, across, self.coefficients)

    def on_block(self, rows: slice, columns: slice = slice(None)) -> Array:
        """Return the shift in a block; an axis along which nothing varies has length 1."""
        if self.is_constant:
            return self.coefficients
        down = unit_coordinate(np.arange(rows.start, rows.stop), self.shape[0])
        by_power = polynomial.polyval(down, self.coefficients)[..., np.newaxis]
        if len(by_power) == 1:
            return by_power[0]
        across = unit_coordinate(np.arange(self.shape[1])[columns], self.shape[1]).astype(
            np.float32
        )
        values = np.zeros((len(down), len(across)), np.float32)
        for term in by_power[::-1].astype(np.float32):
            values *= across
            values += term
        return values

    def nodes(self) -> tuple[Array, Array]:
        """Return a grid of points dense enough to describe the surface."""
        rows, columns = np.meshgrid(*(np.linspace(0, n - 1, 17) for n in self.shape), indexing="ij")
        return rows.ravel(), columns.ravel()

    def refit(self, function: Callable[[Array, Array], Array]) -> "Surface":
        """Fit a surface to a slightly warped form of this one; flat axes stay flat."""
        rows, columns = self.nodes()
        degrees = [size + 1 if size > 1 else 0 for size in self.coefficients.shape]
        design = polynomial.polyvander2d(
            unit_coordinate(rows, self.shape[0]), unit_coordinate(columns, self.shape[1]), degrees
        )
        solution = np.linalg.lstsq(design, function(rows, columns), rcond=None)[0]
        return Surface(solution.reshape(degrees[0] + 1, degrees[1] + 1), self.shape)

    def inverse(self) -> "Surface":
        """Return the shift along rows that reverses this one."""
        if self.coefficients.shape[1] == 1:
            return Surface(-self.coefficients, self.shape)

        def back(rows: Array, columns: Array) -> Array:
            step = np.zeros_like(columns)
            for _ in range(4):
                step = -self.at(rows, columns + step)
            return step

        return self.refit(back)

    def ahead_of(self, dy: "Surface") -> "Surface":
        """Return the `dx` of a first pass whose rows a second pass will move by `dy`."""
        if len(self.coefficients) == 1 or dy.is_zero:
            return self
        return self.refit(lambda rows, columns: self.at(rows - dy.at(rows, columns), columns))

"""Robust weighted linear regression, by iteratively reweighted least squares.

With residuals r in units of their robust scale, the weights are first 1 / max(|r|, 1) (Huber), and
then max(1 - (r / 4.685)^2, 0)^2 (Tukey's biweight, at 95 % efficiency for normal errors).
"""

from dataclasses import dataclass

import numpy as np

from goesreg.arrays import Array

ROUNDS = 12  # half with each weight; more are slower, and change the fit very little
TUKEY = 4.685  # residuals beyond this many scales get no weight
MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted linear model, and how well it explains each point."""

    coefficients: Array
    fitted: Array
    left_out: Array  # each point's residual, had the fit been made without it
    scale: float  # the typical residual, in sigmas; at least 1
    weights: Array  # from 1 for a point that fits to 0 for an outlier


def robust_fit(design: Array, values: Array, sigmas: Array, ridge: Array | None = None) -> Fit:
    """Reweight toward least absolute residuals first, then by Tukey's biweight.

    `ridge` is each coefficient's penalty, as one over its expected variance.
    """
    rows, wanted = design / sigmas[:, np.newaxis], values / sigmas
    penalty = np.diag(np.zeros(design.shape[1]) if ridge is None else ridge)
    weights, scale = np.ones(len(values)), 1.0
    for round_ in range(ROUNDS + 1):
        normal = rows.T @ (rows * weights[:, np.newaxis]) + penalty * scale**2
        normal.flat[:: len(normal) + 1] += 1e-10 * normal.diagonal() + 1e-12
        coefficients = np.linalg.solve(normal, rows.T @ (weights * wanted))
        residuals = wanted - rows @ coefficients
        if round_ == ROUNDS:
            break
        sizes = np.sort(np.abs(residuals))  # np.median is slow on so few
        scale = max(MAD_TO_SIGMA * float(sizes[len(sizes) // 2] + sizes[~(len(sizes) // 2)]) / 2, 1)
        if round_ < ROUNDS // 2:
            weights = 1 / np.maximum(np.abs(residuals) / scale, 1)
        else:
            weights = np.maximum(1 - (residuals / (TUKEY * scale)) ** 2, 0) ** 2
    leverage = ((rows @ np.linalg.inv(normal)) * rows).sum(axis=1) * weights
    left_out = residuals * sigmas / np.maximum(1 - leverage, 0.02)
    return Fit(coefficients, design @ coefficients, left_out, scale, weights)

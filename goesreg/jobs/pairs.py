"""`estimate --all-pairs`: measure every pair of a scene's channels, and check their closure.

If channel k is displaced by p_k, the shift of j against i is p_j - p_i. A pair's closure is its
shift, less the one that a weighted least-squares fit of p to all other reliable pairs gives. It
needs no truth, but it cannot show an error that a channel has in all of its pairs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from goesreg.arrays import Array
from goesreg.channel import Channel
from goesreg.errors import DoubtfulError, FileError, GoesregError, ReasonCode, UsageError
from goesreg.grid import same_grid
from goesreg.jobs.monitoring import pair_label
from goesreg.jobs.outcome import Outcome, failure, notes_on
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.reference import ImageCache
from goesreg.pipeline.registration import Pipeline
from goesreg.results import Result
from goesreg.scene.files import Scene

SIGMA_FLOOR = 0.002  # pixels; chosen, so that no pair outweighs all the others


def estimate_pairs(scene: Scene, options: PipelineOptions) -> Iterator[Outcome]:
    """Measure each channel against every earlier one. The scene's reference comes first."""
    assert scene.reference is not None
    channels = [scene.reference]
    for path in scene.targets:
        try:
            channels += scene.targets_among(scene.read(path))
        except GoesregError as error:
            yield failure(path, error, scene.reference_path)
    if len(channels) > 1:
        yield from _all_pairs(channels, options)


def _all_pairs(channels: Sequence[Channel], options: PipelineOptions) -> Iterator[Outcome]:
    first, measuring = channels[0], options.measuring
    if measuring.mask is not None or measuring.window is not None:
        for other in (c for c in channels if not same_grid(first.grid, c.grid)):
            problem = "is not on the reference's grid, which --mask and --window describe"
            raise UsageError(other.path, f"{problem}; leave out those flags or --all-pairs")
    yield Outcome(notes=tuple(note for channel in channels for note in notes_on(channel)))
    images: ImageCache = {}
    pipelines = [Pipeline(channel, options, images) for channel in channels[:-1]]
    pairs = list(combinations(range(len(channels)), 2))
    outcomes, scales = zip(*(_measure(pipelines[i], channels[j]) for i, j in pairs), strict=True)
    results = [outcome.record for outcome in outcomes if isinstance(outcome.record, Result)]
    # Closures are found in the first reference's pixels, whose pairs come first.
    units = np.array([scales[target - 1] for _, target in pairs])
    shifts, sigmas = np.stack([_shift_and_sigma(result) for result in results], axis=1) * units
    closures = np.column_stack([closure(pairs, shifts[:, n], sigmas[:, n]) for n in range(2)])
    for outcome, result, values in zip(outcomes, results, closures / units, strict=True):
        dx, dy = (None if np.isnan(value) else float(value) for value in values)
        yield replace(outcome, record=replace(result, closure_dx=dx, closure_dy=dy))


def _measure(pipeline: Pipeline, target: Channel) -> tuple[Outcome, Array]:
    """Return a pair's outcome, and the (x, y) size of the target's pixel in the reference's."""
    assert pipeline.reference is not None
    reference = pipeline.reference.channel
    try:
        done = pipeline.estimate(target)
    except FileError as error:
        failed = failure(target.path, error, reference.path)
        assert isinstance(failed.record, Result)
        record = replace(failed.record, name=target.name, reference_name=reference.name)
        return replace(failed, record=record), np.full(2, np.nan)
    result, relation = done.result, done.shift.relation
    pair = pair_label(result)
    doubt = DoubtfulError(pair, result.reason).with_code(result.reason_code or ReasonCode.UNCERTAIN)
    notes = tuple(f"{pair}: {note}" for note in done.notes)
    scale = (relation.columns.scale, relation.rows.scale) if relation else (np.nan, np.nan)
    return Outcome(result, notes, None if result.reliable else doubt), np.array(scale)


def _shift_and_sigma(result: Result) -> Array:
    if not result.reliable:
        return np.full((2, 2), np.nan)
    values = np.array([[result.dx, result.dy], [result.dx_sigma, result.dy_sigma]], float)
    values[0, 1] += result.row_offset or 0
    return values


def closure(pairs: Sequence[tuple[int, int]], shifts: Array, sigmas: Array) -> Array:
    """Return each pair's shift, less the one that the other pairs imply; NaN if they imply none.

    A pair is (reference, target), and its shift is NaN if it is doubtful.

    >>> closure([(0, 1), (0, 2), (1, 2), (0, 3)], np.array([1, 3, 2.5, 4]), np.ones(4))
    array([ 0.5, -0.5,  0.5,  nan])
    """
    references, targets = np.transpose(pairs)
    positions = np.eye(targets.max() + 1)
    design = positions[targets] - positions[references]
    weights, closures = 1 / np.hypot(sigmas, SIGMA_FLOOR), np.full(len(pairs), np.nan)
    usable = np.isfinite(shifts * weights)
    for pair in np.flatnonzero(np.isfinite(shifts)):
        others = usable & (np.arange(len(pairs)) != pair)
        rows = design[others] * weights[others, np.newaxis]
        # The combination of the other pairs that leads from this reference to this target.
        path = np.linalg.lstsq(rows.T, design[pair], rcond=1e-9)[0]
        if np.allclose(path @ rows, design[pair], atol=1e-6):
            closures[pair] = shifts[pair] - path @ (shifts * weights)[others]
    return closures

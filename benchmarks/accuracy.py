"""The estimators' errors on pairs with a known shift: python -m benchmarks.accuracy [PART ...]"""

import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import partial

import numpy as np

import goesreg
from benchmarks import truth
from benchmarks.faults import FAULTS, THIRDS, without
from benchmarks.peers import MISSING, PEERS
from benchmarks.samplings import WRONG, samplings
from benchmarks.timing import Goals, print_table
from goesreg.calibration import imager_calibration
from goesreg.synthetic import SATELLITE, Scene

STARTS = range(truth.STEP)
ON_EARTH = (slice(-700, None), slice(-1200, None))  # the peers cannot take missing pixels
NOISE_KELVIN = 0.2
SCENE_NAMES = {truth.DAY: "day", truth.NIGHT: "night", truth.CONUS: "night, CONUS"}
MICRONS = {7: 3.9, 9: 6.9, 14: 11.2, 16: 13.3}
LOCAL, GII4C = "goesreg local", "goesreg gii4c"


@dataclass
class Case:
    pair: str
    radiance: list
    kelvin: list
    axis: int
    shift: float


def abi_cases(axis, sample=truth.coarsened, step=truth.STEP, starts=STARTS, noise=0.0):
    rng = np.random.default_rng(0)
    for scene, target, reference in truth.PAIRS:
        name = f"{MICRONS[target]} against {MICRONS[reference]} µm, {SCENE_NAMES[scene]}"
        for start in starts:
            radiance, kelvin = [], []
            for band, offset in ((reference, 0), (target, start)):
                image = sample(truth.abi_radiance(scene, band)[ON_EARTH], offset, axis)
                typical = np.median(image) * np.array([1, 1.001])
                per_kelvin = np.ptp(typical) / np.ptp(truth.abi_temperature(scene, band, typical))
                image = np.maximum(image + noise * per_kelvin * rng.normal(size=image.shape), 1e-4)
                radiance.append(image)
                kelvin.append(truth.abi_temperature(scene, band, image))
            yield Case(name, radiance, kelvin, axis, -start / step)


def analytic_cases():
    rng = np.random.default_rng(0)
    for seed in range(4):
        scene = Scene((192, 256), seed)
        for band in (2, 3, 6):
            shift, axis = rng.uniform(-1.5, 1.5), seed % 2
            moved = scene.counts(band, *((shift, 0) if axis else (0, shift)), noise=1)
            counts = [image[48:, 64:].astype(float) for image in (scene.counts(4, noise=1), moved)]
            calibrations = [imager_calibration(SATELLITE, b) for b in (4, band)]
            kelvin = [
                c.temperature(np.maximum(c.radiance(i), 1e-3))
                for c, i in zip(calibrations, counts, strict=True)
            ]
            yield Case(f"band {band}", counts, kelvin, axis, shift)


def ours(method, reference, target):
    found = goesreg.estimate_shift(reference, target, method)
    return [np.nan if value is None else value for value in (found.dy, found.dx)]


def misses(estimator, cases, values):
    return np.array([estimator(*getattr(c, values))[c.axis] - c.shift for c in cases], float)


def rms(errors):
    return float(np.sqrt(np.mean(np.nan_to_num(errors, nan=np.inf) ** 2)))


def compete(cases, tools):
    """Return each tool's errors, and each peer's best setting, chosen with hindsight."""
    errors = {
        LOCAL: misses(lambda *pair: ours("local", *pair), cases, "radiance"),
        GII4C: misses(lambda *pair: ours("gii4c", *pair), cases, "kelvin"),
    }
    chosen = {}
    for tool, settings in tools.items():
        trials = {
            f"{setting}, {values}": misses(estimator, cases, values)
            for setting, estimator in settings.items()
            for values in ("radiance", "kelvin")
        }
        chosen[tool] = min(trials, key=lambda name, trials=trials: rms(trials[name]))
        errors[tool] = trials[chosen[tool]]
    return errors, chosen


def by_pair(errors):
    return errors.reshape(-1, len(STARTS))


def peak_locking(errors):
    """Return how far the mean error at any fraction of a pixel lies from that at all of them."""
    means = by_pair(errors).mean(axis=0)
    return float(np.abs(means - means.mean()).max())


def faulty_pairs(reference, target):
    for name, spoil in FAULTS.items():
        yield name, reference, spoil(target)
        yield name, spoil(reference), spoil(target)
    for third in THIRDS:
        yield "a third missing", reference, without(third, target)


def fault_moves(axis):
    """Return how far each fault moves the estimate in each trial; a refusal is infinitely far."""
    moves = defaultdict(list)
    for scene, target, reference in truth.PAIRS:
        pair = [truth.abi_radiance(scene, band)[ON_EARTH] for band in (reference, target)]
        if axis is not None:
            pair = [truth.coarsened(image, start, axis) for start, image in enumerate(pair)]
        clean = np.array(ours("local", *pair))
        for name, *faulty in faulty_pairs(*pair):
            found = goesreg.estimate_shift(*faulty)
            measured = found.reliable and found.dy is not None
            moves[name].append(np.abs(clean - (found.dy, found.dx)).max() if measured else np.inf)
    return moves


def peers(goals, tools=PEERS):
    for tool in MISSING if tools else ():
        print(f"{tool} is not installed, so it is left out.")
    groups = {
        "Imager-like, dx": list(abi_cases(1)),
        "Imager-like, dy": list(abi_cases(0)),
        f"Imager-like, dx, {NOISE_KELVIN} K of noise": list(abi_cases(1, noise=NOISE_KELVIN)),
        "Subsampled fourfold, dx": list(
            abi_cases(1, partial(truth.coarsened, box=truth.SUBSAMPLED_BOX))
        ),
        "Subsampled, dx": list(abi_cases(1, truth.subsampled, 8, starts=(-2, -1, 1, 2, 3))),
        "Analytic, dx and dy, 1 count of noise": list(analytic_cases()),
    }
    results = {name: compete(cases, tools) for name, cases in groups.items()}
    for name, (errors, _) in results.items():
        goals.check(name, not (np.abs(errors[LOCAL]) > WRONG).any())
    along, chosen = results["Imager-like, dx"]
    rows = [
        (name, *(f"{rms(e):.3f}" for e in errors.values())) for name, (errors, _) in results.items()
    ]
    print_table("RMS error, px", ("Truth", *along), rows)

    pairs = [case.pair for case in groups["Imager-like, dx"][:: len(STARTS)]]
    rows = [
        (pair, *(f"{rms(by_pair(e)[n]):.3f}" for e in along.values()))
        for n, pair in enumerate(pairs)
    ]
    rows.append(("Peak-locking bias", *(f"{peak_locking(e):.3f}" for e in along.values())))
    print_table("Imager-like truth along rows: RMS error by pair, px", ("Pair", *along), rows)
    if tools:
        print_table("The peers' best settings there", ("Tool", "Setting"), list(chosen.items()))

    down = results["Imager-like, dy"][0]
    # Along columns alone, the ABI's own offsets between bands are as large as our whole error.
    both = {tool: np.concatenate([along[tool], down[tool]]) for tool in along}
    for name, errors in (("dx", along), ("dy", down)):
        goals.at_most(f"Imager-like, {name}: RMS", rms(errors[LOCAL]), 0.02)
        goals.at_most(
            f"Imager-like, {name}: worst pair", max(map(rms, by_pair(errors[LOCAL]))), 0.04
        )
        goals.at_most(f"Imager-like, {name}: peak-locking bias", peak_locking(errors[LOCAL]), 0.005)
    for name, errors in (("dx", along), ("both axes", both)) if tools else ():
        share = rms(errors[LOCAL]) / min(rms(errors[tool]) for tool in tools)
        goals.at_most(f"Imager-like, {name}: RMS over the best peer's", share, 0.5)
    sunlit = ours("local", *(truth.abi_radiance(truth.DAY, band) for band in (14, 7)))
    goals.at_most(
        "Sunlit ABI scene as it is: larger of dx and dy", float(np.abs(sunlit).max()), 0.05
    )


def alone(goals):
    """Measure the same pairs without the peers, which take most of the time."""
    peers(goals, {})


def faults(goals):
    kinds = {"Imager-like": 1, "Coarsened along columns": 0, "ABI as it is": None}
    moves = {kind: fault_moves(axis) for kind, axis in kinds.items()}
    rows = [
        (fault, *(f"{max(found[fault]):.3f}" for found in moves.values()))
        for fault in moves["Imager-like"]
    ]
    print_table("The most that a fault moves dx or dy, px", ("Fault", *kinds), rows)

    goals.at_most("Imager-like: largest move", max(map(max, moves["Imager-like"].values())), 0.02)


def main(names):
    if not truth.DATA.is_dir():
        sys.exit("the accuracy benchmark needs the real satellite files; set GOESREG_TEST_DATA")
    parts = {part.__name__: part for part in (peers, alone, samplings, faults)}
    goals = Goals()
    for name in names or ("peers", "samplings", "faults"):
        parts[name](goals)
    return goals.finish()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

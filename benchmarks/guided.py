"""Guided resampling of a full disk, beside the default: python -m benchmarks.speed guided"""

from functools import partial

import goesreg
from benchmarks.commands import SHAPE, print_runs, typical_runs, write_scene
from benchmarks.timing import print_table, race
from goesreg.synthetic import SHIFTS, Scene


def guided(goals, folder):
    scene, out = Scene(SHAPE), folder / "out"
    bands = {band: scene.counts(band, SHIFTS[band]) for band in (2, 4)}
    rows = []
    for dy in (0, 0.3):
        times = race(
            {
                name: partial(goesreg.correct, bands[2], SHIFTS[2], dy, guide=guide)
                for name, guide in (("default", None), ("guided", bands[4]))
            },
            5,
        )
        axes, ratio = "both axes" if dy else "one axis", times["guided"] / times["default"]
        rows.append((axes, *(f"{t * 1e3:.0f}" for t in times.values()), f"{ratio:.2f}"))
        goals.at_most(f"guided: time over the default's, {axes}", ratio, 3)
    print_table(
        "goesreg.correct on a full disk", ("Shift", "Default, ms", "Guided, ms", "Ratio"), rows
    )

    register = ("-m", "goesreg", "register", "-o", out, *write_scene(folder / "in", bands))
    commands = {
        f"--resampling {name}": (*register, "--resampling", name) for name in ("fftr", "guided")
    }
    runs = typical_runs(commands, 3, out)
    print_runs("A reference and one target, GeoTIFF to GeoTIFF", runs)
    default, ours = runs.values()
    goals.at_most("guided: the command's time over the default's", ours[0] / default[0], 3)
    goals.at_most("guided: the command's memory over the default's", ours[1] / default[1], 1.5)

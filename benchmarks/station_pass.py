"""A ground station's pass of three channels, from file to file, beside a script of peers."""

import json

import numpy as np
from PIL import Image

from benchmarks.timing import print_table, race, run_python
from goesreg.synthetic import Texture

SHAPE, PACKET = (3000, 1568), (8, 112)
SHIFTS = {1: (0.0, 0.0), 2: (0.39, -1.12), 3: (0.40, -1.34)}  # (dx, dy), as on Meteor-M 2-4
# What a station's operator would write. It needs channels that start at one row.
SCRIPT = """
import sys
from pathlib import Path
import numpy as np
from PIL import Image
from scipy import ndimage
from skimage.registration import phase_cross_correlation

first, *others = sorted(Path(sys.argv[1]).glob("MSU-MR/*.png"))
reference = np.asarray(Image.open(first), np.float32)
for path in others:
    target = np.asarray(Image.open(path), np.float32)
    shift = phase_cross_correlation(reference, target, upsample_factor=100)[0]
    moved = ndimage.shift(target, shift, mode="reflect")
    Image.fromarray(np.rint(moved).clip(0, 255).astype(np.uint8)).save(Path(sys.argv[2], path.name))
"""


def picture(channel, shape, dx=0.0, dy=0.0, first_row=0):
    """Return a channel of an analytic scene in 8 bits. `dy` may have a value for each column."""
    rng = np.random.default_rng(0)
    clouds, ground = Texture.random(rng, 200, 3.5), Texture.random(rng, 300, 5)
    rows, columns = np.arange(shape[0]) + first_row, np.arange(shape[1]) - dx
    values = np.empty(shape)
    for shift in np.unique(dy):
        part = np.broadcast_to(np.equal(dy, shift), shape[1])
        cloud, land = (layer.on_grid(rows - shift, columns[part]) for layer in (clouds, ground))
        values[:, part] = 125 + (-30 if channel > 3 else 30) * cloud + 4 * channel * land
    noise = np.random.default_rng(channel).normal(size=shape)
    return np.rint(values + noise).clip(1, 255).astype(np.uint8)


def lose_packets(image, share, seed):
    """Return a picture with this share of its packets at 0, in bursts of six."""
    rows, columns = (-(-length // side) for length, side in zip(image.shape, PACKET, strict=True))
    bursts = np.random.default_rng(seed).random(rows * columns // 6 + 1) < share
    packets = bursts.repeat(6)[: rows * columns].reshape(rows, columns)
    lost = np.kron(packets, np.ones(PACKET, bool))[: len(image), : image.shape[1]]
    return np.where(lost, 0, image).astype(image.dtype)


def write_pass(folder, pictures):
    """Save {channel: picture} as SatDump does, and return the pass's folder."""
    (folder / "MSU-MR").mkdir(parents=True)
    facts = {"satellite": "METEOR-M2-4", "timestamp": 1778358660.0, "products": ["MSU-MR"]}
    (folder / "dataset.json").write_text(json.dumps(facts))
    for channel, image in pictures.items():
        Image.fromarray(image).save(folder / "MSU-MR" / f"MSU-MR-{channel}.png")
    return folder


def station_pass(goals, folder):
    pictures = {n: lose_packets(picture(n, SHAPE, *SHIFTS[n]), 0.1, n) for n in SHIFTS}
    source = write_pass(folder / "pass", pictures)
    register = "-m", "goesreg", "register", source, "-f", "native", "--overwrite", "-q", "-o"
    commands = {
        "Pillow, phase_cross_correlation and ndimage.shift": ("-c", SCRIPT, source),
        "goesreg register": register,
        "goesreg register --field": (*register[:-1], "--field", "-o"),
    }
    outputs = {name: folder / f"out{number}" for number, name in enumerate(commands)}
    for output in outputs.values():
        output.mkdir()
    times = race({n: lambda n=n: run_python(*commands[n], outputs[n]) for n in commands}, 3)
    errors = {name: _error(output) for name, output in outputs.items()}
    script, ours, with_field = commands
    print_table(
        "A pass of three channels of 3,000 x 1,568, with a tenth of the packets lost",
        ("Method", "s", "Times the script", "RMS error, counts"),
        [(n, f"{t:.2f}", f"{t / times[script]:.2f}", f"{errors[n]:.2f}") for n, t in times.items()],
    )
    for name in (ours, with_field):
        goals.check(f"station pass: {name}", errors[name] < 2)
    goals.at_most("station pass: time over the script", times[ours] / times[script], 1.5)


def _error(folder):
    """Return the larger RMS difference from the unshifted scene; its noise alone gives 1.5."""
    errors = []
    for channel in (2, 3):
        with Image.open(folder / f"MSU-MR-{channel}.png") as file:
            image = np.ma.masked_equal(np.asarray(file), 0)
        misses = (image - picture(channel, SHAPE).astype(float))[8:-8, 8:-8]
        errors.append(np.sqrt(np.mean(misses**2)))
    return max(errors)

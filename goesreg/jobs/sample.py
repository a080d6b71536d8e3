"""Write the synthetic scene as files."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from goesreg import synthetic
from goesreg.arrays import Array
from goesreg.calibration import imager_calibration
from goesreg.channel import Channel, Encoding
from goesreg.grid import Grid
from goesreg.instruments import IMAGER, TEN_BITS, wavelength_of
from goesreg.io.disk.atomic import check_output, write_text
from goesreg.io.images.writing import write_channels
from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.jobs.outcome import Outcome
from goesreg.results import Record

TIME = datetime(2014, 4, 1, 12, tzinfo=UTC)
HEIGHT = 35785831.0
PIXEL_URAD = IMAGER.sample_urad or (0.0, 0.0)
ORIGIN = "Synthetic: made from analytic functions by goesreg sample. Not an observation."


@dataclass(frozen=True)
class Truth(Record):
    file: str
    band: int
    dx: float
    dy: float
    reference: bool


def write_sample(
    folder: Path, shape: tuple[int, int], dx: float | None, seed: int, options: WriteOptions
) -> list[Outcome]:
    """Write one GeoTIFF for each band, and the true shifts; `dx` replaces all of them."""
    ReadOptions().check_size(folder, shape)
    paths = {band: folder / f"band_{band:02d}.tif" for band in synthetic.SHIFTS}
    for path in (*paths.values(), folder / "truth.json"):
        check_output(path, [], options.overwrite)
    scene, truths = synthetic.Scene(shape, seed), []
    for band, usual in synthetic.SHIFTS.items():
        is_reference = band == synthetic.REFERENCE_BAND
        shift = usual if dx is None or is_reference else dx
        write_channels(
            paths[band], [sample_channel(scene.counts(band, shift), band)], "gtiff", options
        )
        truths.append(Truth(paths[band].name, band, shift, 0.0, is_reference))
    truth = {"source": ORIGIN, "seed": seed, "bands": [vars(row) for row in truths]}
    write_text(folder / "truth.json", json.dumps(truth, indent=1) + "\n", options.overwrite)
    return [Outcome(replace(row, file=str(folder / row.file))) for row in truths]


def sample_channel(counts: Array, band: int, time: datetime = TIME) -> Channel:
    """Describe counts as a band of GOES-13, centred beneath the satellite."""
    down, across = (size * 1e-6 * HEIGHT for size in PIXEL_URAD)
    rows, columns = counts.shape
    grid = Grid(
        counts.shape,
        f"+proj=geos +h={HEIGHT} +lon_0=-75 +ellps=GRS80 +units=m +no_defs",
        (across, 0.0, -across * columns / 2, 0.0, -down, down * rows / 2),
        pixel_urad=PIXEL_URAD,
    )
    return Channel(
        Path(),
        "gtiff",
        counts,
        counts > 0,
        Encoding(counts.dtype, nodata=0, limits=(1, TEN_BITS[1])),
        grid,
        satellite=synthetic.SATELLITE,
        band=band,
        wavelength_um=wavelength_of(synthetic.SATELLITE, band),
        time=time,
        calibration=imager_calibration(synthetic.SATELLITE, band),
        is_raster=True,
        file_tags={"source": ORIGIN},
    )

"""A native ABI full disk, made from the shared CONUS bands, and a script that only rewrites it.

python native_abi.py OUT FILE...   reads each file with netCDF4, and writes it again
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np

SIDE, CHUNK = 5424, 226  # those of NOAA's full disks


def rewrite(source, output, sizes=None, images=None):
    """Copy a file variable by variable, with its own compression."""
    with netCDF4.Dataset(source) as old, netCDF4.Dataset(output, "w") as new:
        old.set_auto_maskandscale(False)
        new.setncatts(old.__dict__)
        for name, dimension in old.dimensions.items():
            new.createDimension(name, (sizes or {}).get(name, len(dimension)))
        for name, variable in old.variables.items():
            attributes, filters = variable.__dict__, variable.filters()
            copy = new.createVariable(
                *(name, variable.dtype, variable.dimensions),
                fill_value=attributes.pop("_FillValue", None),
                chunksizes=(CHUNK, CHUNK) if variable.dimensions == ("y", "x") else None,
                **{key: filters[key] for key in ("zlib", "complevel", "shuffle")},
            )
            copy.set_auto_maskandscale(False)
            copy.setncatts(attributes)
            copy[...] = (images or {}).get(name, variable[...])


def full_disk(source, output, band):
    """Mirror the part of a CONUS image that has no space into a disk, and call it `band`."""
    with netCDF4.Dataset(source) as dataset:
        dataset.set_auto_maskandscale(False)
        earth, fill = dataset["Rad"][500:, 500:], dataset["Rad"]._FillValue
    across = np.linspace(-1, 1, SIDE, dtype=np.float32) ** 2
    space = across + across[:, np.newaxis] > 0.998
    counts = np.pad(earth, [(0, SIDE - size) for size in earth.shape], "symmetric")
    images = {
        "Rad": np.where(space, fill, counts),
        "DQF": -space.astype("i1"),
        "band_id": band,
        **dict.fromkeys("xy", np.arange(SIDE)),
    }
    rewrite(source, output, {"x": SIDE, "y": SIDE}, images)
    return output


if __name__ == "__main__":
    folder, *files = map(Path, sys.argv[1:])
    folder.mkdir(exist_ok=True)
    for path in files:
        rewrite(path, folder / path.name)

"""Small files for the tests, written without goesreg."""

import os
import shutil
import struct
import subprocess
import sys

import netCDF4
import numpy as np
import rasterio
from PIL import Image

PROGRAM = (sys.executable, "-m", "goesreg")


def start(*arguments, **options):
    """Start the real program in a process of its own."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*PROGRAM, *map(str, arguments)], **pipes | options)


def write_raster(path, values, driver="GTiff", **profile):
    layers = values if values.ndim == 3 else values[np.newaxis]
    count, height, width = layers.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, dtype=values.dtype, **profile
    ) as out:
        out.write(layers)
    return path


def write_picture(path, values, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(values).save(path, **options)
    return path


def pixels(path, band=1):
    with rasterio.open(path) as dataset:
        return dataset.read(band)


def write_netcdf(path, kind="NETCDF4", with_time=False, attributes=None, **images):
    shape = next(iter(images.values())).shape
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        names = ("time", "y", "x")[not with_time :]
        for name, size in zip(names[::-1], (*shape[::-1], None), strict=False):
            dataset.createDimension(name, size)
        for name, values in images.items():
            given = dict(attributes or {})
            variable = dataset.createVariable(
                name, values.dtype, names, fill_value=given.pop("_FillValue", None)
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(given)
            variable[:] = values[np.newaxis] if with_time else values
    return path


def write_class(path, counts, band, seconds=1396353600, scale=32, lon_lat=None, line_res=4):
    """Write the layout of a NOAA CLASS file, for GOES-13."""
    path.parent.mkdir(parents=True, exist_ok=True)
    rows, columns = np.indices(counts.shape)
    if lon_lat is None:
        lon_lat = -80 + 0.02 * columns, 30 - 0.01 * line_res * (rows + 0.5)
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as dataset:
        dataset.setncattr("Satellite Sensor", "G-13 IMG    ")
        for name, size in zip(("time", "yc", "xc"), (1, *counts.shape), strict=True):
            dataset.createDimension(name, size)
        for name, value in (("bands", band), ("lineRes", line_res), ("elemRes", 4)):
            dataset.createVariable(name, "i4")[...] = value
        dataset.createVariable("time", "i4", ("time",))[:] = seconds
        dataset.createVariable("data", "f4", ("time", "yc", "xc"))[0] = counts * float(scale)
        for name, values in zip(("lon", "lat"), lon_lat, strict=True):
            dataset.createVariable(name, "f4", ("yc", "xc"))[:] = values
    return path


def area_bytes(layers, order=">", width=2, prefix=0, bands=(4,), words=None):
    """Lay out (band, line, element) values as a GVAR AREA file of GOES-13."""
    count, lines, elements = layers.shape
    numbers = {2: 4, 3: 180, 4: 114091, 5: 120000, 6: 1, 7: 1, 9: lines, 10: elements, 11: width}
    numbers |= {12: 4, 13: 4, 14: count, 15: prefix, 19: sum(1 << b - 1 for b in bands), 34: 256}
    numbers |= {36: 77 if prefix >= 4 else 0} | (words or {})
    directory = bytearray(struct.pack(f"{order}64i", *(numbers.get(n, 0) for n in range(1, 65))))
    directory[204:212] = b"GVARRAW "
    start = struct.pack(f"{order}i", 77).ljust(prefix, b"p")[:prefix]
    rows = np.moveaxis(layers, 0, -1).astype(f"{order}u{width}")
    return bytes(directory) + b"".join(start + row.tobytes() for row in rows)


def copy(source, target):
    """Copy the content alone, so that the copy is new and can be written."""
    target.parent.mkdir(parents=True, exist_ok=True)
    return shutil.copyfile(source, target)


def age(*paths, seconds=86400):
    for path in paths:
        then = path.stat().st_mtime - seconds
        os.utime(path, (then, then))


def snapshot(folder):
    return {
        p: (p.stat().st_mtime_ns, p.read_bytes())
        for p in folder.rglob("*")
        if p.is_file() and p.name != "lock"
    }

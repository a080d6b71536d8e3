"""Write georeferencing as CF NetCDF has it."""

import json
import warnings
from typing import Any

import numpy as np

from goesreg.grid import Grid
from goesreg.io.images.cf.crs import DEGREES, system_in
from goesreg.io.images.cf.grid import EXACT, POSITIONS
from goesreg.io.images.cf.netcdf import Dataset, Pending

_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}


def dimensions(suffix: str) -> tuple[str, str]:
    """Name a grid's y and x. A file's first grid has no suffix."""
    return "y" + suffix, "x" + suffix


def write_grid(
    dataset: Dataset, grid: Grid, suffix: str, storage: dict[str, Any], pending: Pending
) -> dict[str, str]:
    """Define dimensions and coordinates; return the attributes that tie an image to them."""
    dims = dimensions(suffix)
    for name, size in zip(dims, grid.shape, strict=True):
        dataset.createDimension(name, size)
    points = None if grid.control_points is None else grid.control_points.tolist()
    exact = {
        "shape": grid.shape,
        "crs": grid.crs,
        "transform": grid.transform,
        "control_points": points,
    }
    dataset.setncattr(EXACT + suffix, json.dumps(exact))
    if grid.transform is not None:
        return _write_axes(dataset, grid.transform, grid, suffix, pending)
    names: list[str] = []
    if grid.lon_lat is not None:
        for name, kind, values in zip(("lon", "lat"), (_LON, _LAT), grid.lon_lat, strict=True):
            variable = dataset.createVariable(
                name + suffix, "f4", dims, fill_value=np.nan, **storage
            )
            variable.setncatts(kind)
            pending.append((variable, values))
            names.insert(0, variable.name)
    if points or grid.frame or grid.pixel_urad:
        for name, dim, size in zip(POSITIONS, dims, grid.shape, strict=True):
            variable = dataset.createVariable(name + suffix, "i4", (dim,))
            variable.setncatts({"long_name": f"index along {dim} as first written", "units": "1"})
            pending.append((variable, np.arange(size)))
            names.append(variable.name)
    return {"coordinates": " ".join(names)} if names else {}


def _write_axes(
    dataset: Dataset, transform: tuple[float, ...], grid: Grid, suffix: str, pending: Pending
) -> dict[str, str]:
    a, b, c, d, e, f = transform
    mapping, kinds = _mapping_of(grid.crs)
    if b or d:  # a rotated grid has no axes: each pixel gets its own x and y
        rows, columns = np.indices(grid.shape) + 0.5
        places = {"yc": d * columns + e * rows + f, "xc": a * columns + b * rows + c}
    else:
        rows, columns = (np.arange(size) + 0.5 for size in grid.shape)
        places = {"y": e * rows + f, "x": a * columns + c}
    if kinds[0] is _LAT and (system := system_in(str(grid.crs))):  # which may count in grads
        places = {name: v * round(system.unit / DEGREES.unit, 12) for name, v in places.items()}
    for (name, values), kind in zip(places.items(), kinds, strict=True):
        dims = dimensions(suffix) if b or d else (name + suffix,)
        variable = dataset.createVariable(name + suffix, "f8", dims)
        variable.setncatts(kind if b or d or not mapping else kind | {"axis": name.upper()})
        pending.append((variable, values))
    links = {"coordinates": f"yc{suffix} xc{suffix}"} if b or d else {}
    if "grid_mapping_name" in mapping:
        gdal_order = " ".join(map(repr, (c, a, b, f, d, e)))
        links["grid_mapping"] = "crs" + suffix
        variable = dataset.createVariable(links["grid_mapping"], "i4")
        variable.setncatts(mapping | {"GeoTransform": gdal_order})
    return links


def _mapping_of(text: str | None) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """Return a CRS's grid mapping, and the attributes of its y and x."""
    if text is None:
        return {}, [{"long_name": f"{name} coordinate", "units": "1"} for name in "yx"]
    from pyproj import CRS

    crs = CRS.from_user_input(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that only crs_wkt can hold
        mapping = crs.to_cf()
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        names = ("grid_latitude", "grid_longitude")
        return mapping, [{"standard_name": n, "long_name": n, "units": "degrees"} for n in names]
    if crs.is_geographic:
        return mapping, [_LAT, _LON]
    metres = crs.axis_info[0].unit_conversion_factor
    return mapping, [
        {
            "standard_name": f"projection_{name}_coordinate",
            "long_name": f"{name} coordinate of projection",
            "units": "m" if metres == 1 else f"{metres!r} m",
        }
        for name in "yx"
    ]

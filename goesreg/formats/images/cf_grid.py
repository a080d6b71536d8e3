"""Georeferencing in CF NetCDF, both ways."""

import json
import warnings
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.formats.images import netcdf
from goesreg.formats.images.netcdf import Dataset, Variable
from goesreg.grid import LON_LAT, Grid, pixel_angles

DIMENSIONS = ("y", "x")
_EXACT = "goesreg_grid"  # CF's own forms round a transform, and have none for control points
_LON = {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"}
_LAT = {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"}
_METRES_PER_UNIT = {"km": 1000.0, "kilometer": 1000.0, "kilometers": 1000.0}
_ANGLES = {"rad": 1.0, "radian": 1.0, "radians": 1.0, "microradian": 1e-6, "microradians": 1e-6}


def is_coordinate(variable: Variable, kind: dict[str, str]) -> bool:
    given = netcdf.attributes(variable)
    name = kind["standard_name"]
    return (
        variable.name.lower() in (name, name[:3])
        or str(given.get("standard_name")) == name
        or str(given.get("units")) == kind["units"]
    )


def is_lon_or_lat(variable: Variable) -> bool:
    return is_coordinate(variable, _LON) or is_coordinate(variable, _LAT)


def read_grid(dataset: Dataset, image: Variable) -> Grid:
    shape = image.shape[-2:]
    lon_lat = _lon_lat(dataset, image)
    if _EXACT in dataset.ncattrs():
        exact = json.loads(dataset.getncattr(_EXACT))
        if tuple(exact["shape"]) == shape:  # unless another program has cut it since
            points = exact["control_points"] and np.array(exact["control_points"])
            transform = exact["transform"] and tuple(exact["transform"])
            return Grid(shape, exact["crs"], transform, lon_lat, points)
    axes = [dataset.variables.get(name) for name in image.dimensions[-2:]]
    mapping = dataset.variables.get(str(netcdf.attributes(image).get("grid_mapping")))
    has_axes = all(axis is not None and axis.ndim == 1 for axis in axes) and min(shape) > 1
    if has_axes and (mapping is not None or lon_lat is None):
        return _from_axes(shape, axes, {} if mapping is None else netcdf.attributes(mapping))
    return Grid(shape, None if lon_lat is None else LON_LAT, lon_lat=lon_lat)


def _unpacked(variable: Variable) -> Array:
    stored = netcdf.as_declared(variable, variable[...])
    scale, offset = netcdf.packing(variable)
    return np.where(netcdf.validity(variable, stored), stored * scale + offset, np.nan)


def _lon_lat(dataset: Dataset, image: Variable) -> Array | None:
    planes = [v for v in dataset.variables.values() if v.dimensions == image.dimensions[-2:]]
    pair = [next((v for v in planes if is_coordinate(v, kind)), None) for kind in (_LON, _LAT)]
    if any(variable is None for variable in pair):
        return None
    lon_lat = np.array([_unpacked(variable) for variable in pair], np.float32)
    lon_lat[:, ~(np.abs(lon_lat) <= 360).all(axis=0)] = np.nan
    return lon_lat


def _from_axes(shape: tuple[int, ...], axes: list[Variable], mapping: dict[str, Any]) -> Grid:
    height = float(mapping.get("perspective_point_height", 0))
    geographic = is_coordinate(axes[0], _LAT) and is_coordinate(axes[1], _LON)
    crs = _crs_of(mapping) or (LON_LAT if geographic else None)
    values, steps = [], []
    for axis in axes:
        units = str(netcdf.attributes(axis).get("units"))
        factor = height * _ANGLES.get(units, 0) or _METRES_PER_UNIT.get(units, 1.0)
        values.append(_unpacked(axis).astype(float) * factor)
        steps.append(float(values[-1][-1] - values[-1][0]) / (len(axis) - 1))
    even = all(
        s and np.abs(np.diff(v) - s).max() < 0.05 * abs(s)
        for v, s in zip(values, steps, strict=True)
    )
    if not even:
        lon_lat = np.array(np.meshgrid(values[1], values[0]), np.float32) if geographic else None
        return Grid(shape, crs if geographic else None, lon_lat=lon_lat)
    top, left = (float(v[0]) - s / 2 for v, s in zip(values, steps, strict=True))
    pixel = pixel_angles(steps[0], steps[1], height) if height else None
    return Grid(shape, crs, (steps[1], 0.0, left, 0.0, steps[0], top), pixel_urad=pixel)


def _crs_of(mapping: dict[str, Any]) -> str | None:
    if not mapping:
        return None
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_cf(mapping).to_wkt()
    except (CRSError, KeyError):
        return None


def write_grid(dataset: Dataset, grid: Grid, storage: dict[str, Any]) -> dict[str, str]:
    """Write the dimensions and coordinates; return the attributes that tie an image to them."""
    for name, size in zip(DIMENSIONS, grid.shape, strict=True):
        dataset.createDimension(name, size)
    points = None if grid.control_points is None else grid.control_points.tolist()
    exact = {
        "shape": grid.shape,
        "crs": grid.crs,
        "transform": grid.transform,
        "control_points": points,
    }
    dataset.setncattr(_EXACT, json.dumps(exact))
    if grid.lon_lat is not None:
        for name, kind, values in zip(("lon", "lat"), (_LON, _LAT), grid.lon_lat, strict=True):
            variable = dataset.createVariable(name, "f4", DIMENSIONS, fill_value=np.nan, **storage)
            variable.setncatts(kind)
            variable[...] = values
        return {"coordinates": "lat lon"}
    return {} if grid.transform is None else _write_axes(dataset, grid.transform, grid)


def _write_axes(dataset: Dataset, transform: tuple[float, ...], grid: Grid) -> dict[str, str]:
    a, b, c, d, e, f = transform
    mapping, kinds = _mapping_of(grid.crs)
    if b or d:  # a rotated grid has no axes: each pixel gets its own x and y
        rows, columns = np.indices(grid.shape) + 0.5
        places = {"yc": d * columns + e * rows + f, "xc": a * columns + b * rows + c}
    else:
        rows, columns = (np.arange(size) + 0.5 for size in grid.shape)
        places = {"y": e * rows + f, "x": a * columns + c}
    for (name, values), kind in zip(places.items(), kinds, strict=True):
        variable = dataset.createVariable(name, "f8", DIMENSIONS if b or d else (name,))
        variable.setncatts(kind if b or d or not mapping else kind | {"axis": name.upper()})
        variable[...] = values
    links = {"coordinates": "yc xc"} if b or d else {}
    if "grid_mapping_name" in mapping:
        gdal_order = " ".join(map(repr, (c, a, b, f, d, e)))
        dataset.createVariable("crs", "i4").setncatts(mapping | {"GeoTransform": gdal_order})
        links["grid_mapping"] = "crs"
    return links


def _mapping_of(text: str | None) -> tuple[dict[str, Any], list[dict[str, str]]]:
    """Return a CRS's grid mapping, and the attributes of its y and x."""
    if text is None:
        return {}, [{"long_name": f"{name} coordinate", "units": "1"} for name in DIMENSIONS]
    from pyproj import CRS

    crs = CRS.from_user_input(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about parameters that only crs_wkt can hold
        mapping = crs.to_cf()
    if crs.is_geographic:
        return mapping, [_LAT, _LON]
    metres = crs.axis_info[0].unit_conversion_factor
    return mapping, [
        {
            "standard_name": f"projection_{name}_coordinate",
            "long_name": f"{name} coordinate of projection",
            "units": "m" if metres == 1 else f"{metres!r} m",
        }
        for name in DIMENSIONS
    ]

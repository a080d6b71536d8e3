"""Synthetic NetCDF files, written without goesreg."""

import netCDF4
import numpy as np

SHAPE = (64, 96)
HEIGHT = 35786023.0
ABI_VIEW = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": HEIGHT,
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "latitude_of_projection_origin": 0.0,
    "longitude_of_projection_origin": -75.0,
    "sweep_angle_axis": "x",
}
ABI_MICRONS = {2: 0.64, 7: 3.89, 13: 10.33, 14: 11.19, 15: 12.27}
PLANCK = {"fk1": 202263.0, "fk2": 3698.19, "bc1": 0.43361, "bc2": 0.99939}


def waves(dx=0.0, shape=SHAPE):
    """Return kelvin of an analytic scene whose features lie `dx` columns further on."""
    rows, columns = np.indices(shape)
    rng = np.random.default_rng(1)
    parts = zip(
        rng.uniform(0.02, 0.2, 30), rng.uniform(0, 7, 30), rng.uniform(0, 7, 30), strict=True
    )
    along = (
        2 * np.pi * k * (np.cos(t) * (columns - dx) + np.sin(t) * rows) + p for k, t, p in parts
    )
    return 270 + sum(map(np.cos, along))


def add(dataset, path, dims, values, **attributes):
    """Add a variable as it is, with any groups and dimensions that it needs."""
    values, (parent, _, name) = np.asarray(values), path.rpartition("/")
    group = dataset.createGroup(parent) if parent else dataset
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions and dim not in dataset.dimensions:
            group.createDimension(dim, size)
    variable = group.createVariable(
        name, values.dtype, dims, fill_value=attributes.pop("_FillValue", None)
    )
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    variable[...] = values


def write(path, variables, **attributes):
    """Write {path: (dims, values, attributes)}."""
    with netCDF4.Dataset(path, "w") as dataset:
        dataset.setncatts({"source": "Synthetic. Not an observation."} | attributes)
        for name, (dims, values, own) in variables.items():
            add(dataset, name, tuple(dims), values, **own)
    return path


def kelvin(dx=0.0, microns=None, **more):
    """Return a channel's variable."""
    stated = {} if microns is None else {"wavelength": microns}
    return "yx", waves(dx).astype("f4"), {"units": "K"} | stated | more


def stored(path):
    """Return every variable's stored bytes and attributes, by path."""
    found = {}
    with netCDF4.Dataset(path) as dataset:
        dataset.set_auto_maskandscale(False)
        for group in (dataset, *dataset.groups.values()):
            for name, variable in group.variables.items():
                content = np.asarray(variable[...]).tobytes(), repr(variable.__dict__)
                found[f"{group.path}/{name}".lstrip("/")] = content
    return found


def changed(before, after):
    """Name the variables that differ between two files."""
    first, second = stored(before), stored(after)
    return {name for name in first | second if first.get(name) != second.get(name)}


def _abi_band(band, dx, suffix):
    quantity = "reflectance_factor" if band < 7 else "brightness_temperature"
    scale, offset, units = (0.0003, 0.0, "1") if band < 7 else (0.02, 230.0, "K")
    counts = np.rint((waves(dx) - 230) / 0.02).astype("i2")
    flags = np.zeros(SHAPE, "i1")
    counts[:2, :9], flags[:2, :9], flags[30, 40] = -1, -1, 2
    links = {"grid_mapping": "goes_imager_projection", "_Unsigned": "true"}
    links["coordinates"] = f"band_id{suffix} band_wavelength{suffix} t y x"
    image = {"scale_factor": np.float32(scale), "add_offset": np.float32(offset), "units": units}
    image |= {"_FillValue": np.int16(-1), "valid_range": np.array([0, 4095], "i2")}
    meanings = {"flag_values": np.arange(4, dtype="i1"), "percent_good_pixel_qf": np.float32(0)}
    found = {
        "CMI": ("yx", counts, links | image | {"ancillary_variables": "DQF" + suffix}),
        "DQF": ("yx", flags, links | meanings | {"_FillValue": np.int8(-1)}),
        "band_id": (["band"], np.int8([band]), {"standard_name": "sensor_band_identifier"}),
        "band_wavelength": (["band"], np.float32([ABI_MICRONS[band]]), {"units": "um"}),
        **{f"{s}_{quantity}": ((), np.float32(0), {}) for s in ("min", "max", "mean", "std_dev")},
    }
    return {name + suffix: variable for name, variable in found.items()}


def write_abi_imagery(folder, shifts, left=0.0):
    """Write the layout of CMIP for {band: dx} of one band, or of MCMIP for several."""
    single = len(shifts) == 1
    product = f"CMIPM1-M6C{min(shifts):02d}" if single else "MCMIPM1-M6"
    name = f"OR_ABI-L2-{product}_G16_s20193002000275_e20193002000344_c20193002000390.nc"
    variables = {
        "goes_imager_projection": ((), np.int32(0), ABI_VIEW),
        "t": ((), 625478431.0, {"units": "seconds since 2000-01-01 12:00:00", "axis": "T"}),
    }
    for axis, size, step, start in (("y", SHAPE[0], -56e-6, 0.1), ("x", SHAPE[1], 56e-6, left)):
        packing = {"scale_factor": np.float32(step), "add_offset": np.float32(start)}
        own = {"units": "rad", "standard_name": f"projection_{axis}_coordinate"}
        variables[axis] = (axis, np.arange(size, dtype="i2"), packing | own)
    for band, dx in shifts.items():
        variables |= _abi_band(band, dx, "" if single else f"_C{band:02d}")
    if list(shifts) == [7]:
        variables |= {f"planck_{key}": ((), np.float32(n), {}) for key, n in PLANCK.items()}
    folder.mkdir(exist_ok=True)
    return write(
        folder / name,
        variables,
        dataset_name=name,
        title="ABI L2 Cloud and Moisture Imagery",
        platform_ID="G16",
        time_coverage_start="2019-10-27T20:00:27.5Z",
        time_coverage_end="2019-10-27T20:00:34.4Z",
    )

"""One image in CF's many spellings, against what netCDF4, xarray and GDAL make of it."""

import warnings

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

import goesreg
from goesreg.io.memory import data_arrays
from goesreg.io.options import ReadOptions
from goesreg.units import radiance_factor
from tests.files import write_raster
from tests.io.netcdf_files import ABI_VIEW, HEIGHT, changed, waves, write

ROWS, COLUMNS = 9, 12
COUNTS = (np.arange(ROWS * COLUMNS).reshape(ROWS, COLUMNS) % 97 + 5).astype(float)
LOST = (2, 3), (7, 1)
UTM = pyproj.CRS.from_epsg(32633)
UTM_PARTS = {key: value for key, value in UTM.to_cf().items() if key != "crs_wkt"}


def physical(channel):
    return channel.floats() * channel.encoding.gain + channel.encoding.add_offset


def places(channel):
    return channel.grid.lon_lat_of(*np.indices(channel.grid.shape).reshape(2, -1))


def with_missing(kind, missing, unsigned):
    """Return stored values in which two pixels are missing, and the attributes that say so."""
    meant = np.dtype(f"u{kind[1]}" if unsigned else kind)
    values, top = COUNTS.astype(meant), 127 if kind[0] == "f" else min(np.iinfo(meant).max, 60000)
    default = netCDF4.default_fillvals[kind]
    marks, given = {
        "fill": ((top, top), {"_FillValue": top}),
        "vector": ((top, 1), {"missing_value": [1, top]}),
        "both": ((top, 1), {"_FillValue": top, "missing_value": 1}),
        "range": ((top, 1), {"valid_range": [2, top - 1]}),
        "min": ((0, 1), {"valid_min": 2}),
        "max": ((top, top - 1), {"valid_max": top - 2}),
        "default": ((default, default), {}),
    }[missing]
    for place, mark in zip(LOST, marks, strict=True):
        values[place] = mark
    given = {key: np.array(value, meant).view(kind) for key, value in given.items()}
    return values.view(kind), given | ({"_Unsigned": "true"} if unsigned else {})


def with_axes(system, told, flips):
    """Return the y and x variables, the grid mapping, and every pixel's longitude and latitude."""
    y, x = np.arange(ROWS)[:: flips[0]], np.arange(COLUMNS)[:: flips[1]]
    names, mapping = ("projection_y_coordinate", "projection_x_coordinate"), {}
    if system == "degrees":
        crs, y, x, factor, names = (
            pyproj.CRS(4326),
            40 + y / 4,
            10 + x / 4,
            1,
            ("latitude", "longitude"),
        )
        units = ("degree_N", "degreesE") if told == "units" else ("degrees_north", "degrees_east")
    elif system in ("rad", "microradian"):
        crs = pyproj.CRS(f"+proj=geos +h={HEIGHT} +lon_0=-75 +sweep=x +ellps=GRS80")
        y, x, mapping, units = 2e6 + 2e3 * y, 1e6 + 2e3 * x, ABI_VIEW, (system, system)
        factor = HEIGHT * (1 if system == "rad" else 1e-6)
    else:
        crs, y, x, units = UTM, 6e6 + 2e3 * y, 4e5 + 2e3 * x, (system, system)
        factor = {"m": 1, "km": 1e3, "metres": 1, "ft": 0.3048}[system]
        mapping = UTM_PARTS | {"crs_wkt": UTM.to_wkt()} if system != "metres" else UTM_PARTS
    axes = {}
    for dim, values, name, unit, axis in zip("ji", (y, x), names, units, "YX", strict=True):
        own = {"axis": axis} if told == "axis" else {"standard_name": name}
        own = {} if told == "units" and system == "degrees" else own
        axes[dim] = (dim, values / factor, own | {"units": unit})
    lon_lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*np.meshgrid(x, y))
    return axes, mapping, np.reshape(lon_lat, (2, -1))


@settings(max_examples=120)
@given(
    kind=st.sampled_from(["i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"]),
    missing=st.sampled_from(["fill", "vector", "both", "range", "min", "max", "default"]),
    unsigned=st.booleans(),
    packing=st.sampled_from([(), (0.5, 200.0), (-0.25, 300.0), (2.0,)]),
    system=st.sampled_from(["degrees", "m", "km", "metres", "ft", "rad", "microradian"]),
    told=st.sampled_from(["axis", "standard_name", "units"]),
    flips=st.tuples(*[st.sampled_from([1, -1])] * 2),
    order=st.sampled_from(["ji", "ij", "tji", "jit", "itj", "tzij"]),
    long_form=st.booleans(),
)
def test_any_spelling_gives_what_the_other_libraries_give(
    tmp_path_factory, kind, missing, unsigned, packing, system, told, flips, order, long_form
):
    unsigned &= kind[0] == "i" and missing != "default"
    missing = "fill" if missing == "default" and kind[1] == "1" else missing
    values, own = with_missing(kind, missing, unsigned)
    own |= dict(zip(("scale_factor", "add_offset"), packing, strict=False))
    variables, mapping, lon_lat = with_axes(system, told, flips)
    if mapping:
        variables["crs"] = ((), 0, mapping)
        own["grid_mapping"] = "crs: i j" if long_form else "crs"
    extra = [dim for dim in order if dim not in "ji"]
    laid_out = xarray.DataArray(values, dims=("j", "i")).expand_dims(extra).transpose(*order)
    path = write(tmp_path_factory.mktemp("cf") / "a.nc", variables | {"v": (order, laid_out, own)})

    channel = goesreg.read(path)
    expected = COUNTS * own.get("scale_factor", 1) + own.get("add_offset", 0)
    expected[tuple(zip(*LOST, strict=True))] = np.nan
    np.testing.assert_array_equal(physical(channel), expected)
    np.testing.assert_allclose(places(channel), lon_lat, atol=1e-6, rtol=0)

    def upright(array):
        return xarray.DataArray(array, dims=list(order)).squeeze().transpose("j", "i").values

    with netCDF4.Dataset(path) as dataset:
        if not (unsigned and missing in ("range", "min", "max") and kind == "i1"):  # it overflows
            theirs = upright(dataset["v"][...].astype(float).filled(np.nan))
            np.testing.assert_array_equal(physical(channel), theirs)
    for decoded in (True, False):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of several fill values
            held = xarray.load_dataset(path, mask_and_scale=decoded)
        if decoded:
            theirs = upright(held["v"].values)
            assert np.array_equal(physical(channel)[channel.valid], theirs[channel.valid])
        in_memory = data_arrays.images_in(held, ReadOptions())["v"].load()
        assert in_memory.grid.transform == channel.grid.transform
        # xarray compares unsigned values with a missing_value that is still signed.
        if not (decoded and unsigned and missing in ("vector", "both")):
            np.testing.assert_array_equal(physical(in_memory), expected)
    if unsigned and kind != "i2":
        return  # GDAL fails to read these
    if order in ("ji", "tji") and system in ("degrees", "m", "metres", "rad") and not long_form:
        check_against_gdal(path, channel, lon_lat, told)


def check_against_gdal(path, channel, lon_lat, told):
    with rasterio.open(f"netcdf:{path}:v") as raster:
        theirs = raster.read(1)
        if told != "standard_name":  # GDAL knows no other way to tell the axes
            return
        rows, columns = np.indices(theirs.shape).reshape(2, -1)
        x, y = raster.transform * (columns + 0.5, rows + 0.5)
        if raster.crs:
            x, y = pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True).transform(
                x, y
            )
    nearest = np.hypot(x - lon_lat[0][:, None], y - lon_lat[1][:, None])
    assert nearest.min(axis=1).max() < 1e-5
    good = channel.valid.ravel()
    assert np.array_equal(
        theirs.ravel()[nearest.argmin(axis=1)][good], channel.counts.ravel()[good]
    )


@pytest.mark.parametrize(
    ("stated", "limits"),
    [
        ({"valid_range": np.float32([250, 320])}, (-2315, 4685)),
        ({"valid_min": 250.5}, (-2265, 32767)),
        ({"valid_range": np.float64([-2315, 4685])}, (-2315, 4685)),
        ({"valid_range": np.int16([-2315, 4685])}, (-2315, 4685)),
    ],
)
def test_a_range_is_in_packed_or_unpacked_units_by_its_type(tmp_path, stated, limits):
    values = np.rint((waves() - 273.15) * 100).astype("i2")
    values[3, 4] = -5000
    own = {"scale_factor": 0.01, "add_offset": 273.15, "units": "K"} | stated
    channel = goesreg.read(write(tmp_path / "a.nc", {"v": ("yx", values, own)}))
    assert channel.limits == limits
    assert np.argwhere(~channel.valid).tolist() == [[3, 4]]


def test_a_packed_range_left_on_unpacked_values_hides_nothing(tmp_path):
    own = {"valid_range": np.int16([1000, 30000])}
    assert goesreg.read(write(tmp_path / "a.nc", {"v": ("yx", waves(), own)})).valid.all()


def test_bytes_have_no_default_fill_value(tmp_path):
    values = np.full((8, 8), 255, "u1")
    assert goesreg.read(write(tmp_path / "a.nc", {"v": ("yx", values, {})})).valid.all()


@pytest.mark.parametrize("order", ["xy", "txy", "yxt"])
def test_native_output_keeps_the_order_of_dimensions(run, tmp_path, order):
    def laid_out(values):
        image = xarray.DataArray(values, dims=("y", "x")).expand_dims(["t"] * ("t" in order))
        return image.transpose(*order).values

    values = np.rint(waves() * 100).astype("i2")
    values[10, 20] = netCDF4.default_fillvals["i2"]
    source = write(tmp_path / "a.nc", {"v": (order, laid_out(values), {})})
    run("shift", source, "--dx", 2, "-f", "native", "-o", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        inside = laid_out(np.indices(values.shape)[1] < 90)
        expected = laid_out(np.roll(values, -2, axis=1))
        assert np.array_equal(dataset["v"][...].data[inside], expected[inside])
        assert np.array_equal(np.ma.getmaskarray(dataset["v"][...])[inside], expected[inside] < 0)
    assert changed(source, tmp_path / "b.nc") == {"v"}


@pytest.mark.parametrize("own", [{}, {"missing_value": np.uint16([65534, 65535])}])
def test_a_good_pixel_is_never_written_as_a_missing_value(run, tmp_path, own):
    values = np.where(waves() > 272, 65533, 20000).astype("u2")
    source = write(tmp_path / "a.nc", {"v": ("yx", values, own)})
    run("shift", source, "--dx", 0.5, "-f", "native", "--force", "-o", tmp_path / "b.nc")
    with netCDF4.Dataset(tmp_path / "b.nc") as dataset:
        assert dataset["v"][...].max() >= 65533 and not np.ma.is_masked(dataset["v"][...])


def located(tmp_path, variables, **own):
    return goesreg.read(write(tmp_path / "a.nc", variables | {"v": ("ji", COUNTS, own)}))


def test_a_rotated_pole(run, tmp_path):
    pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    variables = {
        "pole": ((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole),
        "j": ("j", np.arange(ROWS) / 4, {"standard_name": "grid_latitude", "units": "degrees"}),
        "i": ("i", np.arange(COLUMNS) / 4, {"standard_name": "grid_longitude", "units": "degrees"}),
    }
    assert places(located(tmp_path, variables, grid_mapping="pole"))[:, 0] == pytest.approx(
        [10, 50]
    )
    for name in ("b.nc", "b.tif"):
        run("shift", tmp_path / "a.nc", "-o", tmp_path / name)
        assert places(goesreg.read(tmp_path / name))[:, 0] == pytest.approx([10, 50], abs=0.01)


def test_a_false_easting_is_in_the_units_of_the_axes(tmp_path):
    variables, _, lon_lat = with_axes("km", "axis", (1, 1))
    variables["crs"] = ((), 0, UTM_PARTS | {"false_easting": 500.0})
    np.testing.assert_allclose(places(located(tmp_path, variables, grid_mapping="crs")), lon_lat)


@pytest.mark.parametrize("crs", ["EPSG:4807", "EPSG:2263", "ESRI:54009"])
@pytest.mark.parametrize("turn", [0, 0.01])
def test_grads_feet_and_rotations_come_back_from_netcdf(run, tmp_path, crs, turn):
    place = {"crs": crs, "transform": rasterio.Affine(0.1, turn, 4, turn, -0.1, 6)}
    source = write_raster(tmp_path / "a.tif", COUNTS, **place)
    run("shift", source, "-o", tmp_path / "a.nc")
    xarray.load_dataset(tmp_path / "a.nc").isel(y=slice(1, None)).to_netcdf(tmp_path / "b.nc")
    expected = places(goesreg.read(source))[:, COLUMNS:]
    np.testing.assert_allclose(places(goesreg.read(tmp_path / "b.nc")), expected, rtol=0, atol=1e-9)


def test_the_long_form_chooses_the_mapping_of_the_axes(tmp_path):
    variables, mapping, lon_lat = with_axes("m", "axis", (1, 1))
    variables |= {"utm": ((), 0, mapping), "wgs": ((), 0, pyproj.CRS(4326).to_cf())}
    channel = located(tmp_path, variables, grid_mapping="wgs: lat lon utm: i j")
    np.testing.assert_allclose(places(channel), lon_lat)


def test_a_geotransform_counts_only_where_there_are_no_axes(tmp_path):
    crs = {"crs": ((), 0, {"spatial_ref": UTM.to_wkt(), "GeoTransform": "4e5 30 0 6e6 0 -30"})}
    assert located(tmp_path, crs, grid_mapping="crs").grid.transform == (30, 0, 4e5, 0, -30, 6e6)
    variables, _, lon_lat = with_axes("m", "axis", (1, 1))
    np.testing.assert_allclose(
        places(located(tmp_path, variables | crs, grid_mapping="crs")), lon_lat
    )


def test_the_coordinates_attribute_chooses_among_longitudes(tmp_path):
    lat, lon = np.indices((ROWS, COLUMNS)) + 0.0
    variables = {
        "lon": ("ji", lon + 50, {"units": "degrees_east"}),
        "lat": ("ji", lat + 50, {"units": "degrees_north"}),
        "p": ("ij", lon.T, {"units": "degrees_east"}),
        "q": ("ij", lat.T, {"units": "degrees_north"}),
    }
    assert np.array_equal(located(tmp_path, variables, coordinates="q p").grid.lon_lat, [lon, lat])


@pytest.mark.parametrize("longitudes", [174.0 + np.arange(COLUMNS), np.arange(COLUMNS) ** 1.5])
def test_longitudes_may_cross_180_degrees_or_be_uneven(tmp_path, longitudes):
    variables = {
        "lon": ("i", (longitudes + 180.5) % 360 - 180, {"units": "degrees_east"}),
        "lat": ("j", np.arange(ROWS) + 0.0, {"units": "degrees_north"}),
    }
    found = places(located(tmp_path, variables, coordinates="lon lat"))[0, :COLUMNS]
    np.testing.assert_allclose(found, variables["lon"][1], atol=1e-4)


def test_a_grid_mapping_that_cannot_be_built_is_noted(tmp_path):
    variables = with_axes("m", "axis", (1, 1))[0] | {"crs": ((), 0, {"grid_mapping_name": "new"})}
    assert "no CRS" in located(tmp_path, variables, grid_mapping="crs").notes[0]


@pytest.mark.parametrize(
    ("units", "factor"),
    [
        *(("mW m-2 sr-1 (cm-1)-1", 1), ("mW/(m^2 sr cm^-1)", 1), ("mW/m2/sr/cm-1", 1)),
        *(("W m-2 sr-1 (m-1)-1", 1e5), ("W m-2 um-1 sr-1", 10), ("W m-2", None), ("K", None)),
        ("Watts/meter^2/steradian/micrometer", 10),
    ],
)
def test_spellings_of_radiance(units, factor):
    assert radiance_factor(units, 10.0) == (factor and pytest.approx(factor))

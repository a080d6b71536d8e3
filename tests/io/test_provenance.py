"""goesreg's own outputs, after other programs have changed them and copied the tags along."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray

import goesreg
from tests.files import area_bytes, write_class
from tests.io.netcdf_files import waves, write_abi_imagery

COUNTS = np.rint((waves() - 270) * 20 + 500)
CUTS = {
    "cut": {"y": slice(10, 50), "x": slice(5, None)},
    "flipped": {"x": slice(None, None, -1)},
    "subsampled": {"y": slice(None, None, 2), "x": slice(1, None, 3)},
}


@pytest.fixture(scope="module")
def ours(run, tmp_path_factory):
    """Return the function that gives an output, and the channel that it was made from."""
    folder = tmp_path_factory.mktemp("ours")
    (folder / "area").write_bytes(area_bytes(COUNTS[np.newaxis] * 32))
    sources = {
        "class": write_class(folder / "class.nc", COUNTS, band=4),
        "area": folder / "area",
        "abi": write_abi_imagery(folder, {7: 0}),
    }

    def made(source, values="counts", suffix=".nc"):
        path = folder / f"{source}_{values}{suffix}"
        if not path.exists():
            run("shift", sources[source], "--values", values, "-o", path)
        return path, goesreg.read(sources[source])

    return made


def saved(dataset, folder, **options):
    dataset.to_netcdf(folder / "theirs.nc", **options)
    return goesreg.read(folder / "theirs.nc")


def places(channel):
    shape = channel.grid.shape
    return channel.grid.locate(*np.indices(shape).reshape(2, -1)).reshape(2, *shape)


@pytest.mark.parametrize("source", ["class", "area", "abi"])
@pytest.mark.parametrize("cut", CUTS)
def test_pixels_keep_their_places_and_sizes(ours, tmp_path, source, cut):
    path, original = ours(source)
    channel = saved(xarray.load_dataset(path).isel(CUTS[cut]).transpose("x", "y"), tmp_path)
    index = tuple(CUTS[cut].get(dim, slice(None)) for dim in "yx")
    np.testing.assert_allclose(places(channel), places(original)[:, *index], atol=1e-4)
    np.testing.assert_allclose(
        channel.brightness_temperature(), original.brightness_temperature()[index], atol=1e-3
    )
    steps = [abs(part.step or 1) for part in index]
    assert channel.grid.pixel_urad == pytest.approx(np.multiply(original.grid.pixel_urad, steps))


def test_angles_are_dropped_after_an_untraceable_edit(ours, tmp_path):
    held = xarray.load_dataset(ours("area")[0]).drop_vars(["goesreg_row", "goesreg_column"])
    grid = saved(held.isel(CUTS["subsampled"]), tmp_path).grid
    assert (grid.frame, grid.pixel_urad) == (None, None)


@pytest.mark.parametrize("values", ["counts", "radiance", "temperature"])
def test_a_new_packing_is_followed(ours, tmp_path, values):
    path, original = ours("class", values)
    held = xarray.load_dataset(path)
    packing = {"dtype": "i2", "scale_factor": 0.02, "add_offset": 273.15, "_FillValue": -32768}
    channel = saved(held, tmp_path, encoding=dict.fromkeys(held.data_vars, packing))
    np.testing.assert_allclose(
        channel.brightness_temperature(), original.brightness_temperature(), atol=0.02
    )


@pytest.mark.parametrize(
    ("values", "units", "convert"),
    [
        ("temperature", "degC", lambda c: c.brightness_temperature() - 273.15),
        ("radiance", "W m-2 sr-1 (cm-1)-1", lambda c: c.radiance() / 1000),
        ("radiance", "K", lambda c: c.brightness_temperature()),
        ("counts", "K", lambda c: c.brightness_temperature()),
    ],
)
def test_new_units_override_the_tags(ours, tmp_path, values, units, convert):
    path, original = ours("class", values)
    held = xarray.load_dataset(path).drop_encoding()
    (image,) = held.data_vars.values()
    image.values, image.attrs["units"] = convert(original), units
    np.testing.assert_allclose(
        saved(held, tmp_path).brightness_temperature(), original.brightness_temperature(), atol=1e-3
    )


def test_corrected_temperatures_are_not_rounded_to_counts(ours, tmp_path):
    path, original = ours("class", "temperature")
    held = xarray.load_dataset(path)
    held.brightness_temperature.values += 0.2
    expected = original.brightness_temperature() + 0.2
    np.testing.assert_allclose(saved(held, tmp_path).brightness_temperature(), expected, atol=1e-3)


def rewritten(path, folder, values=None, step=1):
    """Do what gdal_translate does with -scale and -outsize: new pixels under the old tags."""
    with rasterio.open(path) as old:
        values = old.read(1)[::step, ::step] if values is None else values
        points, crs = old.gcps
        for point in points:
            point.row, point.col = point.row / step, point.col / step
        place = {"gcps": points, "crs": crs} if points else {}
        with rasterio.open(
            folder / "theirs.tif", "w", "GTiff", *values.shape[::-1], 1, dtype=values.dtype, **place
        ) as new:
            new.write(values, 1)
            new.update_tags(**old.tags())
    return goesreg.read(folder / "theirs.tif")


@pytest.mark.parametrize(
    "values", [(COUNTS / 4).astype("u1"), (COUNTS / 1023).astype("f4"), (COUNTS * 50).astype("u2")]
)
def test_rescaled_counts_lose_their_calibration_with_a_note(ours, tmp_path, values):
    channel = rewritten(ours("class", suffix=".tif")[0], tmp_path, values)
    assert not channel.has_temperature and channel.notes


@pytest.mark.parametrize("values", ["radiance", "temperature"])
@pytest.mark.parametrize("stretched", [(COUNTS / 4).astype("u1"), (COUNTS * 90).astype("f4")])
def test_a_stretched_picture_has_no_temperature(ours, tmp_path, values, stretched):
    assert not rewritten(ours("class", values, ".tif")[0], tmp_path, stretched).has_temperature


def test_a_subsampled_geotiff_has_larger_pixels_or_none(ours, tmp_path):
    path, original = ours("class", suffix=".tif")
    doubled = np.multiply(original.grid.pixel_urad, 2)
    assert rewritten(path, tmp_path, step=2).grid.pixel_urad == pytest.approx(doubled)
    grid = rewritten(ours("area", suffix=".tif")[0], tmp_path, step=2).grid
    assert (grid.frame, grid.pixel_urad) == (None, None)


@pytest.mark.parametrize("values", ["counts", "radiance", "temperature"])
@pytest.mark.parametrize(
    "way", ["gdal to tif", "gdal to nc", "rioxarray to nc", "rioxarray to tif"]
)
def test_conversions_keep_temperature_and_place(ours, tmp_path, way, values):
    path, original = ours("abi", values, ".nc" if way.endswith("tif") else ".tif")
    theirs = tmp_path / f"theirs.{way.split()[-1]}"
    if way == "gdal to tif":
        rasterio.shutil.copy(
            f"netcdf:{path}:{values.replace('temp', 'brightness_temp')}", theirs, "GTiff"
        )
    elif way == "gdal to nc":
        rasterio.shutil.copy(path, theirs, "netCDF")
    elif way == "rioxarray to nc":
        rioxarray.open_rasterio(path).to_netcdf(theirs)
    else:
        held = xarray.load_dataset(path, decode_coords="all").drop_vars("quality", errors="ignore")
        next(iter(held.data_vars.values())).rio.to_raster(theirs)
    channel = goesreg.read(theirs)
    rows = slice(None, None, -1 if channel.grid.transform[4] > 0 else 1)
    assert (channel.satellite, channel.band, channel.time.minute) == ("GOES-16", 7, 0)
    np.testing.assert_allclose(places(channel)[:, rows], places(original), atol=0.01)
    np.testing.assert_allclose(
        channel.brightness_temperature()[rows], original.brightness_temperature(), atol=1e-2
    )


def test_standard_attributes_override_the_tags(ours, tmp_path):
    held = xarray.load_dataset(ours("class")[0])
    held = held.assign_coords(time=np.datetime64("2020-02-02T02:02"))
    held.counts.attrs["wavelength"] = 3.9
    channel = saved(held, tmp_path)
    assert (channel.band, channel.time.year) == (2, 2020)
    expected = goesreg.read(write_class(tmp_path / "a.nc", COUNTS, band=2))
    assert channel.calibration == expected.calibration


def test_a_new_crs_overrides_the_one_in_the_tags(ours, tmp_path):
    held = xarray.load_dataset(ours("abi")[0], decode_coords="all")
    held = held.drop_vars("crs").rio.write_crs(3857, grid_mapping_name="crs")
    grid = saved(held, tmp_path).grid
    assert (rasterio.CRS.from_user_input(grid.crs).to_epsg(), grid.pixel_urad) == (3857, None)


def test_tags_that_cannot_be_parsed_count_as_absent(ours, tmp_path):
    held = xarray.load_dataset(ours("area")[0])
    for holder in (held, held.counts):
        for key in set(holder.attrs) - {"goesreg_format_version", "goesreg_values"}:
            holder.attrs[key] = "{?" if key.startswith("goesreg_") else holder.attrs[key]
    assert np.array_equal(saved(held, tmp_path).counts, COUNTS)

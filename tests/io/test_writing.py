import gzip
import json
import resource

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import Affine, GCPTransformer

import goesreg
from benchmarks.truth import CONUS, DAY, abi_path
from goesreg.io.images.reading import read_channels
from goesreg.io.options import ReadOptions
from goesreg.synthetic import Scene
from tests.files import area_bytes, copy, pixels, start, write_class, write_netcdf, write_raster

COUNTS = Scene((64, 96)).counts(4)


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize("values", ["counts", "radiance", "temperature"])
def test_outputs_read_back_whole(run, tmp_path, suffix, values):
    counts = COUNTS.clip(30)
    counts[5] = 0
    source = goesreg.read(write_class(tmp_path / "a.nc", counts, band=4))
    run("shift", source.path, "-o", tmp_path / f"b{suffix}", "--values", values)
    back = goesreg.read(tmp_path / f"b{suffix}")
    assert np.array_equal(back.valid, source.valid)
    np.testing.assert_array_equal(back.brightness_temperature(), source.brightness_temperature())
    for name in ("satellite", "band", "time", "wavelength_um"):
        assert getattr(back, name) == getattr(source, name)
    assert (back.encoding.limits, back.grid.pixel_urad) == ((1, 1023), (112, 64))
    assert run("estimate", source.path, back.path, "--json").record["dx"] == pytest.approx(
        0, abs=1e-3
    )


def test_an_output_records_how_it_was_made(run, sample, tmp_path):
    record = run("register", sample[4], sample[2], "-o", tmp_path, "--json").record
    with rasterio.open(record["output"]) as output, rasterio.open(sample[2]) as source:
        tags = output.tags()
        assert (output.crs, output.transform) == (source.crs, source.transform)
    assert float(tags["goesreg_applied_dx"]) == record["applied_dx"]
    assert (tags["goesreg_method"], tags["goesreg_reversible"]) == ("local", "true")
    assert (tags["goesreg_version"], tags["goesreg_format_version"]) == (goesreg.__version__, "1")


@pytest.mark.parametrize("kind", ["gtiff", "netcdf", "native"])
@pytest.mark.parametrize("source", ["class", "area"])
def test_a_second_correction_is_noted_and_both_are_kept(run, tmp_path, kind, source):
    write_class(tmp_path / "class", COUNTS, band=4)
    (tmp_path / "area").write_bytes(area_bytes(COUNTS[np.newaxis] * 32))
    assert not run("shift", tmp_path / source, "--dx", 0.25, "-o", tmp_path / "b", "-f", kind).err
    again = run("shift", tmp_path / "b", "--dx", -0.5, "-o", tmp_path / "c", "-f", kind)
    assert "already corrected" in again.err
    first, second = goesreg.read(tmp_path / "c").history
    assert "dx=0.25 " in first
    assert "dx=-0.5 " in second


@pytest.mark.parametrize(
    ("dtype", "nodata", "scale"),
    [("i2", -999, 1), ("u2", None, 32), ("f8", -1.5, 1), ("u1", 255, 1)],
)
def test_a_plain_raster_keeps_its_metadata(run, tmp_path, dtype, nodata, scale):
    values = (COUNTS // (4 if dtype == "u1" else 1) * scale).astype(dtype)
    values[7] = values[7] if nodata is None else nodata
    place = {"crs": "EPSG:32633", "transform": Affine(30, 0, 5e5, 0, -30, 4e6), "nodata": nodata}
    write_raster(tmp_path / "a.tif", values, **place)
    with rasterio.open(tmp_path / "a.tif", "r+") as dataset:
        dataset.update_tags(station="<b>Zürich</b> =1+1")
        dataset.update_tags(1, gain="2")
        dataset.scales, dataset.descriptions = (0.5,), ("window",)
    run("shift", tmp_path / "a.tif", "--dx", 0.5, "-o", tmp_path / "b.tif")
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(tmp_path / "b.tif") as after:
        for name in ("crs", "transform", "nodata", "dtypes", "scales", "descriptions"):
            assert getattr(after, name) == getattr(before, name)
        assert before.tags().items() <= after.tags().items()
        assert after.tags(1) == {"gain": "2"}
        assert np.array_equal(after.read_masks(1), before.read_masks(1))
        assert scale == 1 or not (after.read(1) % scale).any()


@pytest.mark.parametrize("nodata", [0, 500])
def test_a_good_pixel_never_becomes_the_missing_value(run, tmp_path, nodata):
    values = np.full((20, 200), 1 if nodata == 0 else 499, np.uint16)
    values[:, 100:] = 800 if nodata == 0 else 501
    write_raster(tmp_path / "a.tif", values, nodata=nodata)
    run("shift", tmp_path / "a.tif", "--dx", 0.5, "-o", tmp_path / "b.tif", "--force")
    assert (pixels(tmp_path / "b.tif") != nodata).all()


def worst_gcp_error(path, lon_lat):
    with rasterio.open(path) as dataset:
        points, crs = dataset.gcps
    rows, columns = np.nonzero(np.abs(lon_lat[1]) <= 90)
    x, y = lon_lat[0][rows, columns], lon_lat[1][rows, columns]
    if crs.is_geographic:
        x = points[0].x + (x - points[0].x + 180) % 360 - 180
    else:
        x, y = pyproj.Proj(crs.to_wkt())(x, y)
    with GCPTransformer(points) as transformer:
        found = np.array(transformer.rowcol(x, y, op=float))
    return np.hypot(*(found - 0.5 - [rows, columns])).max(), crs


@pytest.mark.parametrize(
    "name", ["goes13-scene/*04.nc", "*hawaii*/*000021.BAND_04.nc", "*hawaii*/*011518.BAND_04.nc"]
)
def test_control_points_place_every_pixel(run, data, tmp_path, name):
    source = next(data.glob(name))
    run("shift", source, "-o", tmp_path / "a.tif")
    with netCDF4.Dataset(source) as dataset:
        error, crs = worst_gcp_error(
            tmp_path / "a.tif", [dataset[n][:].filled() for n in ("lon", "lat")]
        )
    assert error < 2
    assert crs == "EPSG:4326"


def test_control_points_serve_a_full_disk_across_180_degrees(run, tmp_path):
    x, y = np.meshgrid(np.linspace(-5.5e6, 5.5e6, 520), np.linspace(5.5e6, -5.5e6, 270))
    view = pyproj.Proj(proj="geos", h=35785831, lon_0=-135.3, ellps="GRS80")
    lon_lat = np.nan_to_num(view(x, y, inverse=True), posinf=2.14e9)
    write_class(tmp_path / "a.nc", np.full(x.shape, 300), band=4, lon_lat=lon_lat)
    run("shift", tmp_path / "a.nc", "-o", tmp_path / "a.tif")
    assert worst_gcp_error(tmp_path / "a.tif", lon_lat)[0] < 2


def layout(holder):
    return {
        name: repr(holder.getncattr(name))
        for name in holder.ncattrs()
        if name != "history" and "percent" not in name
    }


@pytest.mark.parametrize("which", ["class", DAY, CONUS])
def test_native_output_with_no_shift_is_its_input(run, goes13, tmp_path, which):
    source = goes13[2] if which == "class" else abi_path(which, 7)
    run("shift", source, "-f", "native", "-o", tmp_path / source.name)
    with netCDF4.Dataset(source) as before, netCDF4.Dataset(tmp_path / source.name) as after:
        assert (list(after.variables), layout(after)) == (list(before.variables), layout(before))
        before.set_auto_maskandscale(False)
        after.set_auto_maskandscale(False)
        assert after.history.startswith("goesreg ")
        for name, was in before.variables.items():
            now = after[name]
            assert (now.dtype, now.filters(), layout(now)) == (
                was.dtype,
                was.filters(),
                layout(was),
            )
            if name.endswith("_of_valid_pixels"):
                assert float(now[...]) == pytest.approx(
                    float(was[...]), abs=float(before["Rad"].scale_factor)
                )
            else:
                np.testing.assert_array_equal(now[...], was[...], name)


def test_native_abi_moves_its_flags_and_refreshes_its_summaries(run, data, tmp_path):
    source = abi_path(CONUS, 7)
    run("shift", source, "--dx", 20.3, "--dy", -1, "-f", "native", "-o", tmp_path / "a.nc")
    with netCDF4.Dataset(source) as before, netCDF4.Dataset(tmp_path / "a.nc") as after:
        flags, radiance = after["DQF"][:].filled(255), after["Rad"][:]
        assert np.array_equal(flags[1:, :-20], before["DQF"][:].filled(255)[:-1, 20:])
        assert np.array_equal(radiance.mask[1:, :-20], before["Rad"][:].mask[:-1, 20:])
        assert (
            after["valid_pixel_count"][...]
            == (flags <= 1).sum()
            != before["valid_pixel_count"][...]
        )
        assert after["max_radiance_value_of_valid_pixels"][...] == pytest.approx(
            radiance[flags <= 1].max()
        )


def test_the_kincade_fire_keeps_its_energy_and_makes_no_cold_pixel(run, data, tmp_path):
    record = run(
        "shift", abi_path(DAY, 7), "--dx", 0.5, "-f", "native", "-o", tmp_path / "a.nc", "--json"
    ).record
    before, after = goesreg.read(abi_path(DAY, 7)), goesreg.read(tmp_path / "a.nc")
    assert record["hot_spots"] >= 1
    for reach in (4, 8, 15):
        near = (slice(169 - reach, 170 + reach), slice(145 - reach, 146 + reach))
        background = np.median(before.radiance()[near])
        was, now = ((channel.radiance()[near] - background).sum() for channel in (before, after))
        assert now == pytest.approx(was, rel=0.02)
        assert (
            after.brightness_temperature()[near].min()
            >= before.brightness_temperature()[near].min() - 3
        )


@pytest.mark.parametrize("name", ["cmx3g8_wv_1998.260_0745_mcidas.ara", "IR_910819_1801"])
def test_native_area_changes_only_its_comments(run, data, tmp_path, name):
    run("shift", data / "area" / name, "-f", "native", "-o", tmp_path / name)
    before, after = (data / "area" / name).read_bytes(), (tmp_path / name).read_bytes()
    at = after.index(b"goesreg ")
    added = len(after) - len(before)
    assert added % 80 == 0
    assert after[:252] + after[256:at] + after[at + added :] == before[:252] + before[256:]


def test_a_gzipped_multi_band_area_file_is_registered_in_its_own_layout(run, tmp_path):
    scene = Scene((128, 192))
    layers = np.stack([scene.counts(2, 0.6), scene.counts(4)])
    (tmp_path / "a.gz").write_bytes(gzip.compress(area_bytes(layers * 32, "<", 4, 8, (2, 4))))
    record = run(
        "register", tmp_path / "a.gz", "-o", tmp_path / "out", "-f", "native", "--json"
    ).record
    assert (record["band"], record["dx"]) == (2, pytest.approx(0.6, abs=0.02))
    assert gzip.decompress((tmp_path / "out" / "a.gz").read_bytes())[4] == 4
    moved, reference = read_channels(tmp_path / "out" / "a.gz", ReadOptions())
    assert np.array_equal(reference.counts, layers[1])
    assert abs(goesreg.estimate_shift(reference.counts, moved.counts).dx) < 0.01


def test_a_packed_cf_variable_keeps_its_meaning(run, tmp_path):
    packing = {"scale_factor": 0.1, "add_offset": 200.0, "units": "K", "_FillValue": np.int16(-1)}
    write_netcdf(tmp_path / "a.nc", attributes=packing, tb=COUNTS.astype("i2"))
    for name, options in (
        ("b.nc", ("-f", "native")),
        ("c.nc", ()),
        ("d.tif", ()),
        ("e.nc", ("--values", "temperature")),
    ):
        run("shift", tmp_path / "a.nc", "--dx", 1, "-o", tmp_path / name, *options)
        kelvin = goesreg.read(tmp_path / name).brightness_temperature()
        np.testing.assert_allclose(kelvin[:, :-1], 200 + 0.1 * COUNTS[:, 1:], rtol=1e-6)


def test_creation_options_are_passed_on(run, attempt, sample, tmp_path):
    run("shift", sample[4], "-o", tmp_path / "a.tif", "--co", "compress=lzw", "--co", "TILED=YES")
    run("shift", sample[4], "-o", tmp_path / "a.nc", "--co", "COMPRESS=DEFLATE")
    with rasterio.open(tmp_path / "a.tif") as raster, netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        assert (raster.profile["compress"], raster.profile["tiled"]) == ("lzw", True)
        assert dataset["counts"].filters()["zlib"]
    attempt("shift", sample[4], "-o", tmp_path / "b.nc", "--co", "TILED=YES").refused(2, "--co")
    attempt("shift", sample[4], "-o", tmp_path / "b.tif", "--co", "COMPRESS=FAST").refused(
        2, "COMPRESS"
    )
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("kind", ["gtiff", "netcdf", "native"])
def test_a_full_disk_leaves_no_partial_output(tmp_path, kind):
    source, output = write_class(tmp_path / "a.nc", COUNTS, band=4), tmp_path / "out" / "b"
    output.parent.mkdir()
    output.write_text("the last good output")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))

    process = start(
        "shift", source, "-o", output, "-f", kind, "--overwrite", preexec_fn=little_room
    )
    _, errors = process.communicate()
    assert (process.returncode, len(errors.splitlines())) == (1, 1), errors
    assert "cannot be written: File too large; raise the file size limit" in errors
    assert [path.read_text() for path in output.parent.iterdir()] == ["the last good output"]


def test_a_folder_that_cannot_be_written_is_one_clear_line(attempt, sample, tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    attempt("shift", sample[4], "-o", tmp_path / "file" / "a.tif").refused(1, "cannot be written")

    def read_only(*_, **__):  # permission bits would not stop a test that runs as root
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(type(tmp_path), "touch", read_only)
    attempt("shift", sample[4], "-o", tmp_path / "a.tif").refused(1, "a.tif", "Permission denied")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_a_newer_format_is_refused(attempt, run, sample, tmp_path):
    run("shift", sample[4], "-o", tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif", "r+") as dataset:
        dataset.update_tags(goesreg_format_version=json.dumps(2))
    attempt("info", tmp_path / "a.tif").refused(1, "newer goesreg")


def test_netcdf_keeps_global_attributes_that_are_zero(run, tmp_path):
    source = write_raster(tmp_path / "in.tif", np.full((40, 40), 300, "u2"))
    run("shift", source, "--dx", 0.5, "-o", tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as dataset:
        assert (dataset.goesreg_applied_dy, dataset.goesreg_clamped) == (0, 0)


def test_a_path_through_a_missing_folder_does_not_reach_an_input(attempt, sample, tmp_path):
    source = copy(sample[2], tmp_path / "a.tif")
    done = attempt("shift", source, "--dx", 0.5, "-o", tmp_path / "new/../a.tif", "--overwrite")
    done.refused(1, "is an input")
    assert source.read_bytes() == sample[2].read_bytes()
    assert list(tmp_path.iterdir()) == [source]


def test_an_input_is_not_removed_as_the_sidecar_of_an_output(attempt, sample, tmp_path):
    overview = copy(sample[2], tmp_path / "b.tif.ovr")
    (tmp_path / "a.tif").symlink_to(overview)
    attempt("shift", tmp_path / "a.tif", "-o", tmp_path / "b.tif").refused(1, "is an input")
    assert overview.exists()

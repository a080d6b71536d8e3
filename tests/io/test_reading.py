import bz2
import gzip
import socket
import struct
import subprocess
import sys
import tracemalloc
from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import goesreg
from benchmarks.truth import CONUS, DAY, abi_path
from goesreg.calibration import imager_calibration
from goesreg.io.images import count_scaling
from goesreg.io.images.reading import read_channels
from goesreg.io.images.writing import output_name
from goesreg.io.options import ReadOptions
from goesreg.synthetic import Scene
from tests.files import area_bytes, pixels, write_class, write_netcdf, write_picture, write_raster

COUNTS = Scene((24, 40)).counts(4)


@pytest.mark.parametrize(
    ("band", "radiance", "kelvin"),
    [
        *((2, 0.1, 253.213), (2, 2, 319.451), (3, 0.821, 200.291), (3, 12.201, 267.860)),
        *((4, 11.727, 200.105), (4, 101.810, 294.437), (6, 22.679, 200.006), (6, 90.133, 267.517)),
    ],
)
def test_calibration_matches_noaas_look_up_values(band, radiance, kelvin):
    calibration = imager_calibration("GOES-15", band)
    assert calibration.temperature(np.array(radiance)) == pytest.approx(kelvin, abs=0.04)


def test_every_channel_matches_noaas_constants(data):
    table = np.genfromtxt(
        data / "gvar-ir-coefficients.csv", None, delimiter=",", names=True, encoding="utf-8"
    )
    assert len(table) > 50
    for row in table:
        radiance = (np.array([150.0, 400, 700]) - row["offset"]) / row["scale"]
        n = row["wavenumber"]
        kelvin = row["a"] + row["b"] * 1.438833 * n / np.log(1 + 1.191066e-5 * n**3 / radiance)
        calibration = imager_calibration(str(row["satellite"]), int(row["channel"]))
        assert calibration.temperature(
            calibration.radiance(np.array([150.0, 400, 700]))
        ) == pytest.approx(kelvin, abs=0.11)


def test_a_class_file(goes13):
    channel = goesreg.read(goes13[2])
    with netCDF4.Dataset(goes13[2]) as dataset:
        assert np.array_equal(channel.counts * 32, dataset["data"][0])
    assert (channel.satellite, channel.band, channel.wavelength_um) == ("GOES-13", 2, 3.9)
    assert channel.time == datetime(2017, 7, 1, 0, 15, tzinfo=UTC)
    assert channel.grid.pixel_urad == (448, 256)


def test_cold_counts_are_good_though_they_have_no_temperature(tmp_path):
    channel = goesreg.read(write_class(tmp_path / "a.nc", np.array([[0, 60, 300]]), band=2))
    assert channel.valid.tolist() == [[False, True, True]]
    assert np.isnan(channel.brightness_temperature()).tolist() == [[True, True, False]]


def test_class_display_values_get_a_note(tmp_path):
    channel = goesreg.read(write_class(tmp_path / "a.nc", COUNTS // 4, band=4, scale=1))
    assert "display values" in channel.notes[0]
    with pytest.raises(goesreg.GoesregError, match="no calibration"):
        channel.brightness_temperature()


def test_an_abi_file(data):
    fire, conus = goesreg.read(abi_path(DAY, 7)), goesreg.read(abi_path(CONUS, 7))
    assert fire.brightness_temperature()[169, 145] == pytest.approx(399, abs=0.6)
    assert (fire.satellite, fire.band, fire.encoding.limits) == ("GOES-17", 7, (0, 16382))
    assert 0.9 < conus.valid.mean() < 1


def test_the_area_file_equals_its_tiff_twin(goes8):
    channel, twin = goesreg.read(goes8), goes8.with_suffix(".tiff")
    assert np.array_equal(channel.counts * 32, pixels(twin))
    assert np.array_equal(channel.counts, goesreg.read(twin).counts)
    assert (channel.satellite, channel.band, channel.wavelength_um) == ("GOES-8", 3, 6.8)
    assert channel.time == datetime(1998, 9, 17, 7, 45, tzinfo=UTC)


def test_a_little_endian_area_file_with_prefixes(data):
    path = data / "area" / "IR_910819_1801"
    channel = goesreg.read(path)
    lines = np.fromfile(path, np.uint8, 587 * 1468, offset=1280).reshape(587, 1468)
    assert np.array_equal(channel.counts, lines[:, 516:])
    assert channel.valid.all(axis=1).tolist() == [True] * 586 + [False]
    assert "display values" in channel.notes[0]


@given(
    st.sampled_from("<>"),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([0, 3, 4, 18]),
    st.sets(st.integers(2, 6), min_size=1),
    st.integers(1, 9),
)
def test_any_area_layout_is_read(tmp_path_factory, order, width, prefix, bands, size):
    counts = np.random.default_rng(size).integers(
        1, 256 if width == 1 else 1024, (len(bands), size, 11)
    )
    path = tmp_path_factory.mktemp("area") / "AREA0001"
    path.write_bytes(area_bytes(counts * (1 if width == 1 else 32), order, width, prefix, bands))
    channels = read_channels(path, ReadOptions())
    assert [channel.band for channel in channels] == sorted(bands)
    assert np.array_equal([channel.counts for channel in channels], counts)


def test_fuzzed_area_files_give_only_clear_errors(tmp_path):
    rng, path, refusals = np.random.default_rng(0), tmp_path / "fuzz", 0
    whole = area_bytes(np.stack([COUNTS, COUNTS]) * 32, prefix=8, bands=(2, 4))
    values = [0, 1, -1, 2, 3, 4, 64, 255, 256, 9999, 2**16, 2**31 - 1, -(2**31)]
    tracemalloc.start()
    for trial in range(1500):
        content = bytearray(whole[: None if trial % 5 else rng.integers(256, len(whole))])
        for word in rng.choice([*range(3, 21), 34, 35, 36, 52, 53, 60, 63, 64], rng.integers(1, 4)):
            value = rng.choice(values) if trial % 2 else rng.integers(-(2**31), 2**31)
            struct.pack_into(">i", content, 4 * word - 4, value)
        path.write_bytes(content)
        try:
            read_channels(path, ReadOptions())
        except goesreg.GoesregError as error:
            refusals += 1
            assert any(words in error.cause for words in ("claims", "limit", "it has")), error
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 300 < refusals < 1400
    assert peak < 5e6


def test_unsigned_values_in_a_signed_variable(tmp_path):
    values = np.array([[1, 40000], [65534, 65535]], np.uint16)
    attributes = {
        "_Unsigned": "true",
        "_FillValue": np.int16(-1),
        "valid_range": np.array([0, -2], "i2"),
    }
    channel = goesreg.read(
        write_netcdf(tmp_path / "u.nc", "NETCDF3_CLASSIC", False, attributes, v=values.view("i2"))
    )
    assert np.array_equal(channel.counts, values)
    assert channel.valid.tolist() == [[True, True], [True, False]]
    assert channel.encoding.limits == (0, 65534)


def test_an_ambiguous_netcdf_file_asks_for_a_variable(tmp_path):
    path = write_netcdf(tmp_path / "two.nc", first=COUNTS, second=COUNTS + 1)
    with pytest.raises(goesreg.GoesregError, match="variable=: first, second"):
        goesreg.read(path)
    assert np.array_equal(goesreg.read(path, variable="second").counts, COUNTS + 1)


def test_a_plain_raster_is_calibrated_once_it_is_named(tmp_path):
    expected = goesreg.read(write_class(tmp_path / "a.nc", COUNTS, band=4)).brightness_temperature()
    for values in (COUNTS, COUNTS * 32, COUNTS.astype("f4") * 32):
        channel = goesreg.read(write_raster(tmp_path / "a.tif", values), satellite="goes13", band=4)
        np.testing.assert_allclose(channel.brightness_temperature(), expected, rtol=1e-6)
    kelvin = goesreg.read(write_raster(tmp_path / "a.tif", expected), satellite="goes13", band=4)
    assert "not 10-bit counts" in kelvin.notes[0]


def small_files(folder):
    yield write_class(folder / "class.nc", COUNTS, band=4)
    for kind in ("NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"):
        yield write_netcdf(folder / f"{kind}.nc", kind, with_time=True, v=COUNTS.astype("i2"))
    yield write_raster(folder / "plain.tif", COUNTS)
    yield write_raster(folder / "big.tif", COUNTS, bigtiff="yes", tiled=True, compress="deflate")
    yield write_raster(folder / "picture.png", COUNTS, "PNG")
    (folder / "area").write_bytes(area_bytes(COUNTS[np.newaxis] * 32))
    yield folder / "area"
    (folder / "area.gz").write_bytes(gzip.compress((folder / "area").read_bytes()))
    yield folder / "area.gz"
    (folder / "area.bz2").write_bytes(bz2.compress((folder / "area").read_bytes()))
    yield folder / "area.bz2"
    yield write_picture(folder / "picture.jpg", (COUNTS // 4).astype("u1"))


def test_a_download_truncated_at_any_length_is_refused(tmp_path, sample):
    cut = tmp_path / "cut.nc"
    for path in (*small_files(tmp_path), sample[4]):
        whole = path.read_bytes()
        assert goesreg.read(path).valid.any()
        lengths = {
            *range(12),
            *range(0, len(whole), len(whole) // 90),
            *range(len(whole) - 12, len(whole)),
        }
        for length in lengths:
            cut.write_bytes(whole[:length])
            with pytest.raises(goesreg.GoesregError, match=r"cut\.nc: is "):
                goesreg.read(cut)


def test_truncated_real_files_are_refused(tmp_path, goes13, goes8):
    for path in (goes13[4], goes8, goes8.with_suffix(".tiff"), abi_path(DAY, 7)):
        whole = path.read_bytes()
        for length in (100, len(whole) // 2, len(whole) - 1):
            (tmp_path / "cut").write_bytes(whole[:length])
            with pytest.raises(goesreg.GoesregError, match="truncated"):
                goesreg.read(tmp_path / "cut")


def huge_files(folder):
    (folder / "area").write_bytes(area_bytes(COUNTS[np.newaxis], words={9: 60_000, 10: 60_000}))
    yield folder / "area"
    with netCDF4.Dataset(folder / "huge.nc", "w") as dataset:
        dataset.createDimension("n", 60_000)
        dataset.createVariable("v", "i2", ("n", "n"), zlib=True)
    yield folder / "huge.nc"
    (folder / "huge.vrt").write_text(
        '<VRTDataset rasterXSize="60000" rasterYSize="60000"><VRTRasterBand band="1"/></VRTDataset>'
    )
    yield folder / "huge.vrt"


def test_a_header_past_the_size_limit_is_refused_before_reading(tmp_path):
    goesreg.read(write_raster(tmp_path / "a.tif", COUNTS), max_pixels=COUNTS.size)
    for path in huge_files(tmp_path):
        tracemalloc.start()
        with pytest.raises(goesreg.GoesregError, match="--max-pixels"):
            goesreg.read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
        tracemalloc.stop()
    with pytest.raises(goesreg.GoesregError, match="--max-pixels"):
        goesreg.read(tmp_path / "a.tif", max_pixels=COUNTS.size - 1)


@pytest.mark.parametrize("codec", [gzip, bz2])
def test_a_compressed_file_is_not_decompressed_beyond_the_limit(tmp_path, codec):
    (tmp_path / "a.gz").write_bytes(codec.compress(bytes(2_000_000)))
    with pytest.raises(goesreg.GoesregError, match="exceeds the size limit"):
        goesreg.read(tmp_path / "a.gz", max_pixels=1000)


def test_a_level_2_product_is_refused_by_name(data, attempt):
    attempt("info", next((data / "not-radiance").glob("*.nc"))).refused(1, "L2-FDCC", "Level 2")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "empty"),
        (b"\n<!DOCTYPE html>\n<html><title>404</title></html>", "HTML"),
        (b'<?xml version="1.0"?><Error><Code>NoSuchKey</Code></Error>', "XML"),
        (b"some notes on the order\n" * 9, "not in an image format"),
        (b"<GDAL_WMS></GDAL_WMS>", "text file"),
    ],
)
def test_foreign_files_are_refused_in_one_line(tmp_path, attempt, content, words):
    (tmp_path / "a.nc").write_bytes(content)
    attempt("info", tmp_path / "a.nc").refused(1, "a.nc", words)


def test_urls_are_never_opened(tmp_path, attempt):
    with socket.create_server(("127.0.0.1", 0)) as server:
        url = f"http://127.0.0.1:{server.getsockname()[1]}/a.nc"
        (tmp_path / "a.vrt").write_text(
            '<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand band="1"><SimpleSource>'
            f"<SourceFilename>/vsicurl/{url}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
        )
        for name in (url, f"/vsicurl/{url}", tmp_path / "a.vrt"):
            attempt("info", name).refused(1, "URL")
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


def test_bzip2_is_read_named_and_written_back(run, tmp_path):
    source = tmp_path / "a.nc.bz2"
    source.write_bytes(bz2.compress(write_class(tmp_path / "a", COUNTS, band=4).read_bytes()))
    assert output_name(source, ReadOptions(), None) == "a.nc"
    run("shift", source, "--dx", 1, "-o", tmp_path / "b.nc.bz2")
    assert bz2.decompress((tmp_path / "b.nc.bz2").read_bytes()).startswith(b"CDF")
    assert np.array_equal(goesreg.read(tmp_path / "b.nc.bz2").counts[:, :-1], COUNTS[:, 1:])


def test_corrupted_files_give_only_clear_errors(tmp_path):
    rng, refusals = np.random.default_rng(0), 0
    for path in small_files(tmp_path):
        whole = np.fromfile(path, np.uint8)
        # HDF5 can hang or crash on a corrupted file, which only a batch's worker survives.
        for _ in range(0 if path.name == "NETCDF4.nc" else 25):
            content = whole.copy()
            content[rng.integers(0, min(len(whole), 400), 3)] = rng.integers(0, 256, 3)
            content.tofile(tmp_path / "fuzz")
            try:
                read_channels(tmp_path / "fuzz", ReadOptions(max_pixels=10**6))
            except goesreg.GoesregError:
                refusals += 1
    assert refusals > 50


@pytest.mark.parametrize("bug", [lambda *_: [][0], lambda *_: np.ones(2) + np.ones(3)])
def test_a_bug_is_not_reported_as_a_damaged_file(tmp_path, monkeypatch, bug):
    monkeypatch.setattr(count_scaling, "without_fills", bug)
    with pytest.raises((IndexError, ValueError)):
        goesreg.read(write_raster(tmp_path / "a.tif", COUNTS))


@pytest.mark.parametrize(
    ("given", "flag"),
    [
        ({"band": 2}, "--band 2"),
        ({"satellite": "G15"}, "--satellite GOES-15"),
        ({"time": datetime(2014, 4, 1, 13, tzinfo=UTC)}, "--time 2014-04-01T13"),
        ({"count_scale": 16}, "--count-scale 16"),
    ],
)
def test_an_option_that_contradicts_the_file_gets_a_note(tmp_path, given, flag):
    source = write_class(tmp_path / "a.nc", COUNTS, band=4)
    (note,) = goesreg.read(source, **given).notes
    assert flag in note
    start = datetime(2014, 4, 1, 12, 0, 20, tzinfo=UTC)
    assert not goesreg.read(source, band=4, satellite="13", time=start, count_scale=32).notes


def test_the_registry_imports_no_file_library():
    code = (
        "import sys, goesreg.io.images.reading, goesreg.io.images.writing;"
        "print(*{'rasterio', 'netCDF4', 'PIL', 'pyproj', 'xarray', 'satpy'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()

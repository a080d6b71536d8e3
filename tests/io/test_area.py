"""AREA files of other instruments and other kinds than the Imager's raw scans."""

import struct

import numpy as np
import pytest

import goesreg
from goesreg.io.images.reading import read_channels
from goesreg.io.options import ReadOptions
from goesreg.synthetic import Scene
from tests.files import area_bytes

COUNTS = Scene((64, 96)).counts(4)


def write_area(path, layers, navigation=None, texts=None, **layout):
    """`texts` replaces words of the directory; a navigation block goes after the pixels."""
    content = bytearray(area_bytes(np.reshape(layers, (-1, *COUNTS.shape)), **layout))
    if navigation:
        content[136:140] = struct.pack(layout.get("order", ">") + "i", len(content))
        content += navigation.ljust(512, b"\0")
    for word, text in (texts or {}).items():
        content[4 * word - 4 : 4 * word] = text
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("navigation", [b"MERC", b"PS  ", b"LAMB", b"RECT", b"NEW ", b"CREM"])
def test_a_remapped_image_has_no_pixel_size(tmp_path, navigation, order):
    channel = goesreg.read(write_area(tmp_path / "a", COUNTS * 32, navigation, order=order))
    assert channel.grid.pixel_urad is None
    assert np.array_equal(channel.counts, COUNTS)


@pytest.mark.parametrize("navigation", [b"GVAR", b"RAVG", None])
def test_a_scan_has_the_pixel_size_of_its_instrument(tmp_path, navigation):
    imager = write_area(tmp_path / "a", COUNTS * 32, navigation)
    sounder = write_area(tmp_path / "b", COUNTS, navigation, words={3: 181, 12: 10, 13: 10})
    assert [goesreg.read(p).grid.pixel_urad for p in (imager, sounder)] == [(112, 64), (280, 280)]


@pytest.mark.parametrize(
    ("sensor", "band", "satellite", "microns"),
    [
        (32, 1, "GOES-7", None),
        (33, 8, "GOES-7", None),
        (71, 2, "GOES-8 Sounder", 14.4),
        (175, 8, "EWS-G1 Sounder", 11.0),
        (174, 2, "EWS-G1", 3.9),
        (176, 4, "EWS-G2", 10.7),
        (178, 6, "EWS-G3", 13.3),
        (190, 7, "GOES-18", 3.9),
        (192, 14, "GOES-19", 11.2),
        (354, 9, "Meteosat-11", 10.8),
        (287, 13, "Himawari-9", 10.4),
    ],
)
def test_sensor_numbers(tmp_path, sensor, band, satellite, microns):
    channel = goesreg.read(write_area(tmp_path / "a", COUNTS, bands=(band,), words={3: sensor}))
    assert (channel.satellite, channel.band, channel.wavelength_um) == (satellite, band, microns)


@pytest.mark.parametrize(("later", "first"), [(174, 180), (176, 184), (178, 182)])
def test_ews_g_has_the_calibration_of_the_goes_that_it_was(tmp_path, later, first):
    now, before = (
        goesreg.read(write_area(tmp_path / "a", COUNTS * 32, words={3: n})) for n in (later, first)
    )
    np.testing.assert_array_equal(now.brightness_temperature(), before.brightness_temperature())


@pytest.mark.parametrize("kind", ["native", "gtiff", "netcdf"])
@pytest.mark.parametrize("stored", [COUNTS * 90 + 1, COUNTS * 64, COUNTS])
def test_sounder_values_use_sixteen_bits(run, tmp_path, stored, kind):
    source = write_area(tmp_path / "a", stored, words={3: 181})
    run("shift", source, "--dx", 1, "-o", tmp_path / "b", "-f", kind)
    for channel, moved in ((goesreg.read(source), 0), (goesreg.read(tmp_path / "b"), 1)):
        assert np.array_equal(channel.counts[:, : 96 - moved], stored[:, moved:])
        assert (channel.limits, channel.has_temperature) == ((1, 65535), False)


@pytest.mark.parametrize("mapped", [19, 23])
def test_the_sounders_latitudes_are_not_bands(run, tmp_path, mapped):
    layers = np.array([COUNTS + band for band in range(1, 24)])
    source = write_area(tmp_path / "a", layers, bands=range(1, mapped + 1), words={3: 181})
    assert [c.band for c in read_channels(source, ReadOptions())] == list(range(1, 20))
    run("shift", source, "--dx", 1, "-o", tmp_path / "b", "-f", "native")
    after = np.fromfile(tmp_path / "b", ">u2", layers.size, offset=256).reshape(64, 96, 23)
    assert np.array_equal(np.moveaxis(after, -1, 0)[19:], layers[19:])


def test_word_20_is_a_band_map_only_beyond_32_bands(tmp_path):
    few = write_area(tmp_path / "a", [COUNTS * 32] * 2, bands=(2, 4), words={20: 77})
    many = write_area(tmp_path / "b", [COUNTS] * 33, words={3: 0, 19: -1, 20: 4})
    assert [c.band for c in read_channels(few, ReadOptions())] == [2, 4]
    assert [c.band for c in read_channels(many, ReadOptions())] == [*range(1, 33), 35]


def test_the_band_list_of_the_lines_gives_their_order(tmp_path):
    content = area_bytes(np.array([COUNTS * 32] * 2), prefix=8, bands=(2, 4), words={51: 4})
    (tmp_path / "a").write_bytes(content.replace(b"\0\0\0Mpppp", b"\0\0\0M\4\2\0\0"))
    assert [c.band for c in read_channels(tmp_path / "a", ReadOptions())] == [4, 2]


def test_temperatures_are_not_counts(run, tmp_path):
    source = write_area(tmp_path / "a", COUNTS + 2200, texts={53: b"TEMP"}, words={59: 10})
    run("shift", source, "-o", tmp_path / "b", "-f", "native")
    for path in (source, tmp_path / "b"):
        np.testing.assert_allclose(
            goesreg.read(path).brightness_temperature(), 220 + COUNTS / 10, 1e-6
        )


def test_word_1_may_hold_a_position_in_a_dataset(tmp_path):
    source = write_area(tmp_path / "a", COUNTS * 32, words={1: 149})
    assert np.array_equal(goesreg.read(source).counts, COUNTS)


@pytest.mark.parametrize("output", ["b.area", "b.tif"])
def test_nodata_marks_missing_pixels_in_gvar(run, tmp_path, output):
    stored = COUNTS * 32
    stored[10:14, 20:40], stored[30] = 32000, 0
    source = write_area(tmp_path / "a.area", stored)
    run("shift", source, "--dx", 0.3, "--nodata", 32000, "-o", tmp_path / output)
    after = goesreg.read(tmp_path / output)
    assert np.array_equal(~after.valid, (stored == 32000) | (stored == 0))
    assert after.counts[after.valid].max() < COUNTS.max() + 10

"""Ground stations' names and folders, and dates that do not exist."""

import json
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import goesreg
from goesreg.io.images import names
from goesreg.io.images.names import Identity
from goesreg.io.images.registry import identity_of
from goesreg.synthetic import Scene
from goesreg.times import parse_time_of_day
from tests.files import area_bytes, write_class, write_picture

COUNTS = Scene((64, 96)).counts(4)
GREY = (COUNTS // 4).astype("u1")
TIME = datetime(2022, 10, 30, 13, 0, 20, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "identity"),
    [
        ("MSU-MR/MSU-MR-3.png", Identity("Meteor-M", 3)),
        ("G11_5_20221030T130020Z.png", Identity("GOES-11", 5, TIME)),
        ("G13_5_20221030T130020Z.png", Identity("GOES-13", 6, TIME)),
        ("G16_5_20221030T130020Z.PNG", Identity("GOES-16", 5, TIME)),
        ("ch07/GOES18_M2_CH07_20221030T130020Z.jpg", Identity("GOES-18", 7, TIME, "M2")),
        ("IMG_FD_001_IR105_20221030_130020.jpg", Identity("GEO-KOMPSAT-2A", 13, TIME, "FD")),
    ],
)
def test_a_stations_name_identifies_its_picture(tmp_path, name, identity):
    path = write_picture(tmp_path / name, GREY)
    channel = goesreg.read(path)
    assert Identity(channel.satellite, channel.band, channel.time, channel.sector) == identity
    assert (identity_of(path), names.is_by_product(path)) == (identity, False)
    assert channel.wavelength_um
    assert identity_of(path.with_suffix(".json")) is None


@pytest.mark.parametrize(
    "name",
    [
        *("msu_mr_rgb_MSA_corrected.png", "MSU-MR-1_map.png", "product.cbor", "dataset.json"),
        *("G16_13_20221030T130020Z_map.png", "GOES16_FD_FC_20221030T130020Z.jpg"),
        "GOES16_FD_CH13_enhanced_20221030T130020Z.jpg",
        "IMG_FD_001_IR105_20221030_130020_ENHANCED.jpg",
    ],
)
def test_composites_are_not_channels(name):
    assert (identity_of(Path(name)), names.is_by_product(Path(name))) == (None, True)


def meteor_pass(folder, text):
    path = write_picture(folder / "MSU-MR" / "MSU-MR-2.png", GREY)
    (folder / "dataset.json").write_text(text)
    return path


@pytest.mark.parametrize(
    ("stated", "satellite", "time"),
    [
        ({"satellite": "METEOR-M2-4", "timestamp": TIME.timestamp() + 0.4}, "Meteor-M2-4", TIME),
        ({"satellite": "Unknown Meteor", "timestamp": -1}, "Meteor-M", None),
        ({"satellite": "METEOR-M2-4", "timestamp": 1.8e18}, "Meteor-M2-4", None),
    ],
)
def test_a_pass_takes_satellite_and_time_from_its_dataset(tmp_path, stated, satellite, time):
    channel = goesreg.read(meteor_pass(tmp_path, json.dumps(stated)))
    assert (channel.satellite, channel.time, channel.wavelength_um) == (satellite, time, 0.9)
    assert not channel.notes


@pytest.mark.parametrize("text", ['{"satellite": "METE', "[1]", '{"timestamp": "noon"}'])
def test_a_damaged_dataset_is_named(tmp_path, text):
    with pytest.raises(goesreg.GoesregError, match=r"dataset\.json: .*damaged"):
        goesreg.read(meteor_pass(tmp_path, text))


@pytest.mark.parametrize(
    "files",
    [
        ("MSU-MR/MSU-MR-1.png", "MSU-MR/MSU-MR-2.png"),
        [f"ch{n}/2022-10-30/GOES16_FD_CH{n}_20221030T130020Z.jpg" for n in ("07", "13")],
        [f"Channel {n}/G16_{n}_20221030T130020Z.png" for n in (13, 7)],
    ],
)
def test_channels_in_their_own_folders_share_a_scene(tmp_path, files):
    paths = [write_picture(tmp_path / name, GREY) for name in files]
    assert len({names.scene_folder(path) for path in paths}) == 1
    assert {path.parent for path in paths} <= set(names.channel_folders(tmp_path))


@pytest.mark.parametrize(
    ("name", "given", "stretched"),
    [("G13_4_20221030T130020Z.png", {}, 9), ("a.png", {"satellite": "G13", "band": 4}, 0)],
)
def test_satdumps_gvar_counts_are_the_top_ten_bits(tmp_path, name, given, stretched):
    kelvin = goesreg.read(write_class(tmp_path / "a.nc", COUNTS, band=4)).brightness_temperature()
    channel = goesreg.read(write_picture(tmp_path / name, COUNTS * 64 + stretched), **given)
    assert np.array_equal(channel.counts, COUNTS + stretched / 64)
    assert np.nanmax(channel.brightness_temperature()) == pytest.approx(np.nanmax(kelvin), abs=0.05)


def test_a_channel_under_a_coloured_map_is_one_channel(tmp_path):
    values = np.dstack([GREY] * 3)
    values[::16] = (255, 255, 0)
    channel = goesreg.read(write_picture(tmp_path / "GOES16_FD_CH13_20221030T130020Z.png", values))
    assert (channel.band, "overlay" in channel.notes[0]) == (13, True)


@pytest.mark.parametrize(
    "name", ["goes13.2015.366.000018.BAND_02.nc", "G16_7_20230229T130020Z.png"]
)
def test_a_name_with_an_impossible_date_is_an_error(name):
    with pytest.raises(goesreg.GoesregError, match="does not exist"):
        identity_of(Path(name))


def test_day_366_exists_only_in_a_leap_year(tmp_path):
    for year in (115, 116):
        content = area_bytes(COUNTS[np.newaxis] * 32, words={4: year * 1000 + 366})
        (tmp_path / str(year)).write_bytes(content)
    assert f"{goesreg.read(tmp_path / '116').time:%F}" == "2016-12-31"
    assert f"{parse_time_of_day('2016 366 06:00').moment:%F}" == "2016-12-31"
    with pytest.raises(goesreg.GoesregError, match=r"115366.*not exist"):
        goesreg.read(tmp_path / "115")


@pytest.mark.parametrize("date", ["2015 366", "2015-02-30", "31.04.2015", "Feb 29, 2015"])
def test_a_typed_date_must_exist(date):
    with pytest.raises(ValueError, match="does not exist"):
        parse_time_of_day(f"{date} 06:00")

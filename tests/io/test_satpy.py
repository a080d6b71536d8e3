"""Files that are read through Satpy, and what Satpy makes of the outputs."""

import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import rasterio
import satpy
from pyresample.geometry import SwathDefinition

import goesreg
from benchmarks.truth import DAY, abi_path
from goesreg.errors import FileError
from goesreg.io.images.reading import read_channels, read_headers
from goesreg.io.images.satpy.grouping import scenes_in
from goesreg.io.images.writing import output_name, write_channels
from goesreg.io.options import ReadOptions, WriteOptions
from tests.files import copy, start

HRIT = "H-000-MSG2__-MSG2________-IR_108___-000008___-201001191200-C_"
ABI = "OR_ABI-L1b-Rad{}-M6C{:02d}_G{}_s2019300{}275_e20193002000332_c20193002000370.nc"


def through(reader, paths, **options):
    (files,) = scenes_in(list(paths), reader)
    return files[0], ReadOptions(reader=reader, files=files, **options)


def read_back(path, *names):
    scene = satpy.Scene(filenames=[str(path)], reader="satpy_cf_nc")
    scene.load(names)
    return scene


def test_satpy_groups_files_and_each_scene_has_a_name_of_its_own():
    scans = [("M1", 17, 2000), ("M2", 17, 2000), ("M1", 16, 2000), ("M1", 17, 2001)]
    groups = {tuple(Path(ABI.format(s, b, g, t)) for b in (7, 14)) for s, g, t in scans}
    paths = [Path("notes.txt"), *(path for group in groups for path in group[::-1])]
    assert set(scenes_in(paths, "abi_l1b")) == groups

    def name(files):
        return output_name(files[0], ReadOptions(reader="abi_l1b", files=files), None)

    names = {name(group) for group in groups}
    assert names == {name(group[1:]) for group in groups}
    assert len(names) == 4
    assert "G17-abi-M1-20191027200027-20191027200027.nc" in names


def fci_chunk(cycle_start, count, satellite=1):
    start = cycle_start + timedelta(seconds=14 * count - 10)
    cycle = (cycle_start.hour * 60 + cycle_start.minute) // 10 + 1
    return Path(
        f"W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI{satellite}+FCI-1C-RRAD-FDHSI-FD--CHK-BODY---NC4E_C_"
        f"EUMT_{start:%Y%m%d%H%M%S}_IDPFI_OPE_{start:%Y%m%d%H%M%S}_"
        f"{start + timedelta(seconds=30):%Y%m%d%H%M%S}_N__O_{cycle:04d}_{count:04d}.nc"
    )


def test_the_chunks_of_an_fci_cycle_are_one_scene_with_one_name():
    last = datetime(2025, 3, 1, 23, 50)
    cycles = [(last, 1), (last, 2), (last + timedelta(minutes=10), 1), (last + timedelta(1), 1)]
    groups = [tuple(fci_chunk(start, n, sat) for n in range(1, 41)) for start, sat in cycles]
    assert scenes_in([path for group in groups[::-1] for path in group], "fci_l1c_nc") == groups

    def names(part):
        parts = (ReadOptions(reader="fci_l1c_nc", files=group[part]) for group in groups)
        return [output_name(options.files[0], options, None) for options in parts]

    assert names(slice(None)) == names(slice(30, 33)) and len(set(names(slice(None)))) == 4
    assert names(slice(None))[0] == "MTI1-fci-20250301235000-20250301235000.nc"


@pytest.mark.parametrize(
    ("reader", "name", "satellites"),
    [
        ("goes-imager_nc", "goes{}.2015.182.010018.BAND_0{}.nc", (13, 15)),
        ("seviri_l1b_hrit", HRIT.replace("MSG2", "MSG{0}").replace("00008", "0000{1}"), (2, 4)),
    ],
)
def test_two_satellites_that_scan_at_once_are_two_scenes(reader, name, satellites):
    groups = {tuple(Path(name.format(satellite, n)) for n in (2, 4)) for satellite in satellites}
    assert set(scenes_in([path for group in groups for path in group], reader)) == groups


def test_a_record_names_the_files_of_its_own_channels(run, data):
    files = abi_path(DAY, 14), abi_path(DAY, 16)
    record = run("estimate", *files, "--reader", "abi_l1b", "--json").record
    assert (record["reference"], record["target"]) == tuple(map(str, files))


def test_seviri_hrit_is_registered_and_satpy_reads_it_back(data, tmp_path):
    arguments = (data / "seviri-hrit", "--reader", "seviri_l1b_hrit", "--variable", "IR_134")
    process = start("register", *arguments, "--axis", "both", "-o", tmp_path, "-q")
    assert (*process.communicate(), process.returncode) == ("", "", 0)
    (output,) = tmp_path.iterdir()
    before = satpy.Scene(map(str, (data / "seviri-hrit").iterdir()), "seviri_l1b_hrit")
    before.load(["IR_108"])
    after = read_back(output, "IR_108", "IR_134")
    for key in ("area", "wavelength", "platform_name", "start_time", "units", "sensor"):
        assert after["IR_108"].attrs[key] == before["IR_108"].attrs[key]
    assert after["IR_108"].attrs["orbital_parameters"]["projection_altitude"] == 35785831
    reference, target = (after[name][-464:].values for name in ("IR_108", "IR_134"))
    np.testing.assert_array_equal(reference, before["IR_108"][-464:].values)
    left = goesreg.estimate_shift(reference, target)
    assert np.hypot(left.dx, left.dy) < 0.02
    np.testing.assert_array_equal(goesreg.read(output, variable="IR_134").counts[-464:], target)


def test_a_geotiff_has_the_crs_of_the_area(run, data, tmp_path):
    files = abi_path(DAY, 14), abi_path(DAY, 16)
    record = run(
        "register", *files, "--reader", "abi_l1b", "-f", "gtiff", "-o", tmp_path / "a", "--json"
    ).record
    own = run("register", *files, "-f", "gtiff", "-o", tmp_path / "b", "--json").record
    assert (record["name"], record["band"]) == ("C16", 16)
    assert (record["dx"], record["pixel_x_urad"]) == pytest.approx((own["dx"], 56), abs=0.02)
    with rasterio.open(record["output"]) as ours, rasterio.open(own["output"]) as direct:
        assert (ours.descriptions, ours.units) == (("C14", "C16"), ("K", "K"))
        assert ours.bounds == pytest.approx(direct.bounds, abs=50)
        assert ours.lnglat() == pytest.approx(direct.lnglat(), abs=1e-3)


@pytest.mark.parametrize(
    ("reader", "files", "names"),
    [
        ("abi_l1b", "goes17-abi-fire-solar/*", ["C05", "C06"]),
        ("avhrr_l1c_eum_gac_fdr_nc", "polar-swaths/*", ["brightness_temperature_channel_3"]),
        ("viirs_vgac_l1c_nc", "polar-swaths/*", ["M12", "M15"]),
        ("goes-imager_nc", "goes13-scene/*", ["03_9", "10_7"]),
    ],
)
def test_swaths_and_several_grids_keep_their_places(data, tmp_path, reader, files, names):
    first, options = through(reader, data.glob(files), variables=tuple(names))
    output = tmp_path / output_name(first, options, None)
    write_channels(output, read_channels(first, options), "netcdf", WriteOptions())
    before, after = satpy.Scene(map(str, options.files), reader), read_back(output, *names)
    before.load(names)
    if reader == "viirs_vgac_l1c_nc":  # which gives its channels no area
        before.load(["longitude", "latitude"])
        for name in names:
            before[name].attrs["area"] = SwathDefinition(before["longitude"], before["latitude"])
    for name in names:
        np.testing.assert_array_equal(after[name].values, before[name].values)
        places = [scene[name].attrs["area"].get_lonlats() for scene in (after, before)]
        np.testing.assert_allclose(*places, atol=1e-4)
        np.testing.assert_array_equal(
            goesreg.read(output, variable=name).counts, after[name].values
        )


def test_headers_cost_no_pixels_and_the_limit_holds_for_each_channel(data):
    first, options = through("abi_l1b", data.glob("goes17-abi-fire-solar/*"), max_pixels=300_000)
    assert [(h.name, h.wavelength_um) for h in read_headers(first, options)] == [
        ("C05", 1.61),
        ("C06", 2.25),
    ]
    with pytest.raises(FileError, match="1000 x 1000 exceeds the limit"):
        read_channels(first, options)


def test_what_cannot_be_done_through_a_reader_is_one_line(attempt, data, tmp_path):
    files, reader = [abi_path(DAY, 14), abi_path(DAY, 16)], ("--reader", "abi_l1b")
    attempt("info", *files, "--reader", "abi_l1").refused(2, "no such reader", "abi_l1b")
    attempt("info", *files, *reader, "--variable", "C15").refused(1, "C15", "C14, C16")
    attempt("register", *files, *reader, "-f", "native", "-o", tmp_path).refused(2, "--format")
    cut = copy(files[0], tmp_path / files[0].name)
    cut.write_bytes(cut.read_bytes()[:100_000])
    attempt("info", cut, *reader).refused(1, cut.name, "damaged")
    attempt("estimate", data / "not-radiance", "--reader", "abi_l2_nc").refused(1, "wavelength")
    alone = data / "seviri-hrit" / HRIT
    attempt("info", alone, "--reader", "seviri_l1b_hrit").refused(1, HRIT, "prologue")


@pytest.mark.parametrize("damage", ["cut", "cut in its header", "garbled", "epilogue"])
def test_the_damaged_file_of_a_scene_is_named(attempt, capfd, data, tmp_path, damage):
    files = [copy(path, tmp_path / path.name) for path in (data / "seviri-hrit").iterdir()]
    (spoilt,) = (f for f in files if ("EPI" if damage == "epilogue" else "IR_134") in f.name)
    whole = spoilt.read_bytes()
    garbled = whole[:100_000] + np.random.default_rng(0).bytes(len(whole) - 100_000)
    spoilt.write_bytes({"cut": whole[:200_000], "garbled": garbled}.get(damage, whole[:3000]))
    arguments = ("--reader", "seviri_l1b_hrit", "--variable", "IR_134")
    attempt("info", tmp_path, *arguments).refused(1, spoilt.name, "damaged")
    assert capfd.readouterr() == ("", "")


def test_without_the_extra_one_line_says_how_to_get_it(attempt, tmp_path, monkeypatch):
    (tmp_path / HRIT).write_bytes(b"\0\0\x10\0\0\0")
    monkeypatch.setitem(sys.modules, "satpy", None)
    attempt("info", tmp_path / HRIT, "--reader", "seviri_l1b_hrit").refused(2, "goesreg[satpy]")


@pytest.mark.parametrize(
    ("name", "start", "reader"),
    [
        (HRIT, b"\0\0\x10\0\0\0\x18\x36", "seviri_l1b_hrit"),
        ("renamed", b"\0\0\x10\0\0\0\x18\x36", "NAME"),
        ("renamed", b"\x01\x1a\x01\x0b\0\0Himawari-8", "ahi_hsd"),
        ("HS_H08_20200101_0000_B13_FLDK_R20_S0110.DAT.bz2", b"BZh91AY", "ahi_hsd"),
        ("renamed", b"FormatName                  : NATIVE", "seviri_l1b_native"),
    ],
)
def test_without_a_reader_one_line_names_it(attempt, tmp_path, name, start, reader):
    (tmp_path / name).write_bytes(start.ljust(5000, b"\1"))
    attempt("info", tmp_path / name).refused(1, name, f"--reader {reader}")


def test_satpy_is_imported_only_when_asked_for(sample):
    code = "import sys, goesreg; goesreg.register(sys.argv[1:]); sys.exit('satpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, sample[4], sample[2]], check=True)

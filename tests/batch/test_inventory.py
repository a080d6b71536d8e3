"""Finding a tree's scenes: links, pairing, files of several channels, and Satpy's groups."""

import errno
import os
import shutil
import threading
from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np
import pytest

from goesreg.batch.inventory import Inventory
from goesreg.batch.tree import InputFile, Tree
from goesreg.io.images.names import Identity, compile_pattern
from goesreg.jobs.settings import settings_of
from goesreg.jobs.workers import InProcess
from goesreg.scene import pairing
from goesreg.scene.identify import FileInfo
from goesreg.scene.pairing import by_scene, pair_up
from tests.batch.station import COUNTS, add_scene, rows_of
from tests.files import age, area_bytes, copy, write_netcdf, write_raster


def pairs_in(folder, **given):
    inventory = Inventory(Tree(folder), settings_of(given), InProcess(), threading.Event())
    inventory.scan()
    inventory.identify()
    return inventory.pairs()


def paired(folder, *names, **given):
    """Return each target's reference, by their places among these names."""
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    place = {folder / name: number for number, name in enumerate(names)}
    pairs = pairs_in(folder, **given)
    return {place[p.target.path]: p.reference and place[p.reference.path] for p in pairs}


def imager(clock, band, satellite=13):
    return f"goes{satellite}.2014.091.{clock}.BAND_0{band}.nc"


def abi(clock, band, sector="M1"):
    return f"OR_ABI-L1b-Rad{sector}-M6C{band:02d}_G17_s2019300{clock}0_e0_c0.nc"


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ((imager("115958", 4), imager("120002", 2)), {1: 0}),
        ((abi("200059", 14), abi("200101", 7)), {1: 0}),
        ((abi("200027", 14), abi("200057", 7)), {1: None}),
        ((abi("200027", 14), abi("200027", 7, "M2")), {1: None}),
        ((imager("120000", 4), imager("120000", 2, 15)), {1: None}),
        ((imager("120005", 4), imager("120005", 2), imager("120040", 2)), {1: 0, 2: None}),
        ((imager("120005", 4), imager("120040", 4), imager("120038", 2)), {2: 1}),
        (
            ("a/" + imager("120000", 4), "b/" + imager("120000", 4), "b/" + imager("120000", 2)),
            {2: 1},
        ),
        (("4/" + imager("120000", 4), "2/" + imager("120000", 2)), {1: 0}),
    ],
)
def test_bands_of_one_scan_pair_up_and_no_others(tmp_path, names, expected):
    assert paired(tmp_path, *names) == expected


def test_solar_bands_need_their_flag(tmp_path):
    names = abi("200027", 14), abi("200027", 5)
    assert (paired(tmp_path, *names), paired(tmp_path, *names, solar=True)) == ({}, {1: 0})


@pytest.mark.parametrize("step", [0, 60])
def test_pairing_compares_each_target_with_a_few_references(monkeypatch, step):
    compared, files = [], []
    monkeypatch.setattr(pairing, "scan_mismatch", lambda *both: compared.append(both))
    for number in range(1000):
        for band in (2, 4):
            time = datetime(2014, 4, 1, tzinfo=UTC) + timedelta(seconds=step * number + band)
            file = InputFile(f"{number}/{band}", "", 0, 0)
            files.append((file, FileInfo(Identity("GOES-13", band, time))))
    assert [p.reference.folder == p.target.folder for p in pair_up(files, None)] == [True] * 1000
    assert len(compared) <= 3000


@pytest.mark.parametrize(("line", "code"), [(2, 0), (900, 1)])
def test_first_lines_may_differ_slightly(station, line, code):
    for band, first in ((4, 1), (2, line)):
        content = area_bytes(COUNTS[band][np.newaxis] * 32, bands=(band,), words={6: first})
        (station.incoming / f"AREA000{band}").write_bytes(content)
    age(*station.incoming.iterdir())
    record = station.batch(code=code).record
    assert (
        "no reference" in record["reason"] if code else record["dx"] == pytest.approx(0.4, abs=0.1)
    )


def test_links_to_folders_are_followed_once(station):
    add_scene(station.incoming / "real", 0, [2, 4])
    add_scene(station.folder / "disk" / "day", 15, [2, 4])
    station.out.mkdir()
    links = {"a": "real", "b": "../disk", "c": "../disk/day", "up": "..", "out": "../out"}
    for name, place in (
        links | {"real/loop": "..", "b/back": "../in", "no": "no", "x": "y"}
    ).items():
        (station.incoming / name).symlink_to(place)
    assert len(station.batch().records) == 2
    assert [row["input"].split("/goes")[0] for row in rows_of(station.out)] == ["b/day", "real"]
    assert station.batch().records == []


def test_sidecars_are_not_targets(tmp_path):
    for band in (2, 4):
        image = write_raster(tmp_path / f"G13_20140401T0615_b{band}.tif", COUNTS[band])
        image.with_suffix(".tfw").write_text("1\n0\n0\n-1\n0\n0\n")
        image.with_suffix(".tif.aux.xml").write_text("<PAMDataset/>")
    (pair,) = pairs_in(tmp_path, pattern=compile_pattern("{satellite}_{time}_b{band}"))
    assert (pair.reference.path, pair.target.path.suffix) == (image, ".tif")


def test_a_file_of_several_channels_is_a_scene(station):
    images = {"window": COUNTS[4], "fog": COUNTS[2], "co2": COUNTS[6], "red": COUNTS[2]}
    for name in ("a.nc", "b.nc"):
        with netCDF4.Dataset(write_netcdf(station.incoming / name, **images), "a") as dataset:
            for variable, microns in zip(images, (10.8, 3.9, 13.4, 0.6), strict=True):
                dataset[variable].wavelength = f"{microns} µm"
    age(*station.incoming.iterdir())
    assert list(map(len, by_scene(pairs_in(station.incoming)))) == [1, 1]
    station.batch()
    assert [(r["input"], r["name"], round(float(r["dx"]), 1)) for r in rows_of(station.out)] == [
        (file, *found) for file in ("a.nc", "b.nc") for found in (("fog", 0.4), ("co2", -0.3))
    ]
    assert "4 already done" in station.batch().err
    assert len(station.batch("--solar").records) == len(rows_of(station.out)) == 6


def test_a_satpy_scene_is_redone_for_late_segments_and_not_for_pruned_ones(station, data):
    pytest.importorskip("pyPublicDecompWT")
    files = {
        path.name.split("-")[4].strip("_") or path.name[36:39]: path
        for path in (data / "seviri-hrit").iterdir()
    }

    def after(*names, flags=()):
        for name in names:
            age(copy(files[name], station.incoming / files[name].name), seconds=60)
        result = station.batch("--reader", "seviri_l1b_hrit", *flags)
        return [record["name"] for record in result.records], "1 waiting" in result.err

    assert after("IR_134", "PRO") == ([], True)
    assert after("IR_108", "EPI") == (["IR_134"], False)
    assert after("IR_039") == (["IR_039", "IR_134"], False)
    (output,) = station.out.glob("*.nc")
    assert [row["output"] for row in rows_of(station.out)] == [str(output)] * 2
    shifts = station.shifts()
    for name in ("IR_039", "PRO"):
        shutil.move(station.incoming / files[name].name, station.folder)
        assert (after(flags=("--axis", "x")), station.shifts()) == (([], False), shifts)


def test_files_for_satpy_get_one_line_without_a_reader(station, data):
    shutil.copytree(data / "seviri-hrit", station.incoming, dirs_exist_ok=True)
    for _ in range(2):
        station.batch("-q", code=1).refused(1, "--reader seviri_l1b_hrit")
    station.add(0)
    assert "2 written, 0 refused, 0 failed. Other files skipped: 5" in station.batch().err


def test_a_folder_that_cannot_be_read_fails_each_run_and_stops_nothing(station, monkeypatch):
    for name in ("locked", "lost+found", "open"):
        add_scene(station.incoming / name, len(name), [2, 4])

    def scandir(path, real=os.scandir):
        if os.path.basename(path) in ("locked", "lost+found"):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return real(path)

    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        for written in (1, 0):
            assert len(station.batch("-q", code=1).refused(1, "locked").records) == written
    assert len(station.batch().records) == 1

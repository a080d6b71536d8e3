"""Every kind of input reaches the same reference and targets."""

import json

import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.errors import ReasonCode, UsageError
from goesreg.io.options import ReadOptions
from goesreg.scene.paths import find_scene
from goesreg.scene.roles import Candidate, Selection, assign_roles
from goesreg.synthetic import Scene
from tests.files import pixels, snapshot, write_class, write_netcdf, write_picture, write_raster

SCENE = Scene((96, 128), seed=3)
COUNTS = {4: SCENE.counts(4), 2: SCENE.counts(2, 0.5), 6: SCENE.counts(6, -0.3)}
MICRONS = {4: 10.7, 2: 3.9, 6: 13.3}


def grey(dx):
    counts = SCENE.exact(4, dx)
    return np.rint(np.interp(counts, (100, 700), (20, 240))).astype("u1")


def names_in(folder, **selection):
    scene = find_scene([folder], Selection(**selection), ReadOptions())
    return scene.reference_path.name, [path.name for path in scene.targets]


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"not opened")
    return folder


@pytest.fixture
def files(tmp_path):
    return {b: write_class(tmp_path / "in" / f"{'xyz'[b % 3]}.nc", c, b) for b, c in COUNTS.items()}


@pytest.mark.parametrize(
    ("selector", "band"),
    [
        *((None, 14), ("7", 7), ("C13", 13), ("3.9", 7), ("3,9 µm", 7), ("10.35um", 13)),
        *(("12.0", 12), ("12um", 15), ("11 microns", 14), ("5.0um", None), ("17", None)),
    ],
)
def test_a_selector_is_a_band_or_a_wavelength(selector, band):
    bands = {7: 3.9, 12: 9.6, 13: 10.3, 14: 11.2, 15: 12.3}
    candidates = {n: Candidate((), "GOES-16", n, microns) for n, microns in bands.items()}
    assert assign_roles(candidates, Selection(reference=selector)).reference == band


@pytest.mark.parametrize(("selector", "band"), [(None, 4), ("13.3", 6), (13.3, 6), ("3.9um", 2)])
def test_each_kind_of_scene_has_the_same_reference(run, files, tmp_path, selector, band):
    flags = ["--reference", selector] if selector else []
    layers = {f"v{b}": (("y", "x"), c, {"wavelength": MICRONS[b]}) for b, c in COUNTS.items()}
    dataset = xr.Dataset(layers)
    dataset.to_netcdf(tmp_path / "all.nc")
    folder = files[4].parent
    for words in (
        ("estimate", folder),
        ("estimate", *files.values()),
        ("batch", folder, "-o", tmp_path / "out", "--wait", 0, "--jobs", 1, "--measure-only"),
    ):
        records = run(*words, *flags, "--json").records
        assert [record["reference_band"] for record in records] == [band] * 2
    records = run("estimate", tmp_path / "all.nc", *flags, "--json").records
    assert [record["reference_name"] for record in records] == [f"v{band}"] * 2
    for scene in (folder, sorted(files.values())):
        results = goesreg.register(scene, selector).results.values()
        assert [result.reference_band for result in results] == [band] * 2
    for scene in (dataset, dict(dataset)):
        assert set(goesreg.register(scene, selector).results) == set(layers) - {f"v{band}"}


def test_the_first_file_is_the_reference_only_on_the_command_line(run, files):
    printed = run("estimate", files[6], files[4], "--json")
    assert printed.record["reference_band"] == 6
    assert f"window channel is {files[4]}" in printed.err
    assert [*goesreg.register([files[6], files[4]]).results] == [files[6].name]


def test_paths_come_back_whole_and_in_their_order(tmp_path):
    first = write_netcdf(tmp_path / "a.nc", IR_134=COUNTS[6], IR_039=COUNTS[2])
    second = write_netcdf(tmp_path / "b.nc", VIS006=COUNTS[6], IR_108=COUNTS[4], IR_120=COUNTS[6])
    done = goesreg.register([first, second])
    assert [*done.data] == ["IR_134", "IR_039", "VIS006", "IR_108", "IR_120"]
    assert [*done.results] == ["IR_134", "IR_039", "IR_120"]


def test_a_selector_that_matches_nothing_is_refused(attempt, files, tmp_path):
    plain = [write_raster(tmp_path / f"{name}.tif", COUNTS[4]) for name in "ab"]
    for scene in ([files[4], files[2]], [files[4].parent], plain):
        attempt("estimate", *scene, "--reference", "window").refused(2, "window")
        attempt("estimate", *scene, "--reference", "8.4um").refused(2, "8.4um")
        attempt("estimate", *scene, "--pattern", "b{band}_x").refused(2, "--pattern")
    attempt("estimate", files[4], files[2], "--reference", 3).refused(2, "band 3", "4, 2")
    attempt("estimate", *plain, "--variable", "nope").refused(1, "nope")
    attempt("estimate", files[4].parent, "--variable", 4).refused(2, "only the reference")
    with pytest.raises(UsageError) as caught:
        goesreg.register(COUNTS)
    assert caught.value.code is ReasonCode.NO_REFERENCE


def test_a_band_describes_a_plain_reference(run, tmp_path):
    plain = [write_raster(tmp_path / f"{name}.tif", COUNTS[4]) for name in "ab"]
    assert run("estimate", *plain, "--reference", 6, "--json").record["reference_band"] == 6


def test_a_name_that_overrules_a_flag_gets_a_note(run, tmp_path):
    for band, counts in COUNTS.items():
        write_raster(tmp_path / f"goes13.2014.091.120000.BAND_0{band}.tif", counts)
    for command in ("estimate", "info"):
        assert "--satellite is not used" in run(command, tmp_path, "--satellite", "G15").err
        assert "not used" not in run(command, tmp_path, "--satellite", "G13").err


def test_variable_chooses_layers_and_the_others_stay_in_the_output(run, tmp_path):
    stack = write_raster(tmp_path / "stack.tif", np.stack([*COUNTS.values()]))
    for name, words in {
        "a/stack.tif": ("register", stack, "--reference", 1, "-o", tmp_path / "a"),
        "b.tif": ("shift", stack, "--dx", -0.3, "-o", tmp_path / "b.tif"),
    }.items():
        assert run(*words, "--variable", 3, "--json").record["band"] == 3
        same = [np.array_equal(pixels(tmp_path / name, n), pixels(stack, n)) for n in (1, 2, 3)]
        assert same == [True, True, False]


def test_variable_passes_over_a_plain_file_beside_netcdf(run, tmp_path):
    reference = write_raster(tmp_path / "a.tif", COUNTS[4])
    target = write_netcdf(tmp_path / "b.nc", x=COUNTS[2], y=COUNTS[6])
    record = run("estimate", reference, target, "--variable", "y", "--json").record
    assert record["dx"] == pytest.approx(-0.3, abs=0.03)


@pytest.mark.parametrize(("channels", "reference"), [((1, 2, 3), 1), ((1, 2, 5), 5)])
def test_a_pass_has_all_its_channels_and_no_composite(tmp_path, channels, reference):
    names = [f"MSU-MR-{number}.png" for number in channels]
    others = "msu_mr_rgb_221.png", "MSU-MR-1_map.png", "product.cbor"
    touch(tmp_path / "MSU-MR", *names, *others)
    stated = {"satellite": "METEOR-M2-4", "timestamp": 1.7e9}
    (tmp_path / "dataset.json").write_text(json.dumps(stated))
    names.remove(first := f"MSU-MR-{reference}.png")
    assert names_in(tmp_path) == names_in(tmp_path / "MSU-MR") == (first, names)


def test_channels_may_each_have_their_own_folder(tmp_path):
    name = "GOES16_FD_CH{:02}_20200830T035020Z.jpg".format
    touch(tmp_path, *(f"ch{band:02}/2020-08-30/{name(band)}" for band in (2, 7, 13)))
    assert names_in(tmp_path) == (name(13), [name(7)])
    assert names_in(tmp_path, solar=True) == (name(13), [name(2), name(7)])
    touch(tmp_path, "ch13/2020-08-30/GOES16_FD_CH13_20200830T042020Z.jpg")
    with pytest.raises(UsageError, match="2 scenes"):
        names_in(tmp_path)


def test_a_batch_takes_the_best_reference_of_each_pass(run, tmp_path, no_workers):
    for folder, channels in {"day": (1, 2), "night": (1, 5)}.items():
        for number, dx in zip(channels, (0, 0.5), strict=True):
            write_picture(tmp_path / f"in/{folder}/MSU-MR/MSU-MR-{number}.png", grey(dx))
    records = run("batch", tmp_path / "in", "-o", tmp_path / "out", "--wait", 0, "--json").records
    found = sorted((r["reference_band"], r["band"], round(r["dx"], 1)) for r in records)
    assert found == [(1, 2, 0.5), (5, 1, -0.5)]


def test_green_is_the_reference_of_a_colour_picture(run, tmp_path):
    picture = write_picture(tmp_path / "a.png", np.dstack([grey(0.5), grey(0), grey(-0.5)]))
    for scene in (picture, tmp_path):
        records = run("estimate", scene, "--json").records
        assert {r["name"]: round(r["dx"], 1) for r in records} == {"red": 0.5, "blue": -0.5}
    records = run("estimate", picture, "--reference", "red", "--json").records
    assert [record["name"] for record in records] == ["green", "blue"]


def test_unknown_pictures_count_only_in_a_folder_of_nothing_else(files, tmp_path):
    for folder in (files[4].parent, tmp_path / "pictures"):
        for name in "ab":
            write_picture(folder / f"{name}.png", grey(0))
    assert names_in(files[4].parent)[1] == sorted(files[band].name for band in (2, 6))
    assert names_in(tmp_path / "pictures", reference="b") == ("b.png", ["a.png"])


def test_all_pairs_need_no_window_channel(run, files, tmp_path):
    files[4].unlink()
    stack = write_raster(tmp_path / "stack.tif", np.stack([*COUNTS.values()]))
    assert len(run("estimate", files[2].parent, "--all-pairs", "--json").records) == 1
    assert len(run("estimate", stack, "--all-pairs", "--json").records) == 3


def test_no_output_replaces_a_mask_a_model_or_an_argument_file(attempt, run, files, tmp_path):
    rows = "".join(f"GOES-13,{hour}:00,2,0.5\n" for hour in range(8, 16))
    (table := tmp_path / "t.csv").write_text("satellite,time,band,dx\n" + rows)
    run("model", "fit", table, "-o", model := tmp_path / files[2].name)
    mask = write_raster(tmp_path / f"{files[2].stem}.tif", 0 * COUNTS[4])
    (listed := tmp_path / "list.csv").write_text(f"{files[4]}\n{files[2]}\n")
    pair, before = (files[4], files[2]), snapshot(tmp_path)
    for words in (
        ("shift", files[2], "--model", model, "-o", model),
        ("register", *pair, "--fallback-model", model, "-o", tmp_path),
        ("register", *pair, "--mask", mask, "-o", tmp_path, "-f", "gtiff"),
        ("estimate", f"@{listed}", "--tie-points", listed),
    ):
        attempt(*words, "--overwrite").refused(1, "is an input")
    assert snapshot(tmp_path) == before

"""Every option, through every entry point that takes it: it is obeyed or refused, never ignored.

A run with the option is compared with one without it. Something must change, such as a record, a
pixel or a file, or else a note or an error must name the option.
"""

import warnings
from dataclasses import dataclass, field
from functools import cache
from itertools import count

import numpy as np
import pytest
import xarray as xr
from rasterio.transform import Affine

import goesreg
from goesreg.api.registration import _ALIASES, _KEYWORDS
from goesreg.channel import Header
from goesreg.cli.main import cli
from goesreg.pipeline.registration import Pipeline
from goesreg.synthetic import Scene
from goesreg.threads import thread_count
from tests.files import age, pixels, write_netcdf, write_raster

SCENE = Scene((96, 128), seed=3)
NOON = "2014-04-01T12:00"
GOES = {"satellite": "GOES-13"}
KNOWN = GOES | {"time": NOON}
PLACE = {"crs": "EPSG:32633", "transform": Affine(100, 0, 5e5, 0, -100, 4e6)}


@cache
def images():
    """A reference, a sheared reflective band, and two targets. One has a fire and lines of 7."""
    fire = SCENE.counts(2, 0.5, 0.06)
    fire[30, 40] += 400
    fire[60:62] = 7
    sheared = np.vstack(
        [SCENE.counts(6, 0.1 + row / 400)[row : row + 8] for row in range(0, 96, 8)]
    )
    found = {4: SCENE.counts(4), 2: fire, 6: SCENE.counts(6, 0.3), 1: sheared}
    return {f"band_{band}": image for band, image in found.items()}


@dataclass
class Case:
    value: object
    given: dict = field(default_factory=dict)  # what else both runs need for it to matter


LINES = {"nodata": 7}
CASES = {
    "reference": Case("band_6", GOES),
    "variable": Case("band_6", GOES),
    "solar": Case(True, GOES),
    "reader": Case("no_such_reader"),
    "pattern": Case("{satellite}_{band}"),
    "satellite": Case("GOES-15"),
    "band": Case(3),
    "time": Case("2014-04-01T13:00"),
    "nodata": Case(int(np.median(images()["band_2"]))),
    "count_scale": Case(2, GOES | {"method": "gii4c"}),
    "max_pixels": Case(100),
    "mask": Case("@/mask.tif"),
    "window": Case((0, 0, 80, 56)),
    "method": Case("gii4c"),
    "max_shift": Case(0.1),
    "field": Case(True),
    "model": Case("@/model.json", KNOWN),
    "fallback_model": Case("@/model.json", KNOWN | {"max_shift": 0.1}),
    "reach": Case(9, GOES | {"time": "2014-04-01T20:00", "model": "@/model.json"}),
    "axis": Case("x", {"model": "@/model.json", **KNOWN}),
    "resampling": Case("guided"),
    "edges": Case("missing", LINES | {"model": "@/model.json", **KNOWN}),
    "hot_spots": Case("off"),
    "min_roundtrip": Case(1, {"hot_spots": "off"}),
    "force": Case(True, {"max_shift": 0.1, "min_roundtrip": 1, "hot_spots": "off"}),
    "fill": Case(True, LINES),
    "max_gap": Case(1, LINES | {"fill": True}),
    "match_grid": Case(True),
    "no_resample": Case(True),
    "range": Case((300, 500)),
    "threads": Case(7),
    "format": Case("netcdf"),
    "values": Case("radiance", GOES),
    "co": Case("COMPRESS=LZW"),
    "overwrite": Case(True, {"tie_points": "%/points.csv"}),
    "copy_reference": Case(True),
    "tie_points": Case("%/points.csv"),
    "all_pairs": Case(True),
    "limit": Case("0.1px"),
}
# These say how a command runs or prints, or are its whole purpose. Other tests cover them.
OTHERS = {
    *("output", "json", "verbose", "quiet", "dx", "dy", "zoom", "rotate", "every", "jobs"),
    *("scheduler", "timeout", "dry_run", "measure_only", "watch", "interval", "wait", "since"),
    *("retry_failed", "pin", "log", "exec", "report"),
}
FILES = ["@/in/band_4.tif", "@/in/band_2.tif", "@/in/band_6.tif", "@/in/band_1.tif"]
BY_NUMBER = {"reference": 4}
COMMANDS = {
    "register files": (["register", *FILES, "-o", "%"], {"band": "2,6,1"}),
    "register folder": (["register", "@/in", "-o", "%"], BY_NUMBER),
    "register netcdf": (["register", "@/scene.nc", "-o", "%"], BY_NUMBER),
    "estimate": (["estimate", "@/in"], BY_NUMBER),
    "batch": (["batch", "@/in", "-o", "%", "--wait", "0"], BY_NUMBER),
    "survey": (["survey", "@/in", "-o", "%/survey.csv"], BY_NUMBER | KNOWN),
    "shift": (["shift", FILES[1], "-o", "%/a.tif"], {"dx": 0.6, "band": 2}),
    "transform": (["transform", FILES[1], "--zoom", "1.5", "-o", "%/a.tif"], {"band": 2}),
    "fill": (["fill", FILES[1], "-o", "%/a.tif"], {"band": 2}),
    "info": (["info", FILES[1]], {}),
}
SCENES = {
    "paths": lambda root: [path.replace("@", str(root)) for path in FILES],
    "arrays": lambda _: images(),
    "DataArrays": lambda _: {k: xr.DataArray(v, dims=("y", "x")) for k, v in images().items()},
    "Dataset": lambda _: xr.Dataset({k: (("y", "x"), v) for k, v in images().items()}),
    "Channels": lambda root: {
        k: goesreg.read(root / f"in/{k}.tif", band=int(k[-1])) for k in images()
    },
}
# What the option asks for holds there already: listed channels are all targets, and these share
# the reference's grid or its file. A survey's threads are its workers', which are replaced here.
HOLDS_ALREADY = {
    "solar": {"register files", "paths", "arrays", "DataArrays", "Channels"},
    "copy_reference": {"register netcdf"},
    "threads": {"survey"},
    "match_grid": {*COMMANDS, *SCENES},
}


def options_of(entry):
    if entry in SCENES:
        return {"reference", *_KEYWORDS} - {*_ALIASES.values(), "files", "sector"}
    parameters = cli.commands[entry.split()[0]].params
    flags = (max(each.opts, key=len) for each in parameters if each.param_type_name == "option")
    return {flag[2:].replace("-", "_") for flag in flags} - OTHERS


@pytest.fixture(scope="module")
def root(run, tmp_path_factory):
    root = tmp_path_factory.mktemp("options")
    for name, image in images().items():
        age(write_raster(root / "in" / f"{name}.tif", image, **PLACE))
    write_netcdf(root / "scene.nc", **images())
    write_raster(root / "mask.tif", (np.indices((96, 128))[1] < 40).astype("u1"), **PLACE)
    rows = (f"GOES-13,{hour}:00,{band},0.7,0.4\n" for hour in range(4, 14) for band in (1, 2, 6))
    (root / "shifts.csv").write_text("satellite,time,band,dx,dy\n" + "".join(rows))
    run("model", "fit", root / "shifts.csv", "-o", root / "model.json")
    return root


@pytest.fixture(scope="module")
def observe(root, attempt):
    """Return the function that runs an entry point, and gives what it did and what it said."""
    numbers = count()

    def command(entry, options, existing):
        words, usual = COMMANDS[entry]
        words, out = [*words, "--json"], root / f"out{next(numbers)}"
        out.mkdir()
        for name in existing:
            (out / name).write_text("somebody else's")
        options = usual | options
        for name, value in options.items():
            if name != "dx" or "model" not in options:
                values = [] if value is True else value if isinstance(value, tuple) else [value]
                words += [f"--{name.replace('_', '-')}", *values]
        done = attempt(*(str(w).replace("@", str(root)).replace("%", str(out)) for w in words))
        files = [path for path in out.glob("*.*") if path.is_file() and path.name != "shifts.csv"]
        written = {path.name: path.read_bytes() for path in files}
        return (done.out.replace(str(out), "%"), written) if done.code in (
            0,
            3,
            4,
        ) else (), done.err

    def function(entry, options):
        options = {
            k: v.replace("@", str(root)) if isinstance(v, str) else v for k, v in options.items()
        }
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                done = goesreg.register(SCENES[entry](root), **{"reference": "band_4"} | options)
            except goesreg.GoesregError as error:
                return (), str(error)
        values = [np.asarray(getattr(done.data[k], "counts", done.data[k])) for k in done.results]
        said = " ".join(str(each.message) for each in caught)
        return (repr(done.results), [each.tobytes() for each in values]), said

    @cache
    def observe(entry, options, existing=()):
        threads = set()
        with pytest.MonkeyPatch.context() as patch:
            for kind, name in ((Pipeline, "__init__"), (Header, "with_pixels")):
                real = getattr(kind, name)
                patch.setattr(
                    kind, name, lambda *a, f=real, **k: threads.add(thread_count()) or f(*a, **k)
                )
            options = dict(options)
            did, said = (
                function(entry, options) if entry in SCENES else command(entry, options, existing)
            )
        return did, max(threads, default=None), said

    return observe


def test_every_option_has_a_case():
    assert {name for entry in (*COMMANDS, *SCENES) for name in options_of(entry)} == set(CASES)


@pytest.mark.parametrize(
    ("entry", "name"),
    [
        (entry, name)
        for entry in (*COMMANDS, *SCENES)
        for name in sorted(options_of(entry))
        if entry not in HOLDS_ALREADY.get(name, ())
    ],
)
def test_an_option_is_obeyed_or_refused(observe, no_workers, entry, name):
    case = CASES[name]
    given = tuple(item for item in case.given.items() if item[0] in options_of(entry))
    before, threads_before, said = observe(entry, given)
    assert before, f"the run without the option failed: {said}"
    existing = ()
    if name == "overwrite":
        existing = tuple(before[1])
        before = observe(entry, given, existing)[0]
    after, threads, said = observe(entry, (*given, (name, case.value)), existing)
    is_named = name in said.replace("-", "_")
    if not after:  # a refusal
        assert is_named or str(case.value) in said, said
    else:
        assert (after, threads) != (before, threads_before) or is_named


@pytest.mark.parametrize("entry", ["arrays", "DataArrays", "Dataset"])
@pytest.mark.parametrize(
    "options", [{"nodata": 7}, {"count_scale": 2}, GOES, {"edges": "missing", "nodata": 7}]
)
def test_memory_gives_the_pixels_of_files(run, root, tmp_path, entry, options):
    flags = [word for k, v in options.items() for word in (f"--{k.replace('_', '-')}", v)]
    run("register", root / "in", "-o", tmp_path, "--reference", 4, "--variable", 2, *flags)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", goesreg.GoesregWarning)
        done = goesreg.register(SCENES[entry](root), "band_4", hot_spots="on", **options)
    assert np.array_equal(done.data["band_2"], pixels(tmp_path / "band_2.tif"))


@pytest.mark.parametrize(
    "options",
    [
        *({"min_roundtrip": 90}, {"max_shift": -1}, {"max_shift": "5"}, {"max_gap": 0.5}),
        *({"nodata": "none"}, {"count_scale": 0}, {"count_scale": 1.5}, {"max_pixels": 0}),
        *({"threads": 0}, {"band": "red"}, {"band": (2, 3)}, {"solar": "no"}, {"reach": 99}),
        *({"window": (0, 0, 9.5, 9)}, {"range": (9, 1)}, {"range": 5}, {"time": "2015-02-30"}),
        *({"edges": "wrap"}, {"resampling": "cubic"}, {"pattern": "{colour}"}),
    ],
    ids=str,
)
def test_python_checks_values_as_the_command_does(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        goesreg.register(images(), "band_4", **options)


@pytest.mark.parametrize(
    "options",
    [{"reach": 3}, {"max_gap": 2}, {"no_resample": True, "hot_spots": "off"}],
    ids=str,
)
def test_an_option_without_effect_gets_a_note(observe, options):
    for entry in ("register folder", "paths"):
        said = observe(entry, tuple(options.items()))[2]
        assert f"--{[*options][-1].replace('_', '-')} has no effect" in said

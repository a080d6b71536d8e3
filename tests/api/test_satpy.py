"""goesreg inside Satpy: `register` on a Scene, and the modifier `coregistered`."""

import re
from importlib.metadata import entry_points
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import satpy
import xarray as xr
import yaml
from pyresample import create_area_def
from satpy.composites.config_loader import load_compositor_configs_for_sensor
from satpy.dataset.dataid import WavelengthRange

import goesreg
from benchmarks.truth import DAY, abi_path
from goesreg.api.satpy_modifier import Coregistered
from goesreg.io.memory.satpy_scene import memory_scene
from goesreg.io.options import ReadOptions
from goesreg.synthetic import Scene

SYNTHETIC = Scene((128, 192))
AREA = create_area_def("a", "EPSG:32633", shape=(128, 192), area_extent=(0, 0, 192e3, 128e3))
FOG = """
composites:
  split:
    compositor: !!python/name:satpy.composites.core.GenericCompositor
    prerequisites:
      - {name: IR_134, modifiers: [coregistered]}
      - {name: IR_108, modifiers: [coregistered]}
      - {name: IR_134}
"""


def channel(name, microns, values, **more):
    wavelength = microns and WavelengthRange(microns - 0.4, microns, microns + 0.4)
    attrs = {"name": name, "wavelength": wavelength, "area": AREA, **more}
    return xr.DataArray(values.astype("f4"), dims=("y", "x"), attrs=attrs).chunk(64)


def coregistered(name, **more):
    return satpy.DataQuery(name=name, modifiers=("coregistered",), **more)


def no_computing():
    return dask.config.set(scheduler=lambda *_, **__: pytest.fail("something was computed"))


def left(reference, target):
    found = goesreg.estimate_shift(np.asarray(reference), np.asarray(target))
    return np.hypot(found.dx, found.dy)


def test_a_scene_comes_back_with_only_its_targets_changed():
    scene, moved = satpy.Scene(), SYNTHETIC.counts(6, 0.6)
    scene.attrs["note"] = "kept"
    scene["window"] = channel("window", 10.8, SYNTHETIC.counts(4))
    scene["co2"] = channel("co2", 13.3, moved, comment="kept")
    scene["red"] = channel("red", 0.6, moved)
    scene["sza"] = channel("sza", None, moved, units="degrees")
    scene["composite"] = channel("composite", 13.3, moved, prerequisites=["co2"])
    done = goesreg.register(scene)
    assert {name: r.dx for name, r in done.results.items()} == {"co2": pytest.approx(0.6, abs=0.02)}
    assert done.results["co2"].dx_m == pytest.approx(600, abs=20)
    new = done.data["co2"]
    assert (type(done.data), done.data.attrs) == (satpy.Scene, scene.attrs)
    assert new.attrs.pop("history").startswith("goesreg ")
    applied = [new.attrs.pop(f"goesreg_applied_{axis}") for axis in ("dx", "dy")]
    assert applied == pytest.approx([0.6, 0], abs=0.02)
    assert (new.attrs, new.chunks, new.dtype) == (scene["co2"].attrs, scene["co2"].chunks, "f4")
    assert new.attrs["area"] is AREA
    assert left(scene["window"], new) < 0.02
    assert np.array_equal(scene["co2"], moved)
    assert all(done.data[name] is scene[name] for name in ("window", "red", "sza", "composite"))


def test_a_negative_temperature_does_not_spread():
    scene, kelvin = satpy.Scene(), 200 + SYNTHETIC.counts(6, 0.5) / 8
    kelvin[60, 90] = -3
    scene["window"] = channel("window", 10.8, 200 + SYNTHETIC.counts(4) / 8, units="K")
    scene["co2"] = channel("co2", 13.3, kelvin, units="K")
    with pytest.warns(goesreg.GoesregWarning, match="treated as missing"):
        new = goesreg.register(scene).data["co2"].values
    assert 1 <= np.count_nonzero(~(new > 0)) <= 2
    assert new[new > 0].min() > kelvin[kelvin > 0].min() - 2


def test_areas_that_do_not_meet_are_refused():
    scene, elsewhere = satpy.Scene(), AREA.copy(area_extent=(5e5, 0, 692e3, 128e3))
    scene["window"] = channel("window", 10.8, SYNTHETIC.counts(4))
    scene["co2"] = channel("co2", 13.3, SYNTHETIC.counts(6), area=elsewhere)
    with pytest.raises(goesreg.GoesregError, match="grid"):
        goesreg.register(scene)


@pytest.mark.parametrize(
    "sensor",
    [
        "abi",
        "agri",
        "ahi",
        "ami",
        "avhrr-1",
        "avhrr-2",
        "avhrr-3",
        "fci",
        "goes_imager",
        "jami",
        "mersi-2",
        "modis",
        "mtsat2_imager",
        "mviri",
        "seviri",
        "slstr",
        "vii",
        "viirs",
    ],
)
def test_satpy_finds_the_modifier(sensor):
    assert "goesreg" in entry_points(group="satpy.composites").names
    assert load_compositor_configs_for_sensor(sensor)[1]["coregistered"][0] is Coregistered


def test_a_composite_on_seviri_is_lazy_and_lined_up(data, tmp_path):
    (tmp_path / "composites").mkdir()
    (tmp_path / "composites" / "seviri.yaml").write_text(FOG)
    with satpy.config.set(config_path=[str(tmp_path)]), no_computing():
        scene = satpy.Scene(map(str, (data / "seviri-hrit").iterdir()), "seviri_l1b_hrit")
        scene.load(["split"])
    assert isinstance(scene["split"].data, dask.array.Array)
    corrected, window, as_read = scene["split"][:, -464:].values
    assert left(window, corrected) < 0.02 < 0.1 < left(window, as_read)


def test_the_yaml_of_the_docs_is_understood(data, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "satpy.md").read_text("utf-8")
    (tmp_path / "composites").mkdir()
    text = "".join(re.findall(r"(?s)```yaml\n(.*?)```", page)).replace("IR_120", "IR_134")
    (tmp_path / "composites" / "seviri.yaml").write_text(text)
    wanted = ["fog_lined_up", satpy.DataQuery(name="IR_039", modifiers=("along_rows",))]
    with satpy.config.set(config_path=[str(tmp_path)]), no_computing():
        scene = satpy.Scene(map(str, (data / "seviri-hrit").iterdir()), "seviri_l1b_hrit")
        scene.load(wanted)
    assert all("coregistered-" in " ".join(scene[key].data.dask.layers) for key in wanted)


def test_the_modifier_keeps_a_channels_calibration(data):
    files = [abi_path(DAY, 14), *data.glob("goes17-abi-fire-solar/*C05*"), abi_path(DAY, 16)]
    scene = satpy.Scene(map(str, files), "abi_l1b")
    wanted = [coregistered("C16", calibration="counts"), coregistered("C05"), coregistered("C14")]
    scene.load([*wanted, "C14"])
    counts, solar, window = (scene[query] for query in wanted)
    assert (counts.values.dtype.kind, solar.shape, solar.units) == ("i", (1000, 1000), "%")
    assert window.data is scene["C14"].data


def test_the_modifier_takes_the_options_of_register():
    window = channel("window", 10.8, SYNTHETIC.counts(4))
    target = channel("co2", 13.3, SYNTHETIC.counts(6, 7))
    modifier = Coregistered("coregistered", options={"max_shift": 9})
    assert left(window, modifier([target], optional_datasets=[window])) < 0.02


def test_the_modifier_resamples_guided_by_the_reference():
    window = channel("window", 10.8, SYNTHETIC.counts(4))
    target = channel("co2", 13.3, SYNTHETIC.counts(6, 0.5))
    plain, guided = (
        Coregistered("coregistered", options={"resampling": way})([target], [window])
        for way in ("fftr", "guided")
    )
    expected = goesreg.register({"w": window, "t": target}, "w", axis="both", resampling="guided")
    assert expected.results["t"].resampling == "guided"
    assert np.array_equal(guided, expected.data["t"]) and not np.array_equal(guided, plain)
    assert guided.attrs["history"].endswith("reference=window resampling=guided guide=window")
    assert plain.attrs["history"].endswith("reference=window") and "history" not in target.attrs


def test_read_options_hold_for_a_scene_and_for_the_modifier():
    values = SYNTHETIC.counts(6, 0.3)
    values[:, 90:100] = 7
    scene = satpy.Scene()
    scene["window"], scene["co2"] = (
        channel("window", 10.8, SYNTHETIC.counts(4)),
        channel("co2", 13.3, values),
    )
    done = goesreg.register(scene, nodata=7, satellite="GOES-13", axis="both")
    assert (done.results["co2"].satellite, done.results["co2"].band) == ("GOES-13", 6)
    assert np.array_equal(done.data["co2"] == 7, values == 7)
    assert done.results["co2"].dx == pytest.approx(0.3, abs=0.02)
    modifier = Coregistered("coregistered", options={"nodata": 7, "satellite": "GOES-13"})
    assert np.array_equal(modifier([scene["co2"]], [scene["window"]]), done.data["co2"])


@pytest.mark.parametrize(("area", "expected"), [(None, 16), (AREA, None)])
def test_rows_per_scan_reach_the_channel_unless_the_swath_was_remapped(area, expected):
    scene = satpy.Scene()
    scene["M15"] = channel("M15", 10.8, SYNTHETIC.counts(4), rows_per_scan=16, area=area)
    assert memory_scene(scene, ReadOptions()).members["M15"].load().rows_per_scan == expected


@pytest.mark.parametrize("why", ["doubtful", "other ground", "no reference"])
def test_the_modifier_leaves_unchanged_what_it_cannot_register(why):
    noise = np.random.default_rng(0).normal(500, 9, AREA.shape)
    area = AREA.copy(area_extent=(5e5, 0, 692e3, 128e3)) if why == "other ground" else AREA
    window, target = channel("window", 10.8, SYNTHETIC.counts(4), area=area), channel("a", 7, noise)
    with pytest.warns(goesreg.GoesregWarning, match="a: left unchanged"):
        result = Coregistered("coregistered")([target], [window][: why != "no reference"]).values
    assert np.array_equal(result, target)


def test_without_wavelengths_a_scene_tells_its_channels_by_name():
    scene = satpy.Scene()
    for name, band, dx in (("a", 4, 0), ("b", 6, 0.4), ("latitude", 3, 0)):
        scene[name] = xr.DataArray(SYNTHETIC.exact(band, dx), dims=("y", "x"))
    results = goesreg.register(scene, reference="a").results
    assert {name: r.dx for name, r in results.items()} == {"b": pytest.approx(0.4, abs=0.02)}


def test_the_released_path_of_the_modifier_still_loads_from_yaml():
    tag = "!!python/name:goesreg.library.satpy_modifier.Coregistered"
    assert yaml.load(tag, yaml.UnsafeLoader) is Coregistered

"""The committed sample, the package's layers, and files stored by earlier releases."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import goesreg
from tests.files import copy, pixels

ROOT = Path(__file__).parents[1]
# A package may import those of a later line, and the modules at the top level.
LAYERS = (
    ("cli", "library"),
    ("api",),
    ("batch",),
    ("jobs",),
    ("scene", "report"),
    ("pipeline", "io"),
    ("estimate",),
    ("resample",),
)
DEPTH = {package: depth for depth, line in enumerate(LAYERS) for package in line}
NUMERICS = {"estimate", "resample"}


def test_the_committed_sample_is_what_the_command_makes(sample):
    for path in sample.values():
        # Another platform's arithmetic may round a few pixels the other way.
        assert (
            np.abs(pixels(ROOT / "sample_data" / path.name) - pixels(path).astype(int)).max() <= 1
        )


def import_graph():
    """Return the modules that each module imports, at any place in it."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "goesreg").rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                wanted = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {each if each in paths else node.module for each in wanted}
            elif isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
    return {name: used & set(paths) for name, used in graph.items()}


def test_imports_point_downward():
    for name, imports in import_graph().items():
        if name not in ("goesreg", "goesreg.__main__"):
            layer = name.split(".")[1]
            used = {each.split(".")[1] for each in imports} & set(DEPTH) - {layer}
            assert all(DEPTH[each] > DEPTH.get(layer, len(LAYERS)) for each in used), name
            assert layer != "io" or not used & NUMERICS, name


def test_there_is_no_import_cycle():
    graph = import_graph()
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


@pytest.mark.parametrize("name", ["counts.tif", "counts.nc", "temperature.tif", "radiance.nc"])
def test_version_1_outputs_open(name):
    channel = goesreg.read(ROOT / "tests/stored/v1" / name)
    assert (channel.satellite, channel.band, f"{channel.time:%F %R}") == (
        "GOES-13",
        4,
        "2014-04-01 12:00",
    )
    assert np.array_equal(channel.counts, pixels(ROOT / "tests/stored/v1/counts.tif"))
    assert channel.brightness_temperature()[20, 30] == pytest.approx(272.03, abs=0.01)
    assert (channel.grid.pixel_urad, channel.encoding.limits) == ((112, 64), (1, 1023))
    assert "dx=0.5 " in channel.history[0]


def test_version_1_tables_and_models_open(run, sample, tmp_path):
    stored = ROOT / "tests/stored/v1"
    run("model", "fit", stored / "shifts.csv", "-o", tmp_path / "new.json")
    for model in (stored / "model.json", tmp_path / "new.json"):
        record = run(
            "model", "predict", model, "--band", 2, "--time", "2014-04-01T12:00", "--json"
        ).record
        assert (record["dx"], record["dx_urad"]) == pytest.approx((-1.169, -74.82), rel=1e-3)
    copy(stored / "shifts.csv", tmp_path / "out" / "shifts.csv")
    copy(sample[4], tmp_path / "in" / "4.tif")
    copy(sample[2], tmp_path / "in" / "2.tif")
    run("batch", tmp_path / "in", "-o", tmp_path / "out")
    kept = (tmp_path / "out" / "shifts.csv").read_text().splitlines()
    assert len(kept) == 5
    assert all(
        row.split(",")[6] in "".join(kept)
        for row in (stored / "shifts.csv").read_text().splitlines()
    )

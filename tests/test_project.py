"""The docs' examples, the package's layers, and files stored by earlier releases."""

import ast
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

import goesreg
from goesreg.cli.main import cli
from goesreg.records import REGISTER_KEYS
from tests.cli.test_contract import commands
from tests.files import copy, pixels

ROOT = Path(__file__).parents[1]
LAYERS = (
    "cli",
    "library",
    "jobs",
    "report",
    "pipeline",
    "adapters",
    "formats",
    "estimate",
    "resample",
)
MAY_USE = {
    "cli": {"jobs", "pipeline", "formats"},
    "library": set(LAYERS[2:]) - {"report"},
    "jobs": set(LAYERS[3:]),
    "pipeline": {"estimate", "resample"},
    "adapters": {"formats"},
    "estimate": {"resample"},
}


@pytest.mark.parametrize("page", ["README.md", "docs/guide.md", "docs/operations.md"])
def test_the_examples_in_the_docs_run(run, tmp_path, monkeypatch, page):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(code, {})
            continue
        for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
            if program == "make":  # a dry run: the real one installs, and runs these tests
                subprocess.run(
                    ["make", "-n", "-C", ROOT, *arguments], check=True, capture_output=True
                )
            else:
                assert program == "goesreg"
                run(*arguments)


def test_the_examples_in_the_help_run(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = [line for _, c in commands() for line in re.findall(r"(?m)^ +goesreg (.*)", c.help)]
    first = [
        line
        for word in ("sample scene", "batch", "model fit")
        for line in examples
        if line.startswith(word)
    ]
    for line in dict.fromkeys(first + examples):
        writes = line.split()[0] not in ("info", "estimate") and "predict" not in line
        run(*line.split(), *["--overwrite"] * writes)


def test_the_docs_name_every_option_and_key():
    text = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    options = {
        option for name, c in commands(cli) for p in c.params for option in p.opts[-1:] if name
    }
    everyday = {"--output", "--format", "--verbose", "--quiet", "--size", "--seed"}
    assert [o for o in options - everyday if o.startswith("--") and o not in text] == []
    assert [key for key in REGISTER_KEYS if f"`{key}`" not in text] == []


def test_the_committed_sample_is_what_the_command_makes(sample):
    for path in sample.values():
        # Another platform's arithmetic may round a few pixels the other way.
        assert (
            np.abs(pixels(ROOT / "sample_data" / path.name) - pixels(path).astype(int)).max() <= 1
        )


def test_imports_point_downward():
    for path in (ROOT / "goesreg").rglob("*.py"):
        layer = path.relative_to(ROOT / "goesreg").parts[0]
        imports = [
            n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)
        ]
        used = {(node.module or "").partition("goesreg.")[2].split(".")[0] for node in imports}
        if layer not in ("__init__.py", "__main__.py"):
            assert used & set(LAYERS) <= MAY_USE.get(layer, set()) | {layer}, path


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

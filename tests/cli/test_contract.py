"""What scripts rely on. Names may be added here, but never changed or removed."""

import json
import subprocess
import sys
from dataclasses import fields

import click
import pytest

import goesreg
from goesreg.cli.main import cli
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import flatten_options
from tests.files import start

INFO = (
    "file format satellite band wavelength_um time rows columns valid_fraction "
    "count_min count_max temperature_min temperature_max"
)
MEASURED = "method dx dy dx_sigma dy_sigma correlation_before correlation_after reliable reason"
ESTIMATE = (
    f"reference target satellite band time dx_urad dy_urad pixel_x_urad pixel_y_urad {MEASURED}"
)
APPLIED = "applied_dx applied_dy hot_spots clamped roundtrip_max roundtrip_within reversible"


def commands(group=cli, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands(command, (*path, name))


def test_json_keys(run, sample, tmp_path):
    expected = {
        ("info", sample[2]): INFO,
        ("estimate", sample[4], sample[2]): ESTIMATE,
        ("shift", sample[2], "--dx", 0.5, "-o", tmp_path / "a.tif"): f"target output {APPLIED}",
        ("register", sample[4], sample[2], "-o", tmp_path): f"{ESTIMATE} output {APPLIED} source",
    }
    for command, keys in expected.items():
        record = run(*command, "--json").record
        assert [key for key in keys.split() if record[key] is None] in ([], ["reason"])


def test_python_names():
    assert set(MEASURED.split()) <= {field.name for field in fields(goesreg.ShiftEstimate)}
    assert set(APPLIED.split()) <= {field.name for field in fields(goesreg.Correction)}
    for name in ("read", "estimate_shift", "shift", "correct", "interpolate", "zoom", "rotate"):
        assert callable(getattr(goesreg, name))
    assert all(hasattr(goesreg, name) for name in ("fill", *goesreg.__all__))


@pytest.mark.parametrize("path", [path for path, _ in commands()], ids=" ".join)
def test_every_help_has_an_example(run, path):
    assert f"Example:\n    goesreg {' '.join(path)}" in run(*path, "--help").out


def test_the_defaults_in_the_help_are_those_of_the_code():
    defaults = flatten_options(Settings())
    for _, command in commands():
        for parameter in command.params:
            if (
                isinstance(parameter, click.Option)
                and parameter.show_default
                and parameter.name in defaults
            ):
                assert parameter.default == defaults[parameter.name]


def test_help_loads_no_heavy_library():
    script = (
        "import sys\nfrom goesreg.cli.main import cli\n"
        "try: cli(['--help'])\n"
        "except SystemExit: print({'numpy', 'scipy', 'rasterio', 'netCDF4'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


@pytest.mark.parametrize(
    "arguments",
    [
        *("shift a.tif", "shift a.tif -o b.tif --dx nan", "shift a.tif -o b.xyz", "frobnicate"),
        *("shift a.tif -o b.tif --range 9 1", "shift a.tif -o b.tif -f native --values radiance"),
        *("sample x --size 12", "info a.tif --time noon", "batch a -o b --pattern {colour}"),
    ],
)
def test_wrong_arguments_are_one_line_and_exit_2(attempt, arguments):
    attempt(*arguments.split()).refused(2)


def test_output_for_people_is_a_short_table(run, sample):
    header, row = run("estimate", sample[4], sample[2]).out.splitlines()
    assert (header.split()[:2], row.split()[0]) == (["band", "dx"], "2")
    assert run("-q", "estimate", sample[4], sample[2]).out == ""
    assert "correlation_after" in run("estimate", sample[4], sample[2], "-v").out
    assert goesreg.__version__ in run("--version").out


def test_the_real_program_prints_only_json_and_one_line_per_error(sample):
    process = start("info", sample[4], "no\nsuch.tif", "--json")
    out, errors = process.communicate()
    assert (json.loads(out)["band"], process.returncode) == (4, 1)
    assert errors == "goesreg: no\\nsuch.tif: no such file; check its name\n"


def test_shell_completion(monkeypatch):
    monkeypatch.setenv("_GOESREG_COMPLETE", "bash_complete")
    monkeypatch.setenv("COMP_WORDS", "goesreg reg")
    monkeypatch.setenv("COMP_CWORD", "1")
    assert start().communicate()[0] == "plain,register\n"

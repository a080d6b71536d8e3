"""What a person sees: tables and help."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.truth import Waves
from goesreg.cli import results
from goesreg.cli.help import COMMON, SECTIONS
from goesreg.cli.tables import column, cut_path, table, width_of
from goesreg.results import Result
from tests.cli.test_contract import commands
from tests.files import copy, write_raster

LONG = "OR_ABI-L1b-RadC-M6C07_G16_s20210551600594_e20210551603379_c20210551603420-衛星"


def fits(text):
    return text and max(map(width_of, text.splitlines())) <= 80


def registered(**fields):
    usual = {
        **{"target": "a.tif", "band": 2, "output": "out/a.tif", "status": "written"},
        **{"dx": 0.5, "dx_sigma": 0.002, "dy": 0.04, "dy_sigma": 0.003, "applied_dx": 0.5},
        **{"applied_dy": 0.0, "difference_rms_before": 1.25, "difference_rms_after": 0.5},
    }
    return results.register_table([Result(**usual | {"difference_unit": "K"} | fields).as_json()])


def test_every_table_fits_with_long_names(attempt, sample, tmp_path):
    folder = tmp_path / LONG
    a, b = (copy(sample[2], folder / f"{LONG}_{letter}.tif") for letter in "ab")
    rows = "".join(f"{LONG},{hour}:00,2,{hour / 100}\n" for hour in range(12))
    (shifts := folder / f"{LONG}.csv").write_text(f"satellite,time,band,dx\n{rows}", "utf-8")
    out = folder / f"{LONG}-out"
    for command in (
        ("sample", folder / "sample", "--size", "64x64"),
        ("info", a, b),
        ("estimate", sample[4], a, b),
        ("register", sample[4], a, b, "-o", out),
        ("shift", a, "--dx", -12.5, "-o", f"{out}1.tif"),
        ("fill", a, "-o", f"{out}2.tif"),
        ("transform", a, "--zoom", 0.5, "-o", f"{out}3.tif"),
        ("batch", folder / "sample", "-o", f"{out}-archive", "--dry-run"),
        ("report", shifts, "-o", f"{out}.html"),
        ("model", "fit", shifts, "-o", f"{out}.json"),
        ("model", "predict", f"{out}.json", "--band", 2, "--time", "2020-01-01T18:00"),
    ):
        printed = attempt(*command)
        assert fits(printed.out), printed
        assert not printed.out.splitlines()[-1].endswith("..."), "the last column was lost"
    assert printed.out.endswith("REFUSED\n"), "18:00 is far from the model's data"


def test_targets_of_one_band_can_be_told_apart(run, sample, tmp_path):
    targets = [copy(sample[2], tmp_path / f"a_long_name_{letter}_too.tif") for letter in "ab"]
    printed = run("register", sample[4], *targets, "-o", tmp_path / "out").out
    assert re.search(r"(?m)^\[2\] +-1\.1", printed)
    assert re.search(r"(?m)^\[2\] .*a_long_name_b_too.tif$", printed)


def test_a_dy_that_was_not_applied_does_not_look_applied():
    groups, _, row = registered()[:3]
    assert re.split(" {2,}", groups.strip()) == ["measured (px)", "applied (px)", "mismatch (K)"]
    assert " ".join(row.split()) == "2 +0.500 ±0.002 +0.040 ±0.003 +0.500 none 1.25 0.50 written"
    assert registered(applied_dy=0.04)[2].split()[6] == "+0.040"


def test_a_shift_that_was_tried_and_refused_does_not_look_applied():
    lines = registered(status="refused", output=None)
    assert lines[2].split()[5:] == ["none", "none", "1.25", "-", "REFUSED"]
    assert lines[3:] == ["Nothing was written."]


def test_headings_stand_over_their_columns_when_nothing_was_measured():
    groups, header, _ = registered(status="refused", dx=None, dy=None)[:3]
    ends = [match.end() for match in re.finditer(r"\)", groups)]
    assert ends == [match.end() for match in re.finditer("dy|after", header)]


def test_a_modelled_shift_does_not_look_measured():
    assert registered(source="model")[2].split()[:4] == ["2", "(model)", "(model)", "+0.500"]


def test_the_widest_figures_fit():
    shifts = dict.fromkeys(("dx", "dy", "applied_dx", "applied_dy"), -12.345)
    assert registered(**shifts, band=None, name="ten_places")[2].endswith("written")


def test_refusals_read_as_refusals(attempt, tmp_path):
    reference = write_raster(tmp_path / "a.tif", Waves(0).image((96, 96)))
    blank = write_raster(tmp_path / "b.tif", np.zeros((96, 96), "u2"))
    for command in (("estimate",), ("register", "-o", tmp_path / "out")):
        assert "REFUSED" in attempt(*command, reference, blank).out


@given(st.text(max_size=200), st.text(max_size=200))
def test_any_name_and_reason_fit(name, reason):
    columns = [column(key) for key in ("target", "dx", "reason")]
    lines = table([{"target": name, "dx": -1.5, "reason": reason}], columns)
    assert fits("\n".join(lines))
    assert len("\n".join(lines).splitlines()) == 2
    assert "-1.500" in lines[1]


def test_a_full_line_closes_up_before_it_cuts_a_short_word():
    row = {"satellite": "Meteosat-11", "name": "IR_134", "time": "12:00", "reliable": False}
    keys = (*row, "scenes", "dx", "dx_sigma", "dy", "dy_sigma")
    header, line = table([row], [column(key) for key in keys])
    assert line.split()[:4] == ["Meteosat-11", "IR_134", "12:00", "REFUSED"]
    assert fits(header)
    assert header.endswith("± (px)")


def test_a_path_loses_its_folders_first():
    assert cut_path("archive/2020/band_02.tif", 15) == "band_02.tif"
    assert cut_path("archive/goes13.2017.182.BAND_02.nc", 17) == "goes13.20...02.nc"
    assert "C07" in cut_path(LONG, 30)


@pytest.mark.parametrize(("path", "command"), [*commands()], ids=lambda x: getattr(x, "name", ""))
def test_help_fits_and_lists_each_option_once(run, path, command):
    text = run(*path, "--help").out
    assert fits(text)
    listed = re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", text)
    flags = [flag for option in command.params for flag in option.opts if flag.startswith("--")]
    assert sorted(listed) == sorted([*flags, "--help"])


def test_help_puts_common_things_first(run):
    for name in ("register", "batch"):
        _, first, *rest = re.split(r"(?m)^(?=[A-Z][\w ]+:$)", run(name, "--help").out)
        assert first.startswith(COMMON)
        assert "--output" in first.splitlines()[1]
        assert all(section.partition(":")[0] in SECTIONS for section in rest)
        assert max(section.count("\n  -") for section in (first, *rest)) <= 12
    assert re.search(r"Commands:\n  register .*\n  estimate ", run("--help").out)


def test_the_round_trip_line_says_what_was_checked():
    checked = {"roundtrip_within": 0.9996, "roundtrip_tolerance": 1.0, "roundtrip_excluded": 412}

    def summary(**fields):
        return " ".join(" ".join(registered(**checked | fields)[3:-1]).split())

    assert summary() == (
        "Round trip: 99.9% of checked pixels within 1 count (412 fire and edge pixels not checked)"
    )
    assert "within 64.1 counts (" in summary(roundtrip_tolerance=64.06)
    assert "within 0.0125 (" in summary(roundtrip_tolerance=0.0125)
    assert summary(resampling="guided", guide="IR_108").startswith(
        "Resampling was guided by IR_108. Round trip of the plain shift: "
    )


def test_each_step_of_a_series_has_a_title():
    known = {"target": "a.nc", "name": "ir39", "output": "out/a.nc", "status": "written"}
    rows = [Result(**known, step=n, time=f"2020-01-01T0{n}:00:00Z").as_json() for n in (0, 1)]
    lines = results.register_table(rows)
    assert [line for line in lines if line.startswith("Step")] == [
        f"Step {n}, 2020-01-01 0{n}:00 UTC" for n in (0, 1)
    ]
    assert sum(line.startswith("ir39 ") for line in lines) == 2

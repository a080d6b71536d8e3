import re
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import goesreg
from benchmarks.truth import Waves
from goesreg.jobs import report as reporting
from goesreg.pipeline import difference
from goesreg.report import evidence
from tests.files import copy, write_picture, write_raster
from tests.report.tables import drifting_table

HOSTILE = '<script>alert(1)<b x="y">=1+1 $a_$.tif'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data.replace("\u2212", "-").replace("\u00a0", " ")

    def handle_endtag(self, tag):
        self.text += {"td": "|", "tr": "\n", "div": " "}.get(tag, "")

    def row(self, first):
        """Return the cells of the first table row that begins with these words."""
        cells = re.search(rf"(?m)^{re.escape(first)}.*\|$", self.text)[0].split("|")
        return [" ".join(cell.split()) for cell in cells[:-1]]

    def is_safe_and_whole(self):
        return not self.tags & {"script", "b"} and all(
            s.startswith(("data:image/png", "#")) for s in self.sources
        )


def test_the_scene_page(attempt, sample, tmp_path):
    blank = write_raster(tmp_path / "blank.tif", np.zeros((256, 384), "u2"))
    targets = copy(sample[2], tmp_path / HOSTILE), blank, tmp_path / "gone.tif"
    assert (
        attempt(
            "register", sample[4], *targets, "-o", tmp_path / "out", "--report", tmp_path / "a.html"
        ).code
        == 3
    )
    page = Page(tmp_path / "a.html")
    assert page.is_safe_and_whole()
    assert len(page.sources) >= 6
    for words in (HOSTILE, "-1.1", "Blink", "Not written: the target is constant", "no such file"):
        assert words in page.text


@pytest.fixture
def reported(attempt, tmp_path):
    """Register with a report; return the run, and the page."""

    def register(*arguments):
        page = tmp_path / "page.html"
        done = attempt("register", *arguments, "-o", tmp_path / "out", "--report", page, "--json")
        return done, Page(page)

    return register


def test_the_page_opens_with_what_was_measured_applied_and_gained(reported, sample):
    done, page = reported(sample[4], sample[2])
    found = done.record
    before, after = found["difference_rms_before"], found["difference_rms_after"]
    gain = f"{1 - after / before:.0%}"
    assert (
        f"Band 2 (3.9 µm) was shifted by 1.17 px to align with band 4 (10.7 µm), "
        f"and the mismatch fell by {gain}."
    ) in page.text
    _, result, measured, applied, mismatch, helped = page.row("Band 2")
    assert (result, applied) == ("Corrected", f"dx {found['dx']:+.3f} dy not applied")
    assert measured.startswith(f"dx {found['dx']:+.3f} ± {found['dx_sigma']:.3f} dy")
    assert mismatch == f"{before:#.3g} → {after:#.3g} K"
    assert helped.startswith(f"{gain} lower")
    for words in ("GOES-13 band 2 (3.9 µm), 2014-04-01 12:00 UTC", "Crop A", "Crop B", "Synthetic"):
        assert words in page.text
    assert "The shift of each tile" in page.text


@pytest.mark.parametrize("options", [(), ("--window", 100, 100, 200, 120)])
def test_fog_and_fire_are_counted_over_the_whole_image(reported, sample, monkeypatch, options):
    monkeypatch.setattr(evidence, "OVERVIEW_PIXELS", 5000)
    monkeypatch.setattr(difference, "_TESTED_AT_ONCE", 20_000)
    done, page = reported(sample[4], sample[2], *options)
    window, *states = (
        goesreg.read(path).brightness_temperature()
        for path in (sample[4], sample[2], done.record["output"])
    )
    fogs = [(window - each > 2) & (window > 240) for each in states]
    fires = [(each > 310) & (each - window > 10) for each in states]
    for name, (old, new) in {"Fog": fogs, "Fire": fires}.items():
        expected = [kind.sum() for kind in (old, new, old & ~new, new & ~old)]
        # The report leaves out the limb.
        assert list(map(int, page.row(f"{name}|")[1:])) == pytest.approx(expected, abs=4)
    assert fogs[0].sum() > 50
    assert page.row("Fog|")[2] == "0", "the sample has no fog, so all of it was false"


@pytest.mark.parametrize("resampling", ["fftr", "guided"])
def test_the_page_and_the_json_agree_on_flags_guiding_and_round_trip(reported, sample, resampling):
    done, page = reported(sample[4], sample[2], "--resampling", resampling)
    found, guided = done.record, resampling == "guided"
    for test in ("fog", "fire"):
        counts = [f"{found[f'{test}_pixels_{when}']:,}" for when in ("before", "after")]
        assert page.row(f"{test.capitalize()}|")[1:3] == counts
    assert ("guided" in page.row("Band 2")[3], "without the guide" in page.text) == (guided, guided)
    tolerance, excluded = found["roundtrip_tolerance"], found["roundtrip_excluded"]
    assert f"within {tolerance:.3g} of the input ({excluded:,} fire and edge pixels" in page.text


def test_a_picture_that_starts_at_another_row(reported, tmp_path):
    first, second = (grey(Waves(0).image((240, 320), dx)) for dx in (0, 0.4))
    images = {"a.png": first[16:], "b.png": second[:-8]}
    done, page = reported(*(write_picture(tmp_path / n, image) for n, image in images.items()))
    assert (done.code, done.record["row_offset"]) == (0, 16)
    assert "after an offset of +16 rows" in page.row("b.png")[3]
    assert "% lower" in page.row("b.png")[5]


def test_a_colour_picture(reported, tmp_path):
    layers = [grey(Waves(0).image((96, 128), dx)) for dx in (0.4, 0, -0.3)]
    _, page = reported(write_picture(tmp_path / "a.png", np.dstack(layers)))
    assert "to align with green" in page.text
    assert all("% lower" in page.row(name)[5] for name in ("red", "blue"))
    assert page.text.count("Crop A:") == 2


def grey(image):
    return np.rint(128 + 25 * image).clip(1, 254).astype("u1")


def test_what_the_terminal_notes_is_on_the_page_too(reported, sample):
    done, page = reported(sample[4], sample[2], "--range", 1, 200)
    assert f"Note: {done.record['clamped']} pixels were clamped" in page.text
    assert page.row("Band 2")[1].startswith("Corrected, with ")


def test_other_channels_have_no_fog_test(reported, sample):
    assert "Fog" not in reported(sample[4], sample[3])[1].text


def test_a_higher_mismatch_is_reported(run, reported, sample, tmp_path):
    rows = "".join(f"{hour}:00,2,1.0\n" for hour in range(24))
    (tmp_path / "t.csv").write_text(f"time,band,dx\n{rows}")
    run("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "m.json")
    _, page = reported(sample[4], sample[2], "--model", tmp_path / "m.json")
    assert "the mismatch rose by" in page.text
    assert page.row("Band 2")[2] == "not measured; taken from a model"
    assert "% higher" in page.row("Band 2")[5]


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (lambda waves: waves.image((96, 128)) * 0, ()),
        (lambda waves: waves.image((96, 128)) * np.nan, ()),
        (lambda _: Waves(5).image((96, 128)), ()),
        (lambda waves: np.roll(waves.image((96, 128)), 3, axis=1), ("--max-shift", 1)),
        (lambda waves: waves.image((50, 70)), ()),
    ],
    ids=["constant", "missing", "unrelated", "too far", "another grid"],
)
def test_a_refused_scene_gets_a_page_that_says_why(reported, tmp_path, target, options):
    images = Waves(0).image((96, 128)), target(Waves(0))
    pair = [write_raster(tmp_path / f"{n}.tif", image) for n, image in enumerate(images)]
    done, page = reported(*pair, *options)
    assert done.code in (1, 3)
    assert f"Nothing was corrected: {done.record['reason']}" in page.text
    assert page.row("1.tif")[3] == "nothing"


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (40, 5), (9, 9)])
def test_a_tiny_scene_gets_a_page_even_when_forced(reported, tmp_path, shape):
    pair = [write_raster(tmp_path / f"{n}.tif", Waves(0).image(shape)) for n in range(2)]
    done, page = reported(*pair, "--force")
    assert (done.code, page.row("1.tif")[1]) == (0, "Forced")
    assert page.text.count(done.record["reason"]) == 1


def test_moved_georeferencing_is_distinguished_from_moved_pixels(reported, sample):
    assert (
        "the georeferencing was shifted" in reported(sample[4], sample[2], "--no-resample")[1].text
    )


def test_the_report_is_not_the_tie_points(attempt, sample, tmp_path):
    both = ("--report", tmp_path / "a.csv", "--tie-points", tmp_path / "a.csv")
    attempt("register", sample[4], sample[2], "-o", tmp_path / "out", *both).refused(1, "both")


def test_the_field_is_drawn(run, tmp_path):
    waves = Waves(0)
    images = waves.image((240, 300)), waves.image((240, 300), slopes=((0, 0), (0, 0.005)))
    pair = [write_raster(tmp_path / f"{n}.tif", image) for n, image in enumerate(images)]
    run("register", *pair, "--field", "-o", tmp_path / "out", "--report", tmp_path / "a.html")
    assert "The shift field: dx" in Page(tmp_path / "a.html").text


def test_the_table_page(run, tmp_path):
    rows = "".join(f"<b>,{hour}:00,2,{hour / 100},0.01,true,,\n" for hour in range(12))
    header = "satellite,time,band,dx,dx_sigma,reliable,target,reason\n"
    (tmp_path / "t.csv").write_text(f"{header}{rows}<b>,13:00,2,,,false,{HOSTILE},all space\n")
    record = run("report", tmp_path / "t.csv", "-o", tmp_path / "a.html", "--json").record
    assert (record["curves"], record["measured"], record["refused"]) == (1, 12, 1)
    page = Page(tmp_path / "a.html")
    assert page.is_safe_and_whole()
    assert all(words in page.text for words in (HOSTILE, "all space", "<b>, band 2"))


def test_the_day_page_has_dates_drift_and_grouped_refusals(run, tmp_path):
    run("report", drifting_table(tmp_path / "t.csv"), "-o", tmp_path / "a.html")
    page = Page(tmp_path / "a.html")
    slope, sigma = map(float, page.row("GOES-13, band 2")[4].split("±"))
    assert slope == pytest.approx(0.01, abs=min(3 * sigma, 0.001))
    for words in (
        "GOES-13, 2014-04-01 to 2014-04-08",
        "it drifts from day to day in 1 channel",
        "8 \u00d7 shift_too_large, such as: the shift is about 8.5 px",
        "1 \u00d7 no_contrast: all space",
    ):
        assert words in page.text


def test_a_table_of_refusals_alone_gets_a_page(run, tmp_path):
    (tmp_path / "t.csv").write_text("time,band,dx,reliable,reason\n12:00,2,,false,all space\n")
    run("report", tmp_path / "t.csv", "-o", tmp_path / "a.html")
    assert "Nothing was measured, with 1 refused" in Page(tmp_path / "a.html").text


def test_a_missing_extra_is_named_before_any_work(attempt, sample, tmp_path, monkeypatch):
    monkeypatch.setattr(reporting, "find_spec", lambda _: None)
    monkeypatch.setitem(sys.modules, "distributed", None)
    out = ("-o", tmp_path / "out")
    attempt("register", sample[4].parent, *out, "--report", tmp_path / "a.html").refused(
        2, 'pip install ".[report]"'
    )
    attempt("batch", sample[4].parent, *out, "--scheduler", "tcp://127.0.0.1:1").refused(
        2, "goesreg[dask]"
    )
    assert not list(tmp_path.iterdir())

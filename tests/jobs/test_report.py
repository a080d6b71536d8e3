import sys
from html.parser import HTMLParser

import numpy as np

from benchmarks.truth import Waves
from goesreg.jobs import report as reporting
from tests.files import copy, write_raster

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
        self.text += data

    def is_safe_and_whole(self):
        return not self.tags & {"script", "b"} and all(
            s.startswith("data:image/png") for s in self.sources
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


def test_the_field_is_drawn(run, tmp_path):
    waves = Waves(0)
    images = waves.image((240, 300)), waves.image((240, 300), slopes=((0, 0), (0, 0.005)))
    pair = [write_raster(tmp_path / f"{n}.tif", image) for n, image in enumerate(images)]
    run("register", *pair, "--field", "-o", tmp_path / "out", "--report", tmp_path / "a.html")
    assert "The shift field" in Page(tmp_path / "a.html").text


def test_the_table_page(run, tmp_path):
    rows = "".join(f"<b>,{hour}:00,2,{hour / 100},0.01,true,,\n" for hour in range(12))
    header = "satellite,time,band,dx,dx_sigma,reliable,target,reason\n"
    (tmp_path / "t.csv").write_text(f"{header}{rows}<b>,13:00,2,,,false,{HOSTILE},all space\n")
    record = run("report", tmp_path / "t.csv", "-o", tmp_path / "a.html", "--json").record
    assert (record["curves"], record["measured"], record["refused"]) == (1, 12, 1)
    page = Page(tmp_path / "a.html")
    assert page.is_safe_and_whole()
    assert all(words in page.text for words in (HOSTILE, "all space", "<b>, band 2"))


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

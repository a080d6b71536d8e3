"""docs/reports.md and the README's picture say what the product does."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
from PIL import Image

from tests.report.test_pages import Page

DOCS = Path(__file__).parents[2] / "docs"


def test_the_manual_quotes_the_page(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual = (DOCS / "reports.md").read_text("utf-8")
    for command in re.findall(r"(?m)^goesreg ((?:sample|register|batch|report) .*)", manual):
        run(*shlex.split(command))
    quotes = [" ".join(q.replace(">", "").split()) for q in re.findall(r"(?m)(?:^> .*\n)+", manual)]
    shown = Page(tmp_path / "scene.html").text
    assert len(quotes) == 2
    assert [quote for quote in quotes if quote not in shown] == []
    assert "In 3 measurements of 3 channels" in Page(tmp_path / "day.html").text


def test_the_picture_can_be_drawn_again_and_shows_false_fog_go(tmp_path):
    runpy.run_path(str(DOCS / "draw_before_after.py"))["draw"](tmp_path / "new.png")
    for path in (tmp_path / "new.png", DOCS / "before-after.png"):
        colours = np.asarray(Image.open(path).convert("RGB"), int)
        yellow = np.abs(colours - (255, 230, 0)).max(axis=2) < 25
        before, after = np.array_split(yellow, 2, axis=1)
        assert before.any()
        assert not after.any()

"""The pages in a real browser, at the width of a laptop and of a small phone."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.files import write_raster
from tests.report.tables import archive_table, drifting_table

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --dump-dom"
)
WIDTHS = (1280, 340)
# A headless window cannot be as narrow as a phone, but a frame can.
MEASURE = """
onload = () => {
  const seen = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, all = name => [...page.querySelectorAll(name)];
    all("details").forEach(part => part.open = true);
    const box = part => part.getBoundingClientRect();
    const lettered = all("body *").filter(part => part.textContent.trim());
    return {
      frame: frame.name,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      images: all("img").length,
      byDate: all("img[alt$='against the date']").length,
      broken: all("img").filter(image => !image.naturalWidth || box(image).height < 40).length,
      narrowest: Math.min(...all("img").map(image => box(image).width)),
      lettering: Math.min(...lettered.map(part => parseFloat(getComputedStyle(part).fontSize))),
      verdict: box(page.querySelector("h1 + p")).bottom,
    };
  });
  document.body.textContent = JSON.stringify(seen);
};
"""


def measured(pages, folder):
    frames = "".join(
        f'<iframe name="{page.name} at {width}" width="{width}" height="700" '
        f'srcdoc="{html.escape(page.read_text("utf-8"))}"></iframe>'
        for page in pages
        for width in WIDTHS
    )
    harness = folder / "harness.html"
    harness.write_text(f'<meta charset="utf-8"><script>{MEASURE}</script>{frames}', "utf-8")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0  # Chromium's sandbox refuses root
    command = [BROWSER, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}", harness.as_uri()]
    dom = subprocess.check_output(command + ["--no-sandbox"] * as_root, text=True, timeout=120)
    return json.loads(re.search(r"<body>(.*)</body>", dom)[1])


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on the PATH")
def test_the_pages_can_be_read_without_scrolling_sideways(run, attempt, sample, tmp_path):
    pages = scene, day, jump = [tmp_path / f"{name}.html" for name in ("scene", "day", "jump")]
    blank = write_raster(tmp_path / f"{'a_long_name' * 12}.tif", np.zeros((256, 384), "u2"))
    attempt("register", sample[4], sample[2], blank, "-o", tmp_path / "out", "--report", scene)
    run("report", drifting_table(tmp_path / "shifts.csv"), "-o", day)
    attempt("report", archive_table(tmp_path, (0.3, 0.5)), "--limit", "28urad", "-o", jump)
    views = measured(pages, tmp_path)
    assert [view["byDate"] for view in views] == [0, 0, 1, 1, 4, 4]
    for view in views:
        assert (view["overflow"], view["broken"]) == (0, 0), view
        assert view["images"] >= 2, view
        assert view["narrowest"] >= 280, view
        assert view["lettering"] >= 14, view
        assert view["verdict"] < 400, view

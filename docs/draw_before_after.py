"""Draw before-after.png from the synthetic sample: python docs/draw_before_after.py"""

import io
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import goesreg
from goesreg.pipeline.difference import FOG_DIFFERENCE, FOG_WARMER_THAN

DOCS = Path(__file__).parent
CROP = np.s_[100:190, 60:195]


def draw(output: Path) -> None:
    """Show 3.9 minus 10.7 µm in one part of the sample, with the pixels that pass for fog."""
    files = [DOCS.parent / "sample_data" / f"band_0{band}.tif" for band in (4, 2)]
    window, before = (goesreg.read(file) for file in files)
    done = goesreg.register({"window": window, "target": before}, reference="window")
    reference = window.brightness_temperature()[CROP]
    figure = Figure(figsize=(8.4, 3.2), dpi=110, layout="constrained")
    panels = figure.subplots(1, 2, subplot_kw={"xticks": [], "yticks": []})
    states = {
        f"Before: {abs(done.results['target'].dx or 0):.2f} px apart": before,
        "After": done.data["target"],
    }
    for panel, (title, channel) in zip(panels, states.items(), strict=True):
        kelvin = channel.brightness_temperature()[CROP]
        shown = panel.imshow(kelvin - reference, "RdBu_r", vmin=-4, vmax=22, interpolation="none")
        rows, columns = np.nonzero(
            (reference - kelvin > FOG_DIFFERENCE) & (reference > FOG_WARMER_THAN)
        )
        panel.scatter(columns, rows, 9, "#ffe600", marker="s", linewidths=0)
        panel.set_title(f"{title}, {len(rows) or 'no'} false fog pixels", loc="left", size=11)
    figure.colorbar(shown, ax=panels, label="3.9 minus 10.7 µm (K)", shrink=0.85, pad=0.02)
    figure.supxlabel("A synthetic scene that has no fog. Yellow pixels pass the fog test.", size=10)
    png = io.BytesIO()
    figure.savefig(png, format="png")
    small = Image.open(png).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(output, optimize=True)


if __name__ == "__main__":
    draw(DOCS / "before-after.png")

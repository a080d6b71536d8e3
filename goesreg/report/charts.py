"""Charts, each small enough that its lettering can be read at the width of a phone."""

import io
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, NullLocator
from PIL import Image

from goesreg.report import page
from goesreg.report.evidence import Checks, Histogram
from goesreg.report.page import Html
from goesreg.report.style import BLUE, GREY, ORANGE

THIRD, HALF = (3.5, 2.3), (3.9, 2.5)  # inches, for a panel of that share of a laptop's page


def new_chart(across: str, up: str, size: tuple[float, float] = THIRD) -> Axes:
    """Return empty axes with these labels."""
    axes = Figure(figsize=size, dpi=200, layout="constrained").add_subplot(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def drawn(axes: Axes, title: str, *below: Html, caption: str = "") -> Html:
    """Return a chart as a panel of a page."""
    full, small = io.BytesIO(), io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(full, format="tiff")  # quick, and only on its way to a palette
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return page.panel(title, page.image(small.getvalue(), title), *below, caption=caption)


def check_charts(checks: Checks, dx: float | None) -> Iterator[Html]:
    """Draw those of a target's checks that were made."""
    if checks.curve is not None:
        axes = new_chart("dx (px)", "correlation")
        axes.plot(*checks.curve, color=BLUE)
        if dx is not None:
            axes.axvline(dx, color=ORANGE, linewidth=1)
        caption = "A sound match has one clear peak."
        for limit in (-checks.max_shift, checks.max_shift):
            if min(checks.curve[0]) < limit < max(checks.curve[0]):
                axes.axvline(limit, color=GREY, linestyle="--", linewidth=1)
                caption = "A sound match has one clear peak, within the dashed --max-shift."
        yield drawn(axes, "Correlation against shift", caption=caption)
    if checks.histograms:
        axes = _histogram(checks.histograms[0], "counts", "#cccccc")
        axes.stairs(*checks.histograms[1], color=BLUE)
        caption = "Grey is before, and blue after. They should nearly agree."
        yield drawn(axes, "Histogram", caption=caption)
    if checks.roundtrip is not None:
        axes = _histogram(checks.roundtrip, "returned minus input (counts)", GREY)
        caption = "The shift, undone. The outer bins hold all larger misses, as at fires and edges."
        yield drawn(axes, "Round trip", caption=caption)


def _histogram(histogram: Histogram, across: str, colour: str) -> Axes:
    axes = new_chart(across, "pixels")
    axes.stairs(*histogram, fill=True, color=colour)
    axes.set(yscale="log", ylim=(0.5, 2 * max(histogram[0].max(), 5)))
    axes.yaxis.set(major_formatter=EngFormatter(sep=""), minor_locator=NullLocator())
    return axes

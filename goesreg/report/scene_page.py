"""The page for one scene."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.image import imsave

from goesreg.arrays import Array
from goesreg.records import Result
from goesreg.report import page
from goesreg.report.page import BLUE, GREY, ORANGE

_FIGURES = {
    "dx": "dx",
    "dx_sigma": "± sigma",
    "dy": "dy",
    "dy_sigma": "± sigma",
    "applied_dy": "dy applied",
    "source": "source",
    "hot_spots": "hot spots",
    "clamped": "clamped",
    "roundtrip_within": "returned",
    "roundtrip_max": "largest miss",
    "reversible": "reversible",
}
Histogram = tuple[Array, Array]  # counts, and the edges of their bins


@dataclass(frozen=True, eq=False)
class Evidence:
    """What a page shows of one target. Images are one window of it, with NaN where missing."""

    unit: str
    corner: tuple[int, int]
    before: Array
    after: Array | None = None
    reference: Array | None = None
    curve: tuple[Array, list[float]] | None = None
    histograms: tuple[Histogram, ...] = ()  # of the counts before and after
    roundtrip: Histogram | None = None
    hot_spots: Array | None = None
    field: tuple[Array, Array] | None = None  # dx and dy on a coarse grid over the whole image
    tile_places: Array | None = None  # as shares of the image's height and width


def scene_page(targets: list[tuple[Result, Evidence | None]]) -> str:
    """Return the page's HTML."""
    named = next(((r.satellite, r.time) for r, _ in targets if r.time), ())
    title = " ".join(filter(None, ("Channel registration", *named)))
    return page.page(title, (part for target in targets for part in _section(*target)))


def _section(record: Result, evidence: Evidence | None) -> Iterator[str]:
    yield page.element(
        "h2",
        record.target if record.band is None else f"Band {record.band}: {record.target}",
    )
    if record.reason:
        verdict = "Written though doubtful" if record.output else "Not written"
        yield page.element("p", f"{verdict}: {record.reason}", "alert")
    if evidence is None:
        return
    yield page.element(
        "p", f"Reference: {record.reference or 'none'}. Output: {record.output or 'none'}."
    )
    yield page.table(list(_FIGURES.values()), [[getattr(record, key) for key in _FIGURES]])
    yield _differences(evidence)
    if evidence.reference is not None and evidence.after is not None:
        views = (("before", evidence.before), ("after", evidence.after))
        blinks = "".join(_blink(evidence.reference, *view) for view in views)
        yield f'<div class="pair">{blinks}</div>'
    yield _charts(record, evidence)
    if evidence.field is not None:
        yield _field(evidence.field, evidence.tile_places)


def _limits(image: Array) -> tuple[float, float]:
    present = image[np.isfinite(image)]
    low, high = np.percentile(present, (1, 99)) if present.size else (0, 1)
    return float(low), float(max(high, low + 1e-9))


def _differences(evidence: Evidence) -> str:
    paired = evidence.reference is not None
    views = {"Before": evidence.before, "After": evidence.after}
    images = {
        name: v - (evidence.reference if paired else 0)
        for name, v in views.items()
        if v is not None
    }
    low, high = _limits(images["Before"])
    (top, left), (height, width) = evidence.corner, evidence.before.shape
    figure = page.new_figure(float(np.clip(4.9 * height / width + 0.8, 2.2, 6)))
    panels = figure.subplots(1, len(images), squeeze=False, sharex=True, sharey=True)[0]
    extent = (left - 0.5, left + width - 0.5, top + height - 0.5, top - 0.5)
    colours = colormaps["RdBu_r" if paired else "gray_r"].with_extremes(bad="#bbbbbb")
    for panel, (name, image) in zip(panels, images.items(), strict=True):
        shown = panel.imshow(
            image, cmap=colours, vmin=low, vmax=high, extent=extent, interpolation="nearest"
        )
        panel.set(title=name, xlim=extent[:2], ylim=extent[2:])
    if evidence.hot_spots is not None and evidence.hot_spots.size:
        panels[-1].scatter(
            *evidence.hot_spots.T[::-1],
            s=160,
            facecolors="none",
            edgecolors="black",
            linewidths=0.8,
        )
    figure.colorbar(shown, ax=panels, label=evidence.unit, shrink=0.9)
    what = "Target minus reference" if paired else "The target"
    return page.drawn(figure, f"{what}, on one colour scale. Hot spots are circled.")


def _blink(reference: Array, name: str, target: Array) -> str:
    # Half of a large window is enough, and shows a shift twice as large.
    middle = tuple(
        slice(max(n // 2 - reach, 0), n // 2 + reach)
        for n, reach in zip(target.shape, (50, 90), strict=True)
    )
    frames = []
    for label, image in (("reference", reference[middle]), ("target", target[middle])):
        png, (low, high) = io.BytesIO(), _limits(image)
        imsave(png, image, cmap="gray_r", vmin=low, vmax=high, format="png")
        frames.append(page.image(png.getvalue(), label))
    return page.captioned(
        f'<div class="blink">{"".join(frames)}</div>',
        f"Blink comparison of target and reference, {name}.",
    )


def _charts(record: Result, evidence: Evidence) -> str:
    figure = page.new_figure(2.8)
    curve, histograms, roundtrip = figure.subplots(1, 3)
    _label(curve, "Correlation against shift", "dx (px)", evidence.curve is not None)
    if evidence.curve is not None:
        curve.plot(*evidence.curve, color=BLUE)
        if record.dx is not None:
            curve.axvline(record.dx, color=ORANGE, linewidth=1)
    _label(histograms, "Histograms", "counts", bool(evidence.histograms))
    for histogram, name, colour in zip(
        evidence.histograms, ("before", "after"), (GREY, BLUE), strict=False
    ):
        histograms.stairs(
            *histogram,
            label=name,
            color=colour,
            fill=name == "before",
            alpha=0.4 if name == "before" else 1,
        )
        histograms.set_yscale("symlog")
        histograms.legend(frameon=False)
    _label(
        roundtrip,
        "Round trip, all pixels",
        "returned minus input (counts)",
        evidence.roundtrip is not None,
    )
    if evidence.roundtrip is not None:
        roundtrip.stairs(*evidence.roundtrip, fill=True, color=BLUE)
        roundtrip.set_yscale("symlog")
    return page.drawn(
        figure,
        "The round trip's outer bins hold all larger misses, such as those at hot spots.",
    )


def _label(panel: Axes, title: str, across: str, used: bool) -> None:
    panel.set(title=title, xlabel=across)
    panel.set_visible(used)


def _field(field: tuple[Array, Array], places: Array | None) -> str:
    figure = page.new_figure(3.4)
    for panel, values, name in zip(figure.subplots(1, 2), field, ("dx", "dy"), strict=True):
        figure.colorbar(panel.imshow(values, extent=(0, 1, 1, 0), aspect="auto"), label="px")
        panel.set(title=f"Shift field: {name}", xticks=[], yticks=[])
        if places is not None:
            panel.scatter(*places.T[::-1], s=6, color="white")
    return page.drawn(
        figure, "The shift field over the whole image. Dots are the tiles that it was fitted to."
    )

"""The page for tables of shifts."""

from collections.abc import Iterator

import numpy as np

from goesreg.model import DAY, BandModel, Observation
from goesreg.report import page
from goesreg.report.page import BLUE, ORANGE

MOST_REFUSALS_LISTED = 2000
Curve = tuple[list[Observation], BandModel | None]


def table_page(curves: list[Curve], refused: list[Observation], reach: float) -> str:
    """Return the page's HTML; a model is drawn up to `reach` hours from its data."""
    parts = [part for curve in curves for part in _section(*curve, reach)]
    parts.append(page.element("h2", f"Refused and failed: {len(refused)}"))
    if refused:
        rows = ((r.time, r.band, r.target, r.reason) for r in refused[-MOST_REFUSALS_LISTED:])
        parts.append(page.table(("time", "band", "target", "reason"), rows))
    if len(refused) > MOST_REFUSALS_LISTED:
        parts.append(page.element("p", f"Only the last {MOST_REFUSALS_LISTED} are listed."))
    return page.page("Shift against time of day", parts)


def _section(rows: list[Observation], model: BandModel | None, reach: float) -> Iterator[str]:
    yield page.element("h2", f"{rows[0].satellite or 'Any satellite'}, band {rows[0].band}")
    if model is not None:
        steps = ", ".join(f"{size:+.2f} px at {hour:.2f} h" for hour, size in model.dx.steps)
        yield page.table(
            ("measurements", "outliers", "cross-validated error of dx", "steps", "pixel (µrad)"),
            [(len(rows), model.dx.outliers, model.dx.cv_rms, steps or "none", model.pixel_x_urad)],
        )
    axes = ["x", "y"] if any(row.dy is not None for row in rows) else ["x"]
    figure = page.new_figure(3)
    for panel, axis in zip(figure.subplots(1, len(axes), squeeze=False)[0], axes, strict=True):
        hours, shifts, sigmas, sizes = (
            np.array([getattr(row, name) for row in rows], float)
            for name in ("hour", f"d{axis}", f"d{axis}_sigma", f"pixel_{axis}_urad")
        )
        scale = np.nan_to_num(sizes / (getattr(model, f"pixel_{axis}_urad", None) or np.nan), nan=1)
        errors = np.abs(np.nan_to_num(sigmas) * scale)
        panel.errorbar(
            hours,
            shifts * scale,
            errors,
            fmt="o",
            ms=3,
            elinewidth=0.8,
            color=BLUE,
            label="measured",
        )
        if model is not None and (curve := getattr(model, f"d{axis}")):
            day = np.linspace(0, DAY, 721)
            line = [curve.at(h) if model.hours_from_data(h) <= reach else np.nan for h in day]
            panel.plot(day, line, color=ORANGE, label="model", zorder=3)
        panel.set(
            xlim=(0, DAY), xticks=range(0, 25, 3), xlabel="hour (UTC)", ylabel=f"d{axis} (px)"
        )
        panel.grid(alpha=0.25)
    figure.axes[0].legend(frameon=False)
    yield page.drawn(figure, "Error bars are one sigma. The model is drawn where it has data.")

"""Images and charts as small PNGs that stay legible at the width of a phone.

An image's scale, labels and marks are HTML, so they keep their size at any width.
"""

import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image

from goesreg.arrays import Array
from goesreg.pipeline.difference import Flags, Window
from goesreg.report.evidence import Arrows, Overview
from goesreg.report.page import BLUE, MISSING, ORANGE, YELLOW, Html, image, join, number, panel, tag

LEVELS = 63  # odd, so that a centred scale has a colour for its centre
FLATTEST, TALLEST = 5.0, 0.8  # width to height; a picture beyond these is stretched
THIRD, HALF = (3.5, 2.3), (3.9, 2.5)  # inches, for a chart of that share of a laptop's page
KEPT = "#6fc7a4"
_FEW_CELLS = 300  # so few could be overlooked, and are drawn larger


@dataclass(frozen=True)
class Scale:
    """Colours for the values from `low` to `high`."""

    low: float
    high: float
    colour_map: str
    unit: str

    @classmethod
    def sequential(cls, values: Array, colour_map: str, unit: str, spare: float = 1) -> "Scale":
        """Cover the values, but for `spare` per cent at each end."""
        low, high = np.percentile(_finite_values(values), (spare, 100 - spare))
        return cls(low, high if high > low else low + 1, colour_map, unit)

    @classmethod
    def grey(cls, values: Array, unit: str, dim: bool = False) -> "Scale":
        """Draw cloud white: as low temperatures, or high counts. `dim` uses the darker half."""
        scale = cls.sequential(values, "gray_r" if unit == "K" else "gray", unit)
        more = (scale.high - scale.low) * dim
        low, high = (more, 0) if unit == "K" else (0, more)
        return replace(scale, low=scale.low - low, high=scale.high + high)

    @classmethod
    def diverging(
        cls, values: Array, unit: str, at: float | None = None, spare: float = 2
    ) -> "Scale":
        """Put white at the median or `at`, and cover all but `spare` per cent of the values."""
        present = _finite_values(values)
        centre = float(np.median(present)) if at is None else at
        away = np.abs(present - centre)
        reach = float(np.percentile(away, 100 - spare) or away.max() or 1)
        return cls(centre - reach, centre + reach, "RdBu_r", unit)

    def levels(self, values: Array) -> Array:
        """Number each value's colour; what is missing gets the number after the last."""
        shares = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return np.nan_to_num(np.rint(shares * (LEVELS - 1)), nan=LEVELS).astype(np.uint8)

    def draw(self, values: Array, description: str) -> Html:
        return _png(self.levels(values), [*_colours(self.colour_map, LEVELS), MISSING], description)

    def bar(self) -> Html:
        decimals = int(np.clip(np.ceil(1 - np.log10(self.high - self.low)), 0, 6))
        ticks = (number(v, f"z.{decimals}f") for v in np.linspace(self.low, self.high, 3))
        return colour_bar(self.colour_map, [f"{tick} {self.unit}" for tick in ticks])


def _colours(colour_map: str, count: int) -> list[str]:
    return [to_hex(each) for each in colormaps[colour_map](np.linspace(0, 1, count))]


def colour_bar(colour_map: str, labels: Sequence[str]) -> Html:
    """Return a strip of colours, with labels spread along it."""
    gradient = f"background: linear-gradient(to right, {', '.join(_colours(colour_map, 11))})"
    ticks = tag("div", *(tag("span", label) for label in labels), class_="ticks")
    return join([tag("div", class_="bar", style=gradient), ticks])


def _finite_values(values: Array) -> Array:
    present = values[np.isfinite(values)]
    return present.astype(float) if present.size else np.zeros(1)


def _png(levels: Array, colours: Sequence[str], description: str) -> Html:
    picture, png = Image.fromarray(levels), io.BytesIO()
    picture.putpalette(bytes.fromhex("".join(colour[1:] for colour in colours)))
    picture.save(png, format="png")
    return image(png.getvalue(), description)


def aspect_of(shape: tuple[int, ...]) -> float:
    """Return the width over the height at which an image is shown."""
    return float(np.clip(shape[1] / shape[0], TALLEST, FLATTEST))


def frame(shape: tuple[int, ...], *layers: Html, style: str = "") -> Html:
    """Stack an image and its marks."""
    return tag("div", *layers, class_=f"map {style}", style=f"aspect-ratio: {aspect_of(shape):.3f}")


def image_with_bar(values: Array, scale: Scale, description: str) -> Html:
    """Return an image over its colour bar."""
    return join([frame(values.shape, scale.draw(values, description)), scale.bar()])


def key(colour: str, words: str) -> Html:
    """Return one entry of a legend."""
    return tag("span", tag("i", style=f"background: {colour}"), words, class_="key")


def _strokes(shape: tuple[int, ...], paths: Iterable[tuple[str, str, float]]) -> Html:
    """Draw (path, colour, width) over an image that is 100 wide, each with a dark edge."""
    lines = (
        tag("path", d=path, stroke=stroke, stroke_width=width + extra)
        for path, colour, width in paths
        for stroke, extra in (("#000", 1.5), (colour, 0))
        if path
    )
    return tag("svg", *lines, viewBox=f"0 0 100 {100 / aspect_of(shape):.2f}")


def _shares(overview: Overview, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return how far down and across the overview these pixels lie, from 0 to 1."""
    down, across = (
        (places + 0.5 - part.start) / (count * part.step)
        for places, part, count in zip(
            (rows, columns), overview.window, overview.target.shape, strict=True
        )
    )
    return down, across


def boxes(overview: Overview, crops: dict[str, Window]) -> Iterator[Html]:
    """Mark and letter windows on the overview."""
    height = 100 / aspect_of(overview.target.shape)
    for below, (letter, window) in enumerate(crops.items()):
        edges = (np.array([part.start, part.stop]) - 0.5 for part in window)
        (top, bottom), (left, right) = np.clip(_shares(overview, *edges), 0, 1)
        path = f"M{100 * left:.1f} {height * top:.1f}H{100 * right:.1f}V{height * bottom:.1f}"
        yield _strokes(overview.target.shape, [(f"{path}H{100 * left:.1f}Z", YELLOW, 2)])
        level = f"{bottom:.1%}" if below else f"{top:.1%} - 19px"  # so that two do not collide
        place = f"left: min({left:.1%}, 100% - 20px); top: clamp(0px, {level}, 100% - 19px)"
        yield tag("span", letter, style=place)


def arrows(overview: Overview, tiles: Arrows) -> tuple[Html, Html]:
    """Return each tile's shift as an arrow over the overview, and the arrows' scale."""
    shape = overview.target.shape
    down, across = _shares(overview, tiles.rows, tiles.columns)
    places, shifts = 100 * (across + 1j * down / aspect_of(shape)), tiles.dx + 1j * tiles.dy
    trusted = np.abs(shifts[tiles.used] if tiles.used.any() else shifts)
    usual = float(f"{max(np.percentile(trusted, 90), 0.05):.1g}")  # pixels
    length = min(75 / np.sqrt(aspect_of(shape) * len(places)), 12)
    vectors = shifts * length / np.maximum(usual, np.abs(shifts) / 2)  # none over twice as long
    paths = (
        ("".join(map(_arrow, places[chosen], vectors[chosen])), colour, 1.6)
        for chosen, colour in ((~tiles.used, "#dddddd"), (tiles.used, "#ff9a2e"))
    )
    ruler = f"display: inline-block; vertical-align: middle; width: {length:.1f}%; height: 3px"
    legend = tag("i", style=f"{ruler}; background: {ORANGE}"), f" {usual:g} px"
    return _strokes(shape, paths), tag("div", *legend, class_="note")


def _arrow(middle: complex, vector: complex) -> str:
    tip = middle + vector / 2
    points = (tip - vector, tip, tip - vector * (0.3 + 0.17j), tip, tip - vector * (0.3 - 0.17j))
    return "M" + "L".join(f"{point.real:.1f} {point.imag:.1f}" for point in points)


def flag_map(background: Array, flags: Flags, description: str) -> Html:
    """Colour a pale image where a test is passed, and where its answer changes."""
    pale = Scale.sequential(background, "gray_r", "").levels(background) // 8
    greys = [to_hex((grey,) * 3) for grey in np.linspace(0.98, 0.62, 8)]
    kinds = np.select(
        [flags.added > flags.cleared, flags.cleared > 0, flags.kept > 0, np.isnan(background)],
        [8, 9, 10, 11],
        pale.astype(int),
    ).astype(np.uint8)
    dots = [(_dots(kinds == n), colour, 4.0) for n, colour in ((10, KEPT), (9, BLUE), (8, ORANGE))]
    picture = _png(kinds, [*greys, ORANGE, BLUE, KEPT, MISSING], description)
    few = np.count_nonzero(flags.added + flags.cleared) <= _FEW_CELLS
    return frame(kinds.shape, picture, _strokes(kinds.shape, dots if few else []), style="smooth")


def _dots(cells: Array) -> str:
    places = (np.argwhere(cells) + 0.5) / cells.shape * (100 / aspect_of(cells.shape), 100)
    return "".join(f"M{x:.1f} {y:.1f}h0" for y, x in places) if len(places) <= _FEW_CELLS else ""


def new_chart(across: str, up: str, size: tuple[float, float] = THIRD) -> Axes:
    """Return empty axes with these labels."""
    axes = Figure(figsize=size, dpi=200, layout="constrained").add_subplot(xlabel=across, ylabel=up)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    return axes


def chart_panel(axes: Axes, title: str, *below: Html, caption: str = "") -> Html:
    """Return a chart as a panel of a page."""
    full, small = io.BytesIO(), io.BytesIO()
    assert isinstance(axes.figure, Figure)
    axes.figure.savefig(full, format="tiff")  # quick, and only on its way to a palette
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png")
    return panel(title, image(small.getvalue(), title), *below, caption=caption)

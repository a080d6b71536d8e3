"""The page for one scene."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, NullLocator

from goesreg.arrays import Array
from goesreg.pipeline import difference
from goesreg.pipeline.difference import FogAndFire
from goesreg.report import figures, page, verdict
from goesreg.report.evidence import Band, Checks, Crop, Evidence, Histogram
from goesreg.report.figures import Scale
from goesreg.report.page import (
    BLUE,
    GREY,
    MISSING,
    ORANGE,
    Html,
    capitalise,
    note,
    panel,
    panels,
    plural,
    tag,
)
from goesreg.report.verdict import Target
from goesreg.results import Result

_MISMATCH = (
    "Mismatch is the RMS of the fine-scale difference between a channel and the reference. "
    "Misregistration increases it at cloud edges and coasts. It never reaches zero, because the "
    "channels respond to different radiation. In sunlight, a correct shift can increase it "
    "slightly at 3.9 µm. Images are drawn with their first stored row at the top."
)
_TESTS = (
    f"Fog: the window channel is over {difference.FOG_DIFFERENCE:g} K warmer than 3.9 µm, and "
    f"above {difference.FOG_WARMER_THAN:g} K. The difference is the middle of the low-cloud ramp "
    "of Satpy's GeoColor (after Miller et al., 2020), and detects fog only at night. Fire: 3.9 "
    f"µm is above {difference.FIRE_WARMER_THAN:g} K, and over {difference.FIRE_DIFFERENCE:g} K "
    "warmer than the window channel. That is the first daytime screen of MODIS (Giglio et al., "
    "2003), which sunlit ground can pass too. Any resampling moves some pixels across a "
    "threshold in each direction, so compare the totals."
)


def scene_page(targets: Sequence[Target], reference: Band | None, caveat: str | None) -> str:
    """Return the page's HTML; a `caveat` says that the scene is no observation."""
    dated = next((t.result for t in targets if t.result.time), targets[0].result)
    scene = ", ".join(filter(None, (dated.satellite, _time(dated))))
    parts = [verdict.sentence(targets, reference), verdict.table(targets)]
    if any(target.result.difference_rms_before is not None for target in targets):
        parts.append(note(_MISMATCH))
    parts += [note(caveat)] if caveat else []
    for place, target in enumerate(targets, 1):
        parts += [tag("h2", _heading(target), id=f"channel-{place}"), *_section(target, reference)]
    return page.page(
        f"Channel co-registration: {scene}" if scene else "Channel co-registration", parts
    )


def _time(result: Result) -> str | None:
    return result.time and f"{result.time[:10]} {result.time[11:16]}\u00a0UTC"


def _heading(target: Target) -> str:
    name = " ".join(filter(None, (target.result.satellite, str(target.band))))
    return capitalise(", ".join(filter(None, (name, _time(target.result)))))


def _section(target: Target, reference: Band | None) -> Iterator[Html]:
    result, evidence = target.result, target.evidence
    if result.reason and not target.is_written:  # a forced result has its reason among its notes
        yield tag("p", f"Not written: {result.reason}.", class_="bad")
    for remark in target.notes:
        yield tag("p", f"Note: {remark}.", class_="warn")
    if target.is_written and result.resampling == "guided":
        yield note(
            f"Resampled with the fine detail of {reference} as a guide. That cannot be undone, "
            "and the noise of the two channels is no longer independent."
        )
    if evidence is None:
        yield _facts(result)
        return
    names = str(target.band), str(reference)
    checks = [*_check_charts(evidence.checks, result.dx)]
    if target.is_written:
        yield from _correction_section(evidence, *names)
        behind = panels([*checks, *_blinks(evidence.detail, evidence.unit)])
        yield page.details("Quality checks", behind, _facts(result))
    else:
        yield from _refusal_section(evidence, *names)
        yield panels(checks)
        yield page.details("Files and values", _facts(result))


def _correction_section(evidence: Evidence, target: str, reference: str) -> Iterator[Html]:
    crops = {"A": evidence.detail} | ({"B": evidence.fire} if evidence.fire else {})
    yield _crop_heading("A", "the part with the most detail", evidence.detail)
    yield from _detail(evidence, target, reference)
    if evidence.fire and evidence.fire.after is not None:
        yield _crop_heading("B", "the strongest hot spot", evidence.fire)
        yield note(
            f"{capitalise(target)} alone. A fire should keep its shape, with no ringing around it."
        )
        scale = Scale.sequential(evidence.fire.before, "inferno", evidence.unit, spare=0)
        yield _before_and_after((evidence.fire.before, evidence.fire.after), scale, spare=0)
    yield tag("h3", "The whole scene")
    yield _whole(evidence, [_overview(evidence, reference, crops), *_arrows(evidence)])
    if evidence.checks.field is not None:
        yield from _fields(evidence.checks.field)
    if evidence.tests is not None:
        yield from _fog_and_fire(evidence, evidence.tests)


def _refusal_section(evidence: Evidence, target: str, reference: str) -> Iterator[Html]:
    """Show both input images, in which most causes can be seen."""
    overview = evidence.overview
    pictures = [_grey(overview.target, evidence.unit, f"{capitalise(target)}, uncorrected")]
    if overview.reference is not None:
        pictures.append(
            _grey(overview.reference, evidence.reference_unit, f"The reference, {reference}")
        )
    yield _whole(evidence, [*pictures, *_arrows(evidence)])


def _crop_heading(letter: str, what: str, crop: Crop) -> Html:
    rows, columns = (f"{first}{page.DASH}{last}" for first, last in (crop.rows, crop.columns))
    place = tag("small", f"rows\u00a0{rows}, columns\u00a0{columns}", class_="note")
    return tag("h3", f"Crop {letter}: {what} ", place)


def _detail(evidence: Evidence, target: str, reference: str) -> Iterator[Html]:
    crop, unit = evidence.detail, evidence.unit
    edges = "Misregistration appears as red on one side of a feature and blue on the other."
    views = [view for view in (crop.before, crop.after) if view is not None]
    if crop.reference is None or not crop.mismatches:
        yield note(
            f"{capitalise(target)} alone, because it could not be compared with a reference."
        )
        yield _before_and_after(views, Scale.grey(crop.before, unit))
        return
    if evidence.tests is not None:
        yield note(
            f"{capitalise(target)} minus {reference}, as fog and fire products use it. {edges}"
        )
        views = [view - crop.reference for view in views]
    else:
        yield note(f"The fine-scale difference, {target} minus {reference}. {edges}")
        views = [*crop.mismatches]
    if crop.after is None:
        yield note("The pixel values are unchanged, and the georeferencing was shifted.")
    yield _before_and_after(views, Scale.diverging(views[0], unit))


def _before_and_after(views: Sequence[Array], scale: Scale, spare: float = 2) -> Html:
    pictures = [
        panel(title, figures.image_with_bar(view, scale, title))
        for title, view in zip(("Before", "After"), views, strict=False)
    ]
    if len(views) == 2:
        change = views[1] - views[0]
        own = Scale.diverging(change, scale.unit, at=0, spare=spare)
        picture = figures.image_with_bar(change, own, "Change")
        caption = (
            "" if np.nan_to_num(change).any() else "The shift is too small to alter these pixels."
        )
        pictures.append(panel("Change: after minus before", picture, caption=caption))
    return panels(pictures)


def _whole(evidence: Evidence, pictures: Sequence[Html]) -> Html:
    """Give flat images more of the page's width."""
    aspect = figures.aspect_of(evidence.overview.target.shape)
    return panels(pictures, "one" if aspect > 4 else "two")


def _background(evidence: Evidence) -> Array:
    overview = evidence.overview
    return overview.target if overview.reference is None else overview.reference


def _grey(values: Array, unit: str, title: str, *marks: Html) -> Html:
    scale = Scale.grey(values, unit)
    picture = figures.frame(values.shape, scale.draw(values, title), *marks, style="smooth")
    missing = np.isnan(values)
    below = [] if missing.all() else [scale.bar()]
    return panel(title, picture, *below, *[figures.key(MISSING, "no data")] * bool(missing.any()))


def _overview(evidence: Evidence, reference: str, crops: dict[str, Crop]) -> Html:
    marks = figures.boxes(
        evidence.overview, {letter: crop.window for letter, crop in crops.items()}
    )
    title = "Location of the crops" + f", on {reference}" * (
        evidence.overview.reference is not None
    )
    return _grey(_background(evidence), evidence.reference_unit, title, *marks)


def _arrows(evidence: Evidence) -> Iterator[Html]:
    if (tiles := evidence.arrows) is None:
        return
    values = _background(evidence)[::2, ::2]
    dim = Scale.grey(values, evidence.reference_unit, dim=True).draw(values, "The scene")
    arrows, ruler = figures.arrows(evidence.overview, tiles)
    picture = figures.frame(evidence.overview.target.shape, dim, arrows, style="smooth")
    caption = (
        "Each arrow points from a feature in the reference to the same feature in the target; "
        "its length is exaggerated. White arrows are too uncertain to use."
    )
    yield panel("The shift of each tile, before", picture, ruler, caption=caption)


def _fields(field: tuple[Array, Array]) -> Iterator[Html]:
    varying = []
    for name, values in zip(("dx", "dy"), field, strict=True):
        if np.ptp(values) > 1e-6:
            varying.append(_field(name, values))
        else:
            yield note(f"The shift field's {name} is the same across the image.")
    yield panels(varying, "two")


def _field(name: str, values: Array) -> Html:
    scale = Scale.sequential(values, "viridis", "px", spare=0)
    picture = figures.frame((2, 3), scale.draw(values, name), style="smooth")
    return panel(f"The shift field: {name}", picture, scale.bar())


def _fog_and_fire(evidence: Evidence, tests: FogAndFire) -> Iterator[Html]:
    named = {"Fog": tests.fog, "Fire": tests.fire}
    yield tag("h3", f"Fog and fire tests, on all {plural(tests.compared, 'pixel')}")
    counts = {
        name: (each.before, each.after, each.cleared.sum(), each.added.sum())
        for name, each in named.items()
    }
    yield page.table(
        ("Test", "Flagged before", "Flagged after", "No longer flagged", "Newly flagged"),
        [(name, *(f"{count:,}" for count in row)) for name, row in counts.items()],
    )
    kinds = {BLUE: "no longer flagged", ORANGE: "newly flagged", figures.KEPT: "still flagged"}
    keys = [figures.key(*kind) for kind in kinds.items()]
    cells = (
        f"A dot is {tests.cell} \u00d7 {tests.cell} pixels, and is coloured if any of them is "
        "flagged."
    )
    pictures = [
        panel(
            f"{name} test: {plural(flags.changed, 'pixel')} changed",
            figures.flag_map(_background(evidence), flags, f"{name} test"),
            *keys,
            caption=cells if tests.cell != 1 else "",
        )
        for name, flags in named.items()
        if flags.before or flags.after
    ]
    yield _whole(evidence, pictures)
    yield note(_TESTS)


def _blinks(crop: Crop, unit: str) -> Iterator[Html]:
    if crop.reference is None or crop.after is None:
        return
    for when, view in (("before", crop.before), ("after", crop.after)):
        frames = (
            Scale.grey(values, unit).draw(values, name)
            for name, values in (("reference", crop.reference), ("target", view))
        )
        picture = figures.frame(view.shape, *frames, style="blink")
        yield panel(
            f"Blink comparison of crop A, {when}",
            picture,
            caption="The target and the reference alternate.",
        )


def _facts(result: Result) -> Html:
    facts = {
        "Target": result.target,
        "Reference": result.reference,
        "Output": result.output,
        "Method": result.method,
        "dx on the ground": None
        if result.dx_m is None
        else f"{page.number(result.dx_m, '+z.0f')} m",
        "Hot-spot pixels": result.hot_spots,
        "Pixels clamped to the sensor's range": result.clamped,
        "Edge pixels, mirrored or missing": result.edge_pixels,
        "Round trip": _roundtrip(result),
    }
    known = (tag("div", f"{name}: {fact}") for name, fact in facts.items() if fact is not None)
    return tag("div", *known, class_="note")


def _roundtrip(result: Result) -> str | None:
    if result.roundtrip_within is None:
        return None
    share = int(10_000 * result.roundtrip_within) / 100  # never rounded up to 100%
    return (
        f"{share:g}% of checked pixels within {result.roundtrip_tolerance:.3g} of the input "
        f"({result.roundtrip_excluded:,} fire and edge pixels not checked)"
        + ", for the plain shift without the guide"
        * (result.resampling == "guided")
    )


def _check_charts(checks: Checks, dx: float | None) -> Iterator[Html]:
    """Draw those of a target's checks that were made."""
    if checks.curve is not None:
        axes = figures.new_chart("dx (px)", "correlation")
        axes.plot(*checks.curve, color=BLUE)
        if dx is not None:
            axes.axvline(dx, color=ORANGE, linewidth=1)
        caption = "A reliable match has one clear peak."
        for limit in (-checks.max_shift, checks.max_shift):
            if min(checks.curve[0]) < limit < max(checks.curve[0]):
                axes.axvline(limit, color=GREY, linestyle="--", linewidth=1)
                caption = "A reliable match has one clear peak, within --max-shift (dashed)."
        yield figures.chart_panel(axes, "Correlation against shift", caption=caption)
    if checks.histograms:
        axes = _histogram(checks.histograms[0], "counts", "#cccccc")
        axes.stairs(*checks.histograms[1], color=BLUE)
        caption = "Grey is before, and blue after. They should nearly agree."
        yield figures.chart_panel(axes, "Histogram", caption=caption)
    if checks.roundtrip is not None:
        axes = _histogram(checks.roundtrip, "round trip minus input (counts)", GREY)
        caption = (
            "The error after the plain shift is undone. The outer bins include all larger "
            "errors, such as those at fires and edges."
        )
        yield figures.chart_panel(axes, "Round trip", caption=caption)


def _histogram(histogram: Histogram, across: str, colour: str) -> Axes:
    axes = figures.new_chart(across, "pixels")
    axes.stairs(*histogram, fill=True, color=colour)
    axes.set(yscale="log", ylim=(0.5, 2 * max(histogram[0].max(), 5)))
    axes.yaxis.set(major_formatter=EngFormatter(sep=""), minor_locator=NullLocator())
    return axes

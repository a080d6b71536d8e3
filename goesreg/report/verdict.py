"""The sentence and the table that open the scene page."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot

from goesreg.report import page
from goesreg.report.evidence import Band, Evidence
from goesreg.report.page import Html, capitalise, number, plural, tag
from goesreg.results import Result

LEAST_CHANGE = 0.01  # of the mismatch; chosen, since a lower value would report noise as a change
HEADER = ("Channel", "Result", "Measured (px)", "Applied (px)", "Mismatch", "Improvement")


@dataclass(frozen=True)
class Target:
    """One channel of the page."""

    band: Band
    result: Result
    evidence: Evidence | None  # None if it could not even be compared
    notes: tuple[str, ...] = ()

    @property
    def is_written(self) -> bool:
        return self.result.status == "written"

    @property
    def change(self) -> float | None:
        """The share by which the mismatch grew; negative if the correction helped."""
        before, after = self.result.difference_rms_before, self.result.difference_rms_after
        return after / before - 1 if self.is_written and before and after is not None else None


def sentence(targets: Sequence[Target], reference: Band | None) -> Html:
    """Say what was done and whether it helped, in a colour that says whether to read on."""
    written = [target for target in targets if target.is_written]
    if not written:
        reasons = {target.result.reason for target in targets}
        why = reasons.pop() if len(reasons) == 1 else "each channel's reason is given below"
        return tag("p", f"Nothing was corrected: {why}.", class_="bad")
    largest = max(hypot(t.result.applied_dx or 0, t.result.applied_dy or 0) for t in written)
    one = len(written) == 1
    who = capitalise(str(written[0].band)) if one else plural(len(written), "channel")
    clauses = [
        f"{who} {'was shifted by' if one else 'were shifted by up to'} {largest:.2f}\u00a0px"
        + (f" to align with {reference}" if reference else "")
        + _benefit([target.change for target in written])
    ]
    if forced := sum(bool(target.result.forced) for target in written):
        clauses.append(f"{plural(forced, 'doubtful shift')} applied with --force")
    if left := len(targets) - len(written):
        clauses.append(f"{plural(left, 'channel')} could not be corrected")
    worse = any((target.change or 0) >= LEAST_CHANGE for target in written)
    return tag("p", "; ".join(clauses) + ".", class_="warn" if forced or left or worse else "good")


def _benefit(changes: Sequence[float | None]) -> str:
    known = [change for change in changes if change is not None]
    fell = [-change for change in known if change <= -LEAST_CHANGE]
    rose = [change for change in known if change >= LEAST_CHANGE]
    parts = [
        f"{verb} by {_shares(shares)}" + f" in {len(shares)} of them" * (len(shares) < len(changes))
        for verb, shares in (("fell", fell), ("rose", rose))
        if shares
    ]
    return f", and the mismatch {' but '.join(parts) or 'hardly changed'}" if known else ""


def _shares(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys((f"{min(shares):.0%}", f"{max(shares):.0%}")))


def table(targets: Sequence[Target]) -> Html:
    """List what was measured and how surely, what was applied, and whether it helped."""
    rows = (
        (
            tag("a", capitalise(str(target.band)), href=f"#channel-{place}"),
            _result(target),
            _measurement(target.result),
            _correction(target),
            _mismatch(target),
            _lines(_improvement(target.change), *_flags(target.result)),
        )
        for place, target in enumerate(targets, 1)
    )
    return page.table(HEADER, rows)


def _result(target: Target) -> Html:
    if not target.is_written:
        return tag("span", (target.result.status or "failed").capitalize(), class_="bad")
    if target.result.forced:
        return tag("span", "Forced", class_="warn")
    if target.notes:
        return tag("span", f"Corrected, with {plural(len(target.notes), 'note')}", class_="warn")
    return tag("span", "Corrected", class_="good")


def _lines(*lines: str | None) -> Html:
    return tag("div", *(tag("div", line) for line in lines))


def _measurement(result: Result) -> Html | str:
    if result.source == "model":
        return "not measured; taken from a model"
    if result.dx is None:
        return "nothing"
    pairs = (("dx", result.dx, result.dx_sigma), ("dy", result.dy, result.dy_sigma))
    return _lines(*(f"{n} {number(v, '+z.3f')} ± {number(sigma, '.3f')}" for n, v, sigma in pairs))


def _correction(target: Target) -> Html | str:
    result = target.result
    if not target.is_written:
        return "nothing"
    pairs = (("dx", result.applied_dx), ("dy", result.applied_dy))
    lines = [
        f"{name} {number(value, '+z.3f') if value else 'not applied'}" for name, value in pairs
    ]
    lines += ["at the centre of a field"] * bool(result.field)
    lines += [f"after an offset of {number(result.row_offset, '+d')} rows"] * bool(
        result.row_offset
    )
    return _lines(*lines, *["guided resampling"] * (result.resampling == "guided"))


def _mismatch(target: Target) -> str | None:
    before, after = target.result.difference_rms_before, target.result.difference_rms_after
    if before is None:
        return None
    shown = (before, after) if target.is_written and after is not None else (before,)
    unit = target.result.difference_unit
    return " \u2192 ".join(f"{value:#.3g}".rstrip(".") for value in shown) + f" {unit}"


def _improvement(change: float | None) -> Html | str | None:
    if change is None:
        return None
    if abs(change) < LEAST_CHANGE:
        return "No change"
    if change < 0:
        return tag("span", f"{-change:.0%} lower", class_="good")
    return tag("span", f"{change:.0%} higher", class_="warn")


def _flags(result: Result) -> list[Html]:
    counts = (
        ("fog", result.fog_pixels_before, result.fog_pixels_after),
        ("fire", result.fire_pixels_before, result.fire_pixels_after),
    )
    return [
        tag("span", f"{name} flags {before:,} \u2192 {after:,}", class_="note")
        for name, before, after in counts
        if result.status == "written" and (before or after)
    ]

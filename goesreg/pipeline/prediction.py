"""Predict a shift from the time-of-day model."""

from datetime import date

from goesreg.channel import Channel
from goesreg.errors import FileError, ReasonCode, UsageError
from goesreg.estimate.result import ShiftEstimate
from goesreg.model import STALE_DAYS, BandModel, Model, label
from goesreg.times import format_hour, hour_of_day


def entry_for(model: Model, satellite: str | None, *channels: int | str) -> BandModel:
    """Return the curves of a channel, identified by a band number or a name.

    Curves that were fitted without a satellite apply to any satellite.
    """
    if satellite is None and len(model.satellites) > 1:
        raise UsageError(
            model.name, f"covers {', '.join(model.satellites)}; choose with --satellite"
        )
    wanted = (satellite or "").casefold()
    fitting = [
        e for e in model.bands if not wanted or (e.satellite or "").casefold() in (wanted, "")
    ]
    if not fitting:
        raise _not_applicable(
            model, f"is a model for {', '.join(model.satellites)}, not for {satellite}"
        )
    entries = [entry for entry in fitting if any(map(entry.is_for, channels))]
    if not entries:
        held = ", ".join(str(entry.channel) for entry in fitting)
        raise _not_applicable(model, f"has no curve for {label(channels[0])}, only for {held}")
    return max(entries, key=lambda entry: entry.satellite is not None)


def _not_applicable(model: Model, cause: str) -> FileError:
    return FileError(model.name, cause).with_code(ReasonCode.MODEL_NOT_APPLICABLE)


def predict_at(
    entry: BandModel, hour: float, reach: float, scales: tuple[float, float] = (1.0, 1.0)
) -> ShiftEstimate:
    """Return the shift in the model's pixels times the (y, x) `scales`; `reach` is in hours."""
    down, across = scales
    gap, reason = entry.hours_from_data(hour), None
    if gap > reach:
        when = format_hour(hour)
        reason = f"the model has no data near {when} UTC: the nearest is {gap:.1f} hours away"
    return ShiftEstimate(
        "model",
        dx=entry.dx.at(hour) * across,
        dy=entry.dy.at(hour) * down if entry.dy else None,
        dx_sigma=entry.dx.cv_rms and entry.dx.cv_rms * across,
        dy_sigma=entry.dy.cv_rms and entry.dy.cv_rms * down if entry.dy else None,
        reliable=reason is None,
        reason=reason,
        reason_code=ReasonCode.MODEL_NOT_APPLICABLE if reason else None,
    )


def age_notes(entry: BandModel, day: date) -> tuple[str, ...]:
    """Return a note if a day is far from those that a model was fitted on."""
    days = entry.days_from_data(day)
    if days is None or days <= STALE_DAYS:
        return ()
    first, last = entry.dates[0][0], entry.dates[-1][1]
    dates = f"{first}" if first == last else f"{first} to {last}"
    return (
        f"the model was fitted on data of {dates}, and {day} is {days} days from any of it; "
        "shifts change with the season, so refit it on data closer to that date",
    )


def predict_for(
    model: Model, channel: Channel, reach: float
) -> tuple[ShiftEstimate, tuple[str, ...]]:
    """Predict in a channel's own pixels, with notes on what had to be assumed."""
    band = None if channel.band_is_position else channel.band
    name = channel.variable if model.covers(channel.variable) else None
    known = [key for key in (band, name) if key is not None]
    if not known and channel.variable and any(entry.band is None for entry in model.bands):
        known = [channel.variable]  # so that the refusal lists the names that the model has
    if not known or channel.time is None:
        lacking = "its time; give --time" if name else "its band and time; give --band and --time"
        raise UsageError(channel.path, f"a model needs {lacking}")
    entry = entry_for(model, channel.satellite, *known)
    notes = list(age_notes(entry, channel.time.date()))
    if entry.satellite and not channel.satellite:
        notes.append(f"its satellite is not known; assuming the model's, {entry.satellite}")
    if entry.pixel_x_urad and not channel.grid.pixel_urad:
        notes.append(
            f"its pixel size is not known; assuming the model's, {entry.pixel_x_urad:g} µrad"
        )
    sizes = zip(
        (entry.pixel_y_urad, entry.pixel_x_urad),
        channel.grid.pixel_urad or (None, None),
        strict=True,
    )
    down, across = (fitted / own if fitted and own else 1.0 for fitted, own in sizes)
    return predict_at(entry, hour_of_day(channel.time), reach, (down, across)), tuple(notes)

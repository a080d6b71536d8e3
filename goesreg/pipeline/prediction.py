"""Ask the time-of-day model for a shift."""

from datetime import datetime

from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.estimate.result import ShiftEstimate
from goesreg.model import BandModel, Model
from goesreg.times import hour_of_day


def entry_for(model: Model, satellite: str | None, band: int) -> BandModel:
    """Return a band's curves; those fitted without a satellite serve any."""
    if satellite is None and len(model.satellites) > 1:
        raise UsageError(
            model.name, f"covers {', '.join(model.satellites)}; choose with --satellite"
        )
    fitting = [
        entry for entry in model.bands if satellite is None or entry.satellite in (satellite, None)
    ]
    if not fitting:
        raise FileError(
            model.name, f"is a model for {', '.join(model.satellites)}, not for {satellite}"
        )
    entries = [entry for entry in fitting if entry.band == band]
    if not entries:
        held = ", ".join(str(entry.band) for entry in fitting)
        raise FileError(model.name, f"has no curve for band {band}, only for {held}")
    return max(entries, key=lambda entry: entry.satellite is not None)


def predict_at(
    entry: BandModel, time: datetime, reach: float, scales: tuple[float, float] = (1.0, 1.0)
) -> ShiftEstimate:
    """Return the shift in the model's pixels times the (y, x) `scales`; `reach` is in hours."""
    hour, (down, across) = hour_of_day(time), scales
    gap, reason = entry.hours_from_data(hour), None
    if gap > reach:
        reason = f"the model has no data near {time:%H:%M} UTC: the nearest is {gap:.1f} hours away"
    return ShiftEstimate(
        "model",
        dx=entry.dx.at(hour) * across,
        dy=entry.dy.at(hour) * down if entry.dy else None,
        dx_sigma=entry.dx.cv_rms and entry.dx.cv_rms * across,
        dy_sigma=entry.dy.cv_rms and entry.dy.cv_rms * down if entry.dy else None,
        reliable=reason is None,
        reason=reason,
    )


def predict_for(
    model: Model, channel: Channel, reach: float
) -> tuple[ShiftEstimate, tuple[str, ...]]:
    """Predict in a channel's own pixels, with notes on what had to be assumed."""
    if channel.band is None or channel.time is None or channel.band_is_position:
        raise UsageError(channel.path, "a model needs its band and time; give --band and --time")
    entry = entry_for(model, channel.satellite, channel.band)
    notes = []
    if entry.satellite and not channel.satellite:
        notes.append(
            f"its satellite is not known; taking it for {entry.satellite}, as the model is"
        )
    if entry.pixel_x_urad and not channel.grid.pixel_urad:
        notes.append(
            f"its pixel size is not known; taking it for the model's, {entry.pixel_x_urad:g} µrad"
        )
    sizes = zip(
        (entry.pixel_y_urad, entry.pixel_x_urad),
        channel.grid.pixel_urad or (None, None),
        strict=True,
    )
    down, across = (fitted / own if fitted and own else 1.0 for fitted, own in sizes)
    return predict_at(entry, channel.time, reach, (down, across)), tuple(notes)

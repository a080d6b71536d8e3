"""Which of a scene's channels is the reference, and which are its targets."""

from collections.abc import Sequence

from goesreg.channel import Channel, Header
from goesreg.instruments import is_solar, typed_band, window_among


def find_reference(channels: Sequence[Header | Channel], asked: str | None) -> int | None:
    """Return the place of the one channel of that name or band, by default the window channel."""
    if asked is None:
        return window_among([channel.wavelength_um for channel in channels])
    band = typed_band(asked)
    found = [n for n, channel in enumerate(channels) if channel.name == asked] or [
        n for n, channel in enumerate(channels) if band is not None and channel.band == band
    ]
    return found[0] if len(found) == 1 else None


def no_reference(asked: str | None, held: str) -> str:
    """Say that no reference was found, and what there is to choose from."""
    if asked is not None:
        return f"has no single band {asked} (it holds {held})"
    return f"has no single window channel near 11 µm; name one with --reference (it holds {held})"


def is_target(channel: Header | Channel, reference: Header | Channel | None, solar: bool) -> bool:
    """Tell whether one of a scene's channels is to be corrected, or else passed through.

    Reflective bands are left alone unless they are asked for, or the reference is one.
    """
    if reference is None:
        return solar or not is_solar(channel.wavelength_um)
    itself = all(getattr(channel, k) == getattr(reference, k) for k in ("path", "name", "band"))
    return not itself and is_target(channel, None, solar or is_solar(reference.wavelength_um))

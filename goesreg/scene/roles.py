"""Decide which channel of a scene is the reference, and which are its targets.

These rules do not depend on where a channel is stored. The files of a folder or an archive, the
layers of a file and the arrays of a mapping are all described as candidates.
"""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from goesreg.channel import Channel, Header
from goesreg.instruments import (
    SAME_BAND,
    WINDOW,
    WINDOW_MIDDLE,
    band_at,
    instrument_of,
    is_solar,
    parse_band,
    wavelength_of,
)
from goesreg.pipeline.options import require_flags

Key = TypeVar("Key", bound=Hashable)

# Ranks of a match, best first. A fraction is added for a later name or band, or a distance in µm.
_BY_NAME, _BY_BAND, _BY_WAVELENGTH, _FALLBACK = range(4)
_WAVELENGTH = re.compile(r"(?i)\s*(\d+[.,]\d*|\d+(?=\s*[uµμm]))\s*(?:[uµμ]m|microns?)?\s*")


@dataclass(frozen=True)
class Selection:
    """The options that tell a scene's channels apart."""

    pattern: re.Pattern[str] | None = None
    reference: str | None = None
    solar: bool = False

    def __post_init__(self) -> None:
        require_flags(self, "solar")


class Candidate(NamedTuple):
    """What is known of a channel before its pixels are read."""

    names: tuple[str, ...]  # everything that a user may call it, the most specific first
    satellite: str | None = None
    band: int | None = None
    wavelength_um: float | None = None


@dataclass(frozen=True)
class Roles(Generic[Key]):
    """A scene's reference, if it has one, and its targets. Other channels pass through."""

    reference: Key | None
    targets: list[Key]


def candidate_of(channel: Header | Channel, *names: str) -> Candidate:
    """Describe a channel, with these further `names`."""
    names = (*names, channel.name, *filter(None, [channel.label]))
    return Candidate(names, channel.satellite, channel.band, channel.wavelength_um)


def assign_roles(
    candidates: Mapping[Key, Candidate],
    selection: Selection,
    *,
    listed: bool = False,
    first_is_reference: bool = False,
) -> Roles[Key]:
    """Choose the reference and the targets.

    Parameters
    ----------
    candidates
        The scene's channels, in order, by any keys.
    selection
        Its `reference` is a name, a band or a wavelength. The default is the window channel, or
        else green, or the lowest band of an instrument that has all its channels registered.
    listed
        Whether the user listed each channel, so that reflective ones are targets too.
    first_is_reference
        The rule of the command line: the first is the reference unless `selection` names another.

    Returns
    -------
    Roles
        Its reference is None if no candidate fits, or if several fit equally well.

    Examples
    --------
    >>> bands = {n: Candidate((), "GOES-13", n, um) for n, um in ((1, 0.65), (2, 3.9), (4, 10.7))}
    >>> assign_roles(bands, Selection())
    Roles(reference=4, targets=[2])
    >>> assign_roles(bands, Selection(reference="3.9um"), listed=True)
    Roles(reference=2, targets=[1, 4])
    """
    best = best_matches(candidates, selection.reference)
    reference = best[0] if len(best) == 1 else None
    if first_is_reference:
        reference = best[0] if best and selection.reference is not None else next(iter(candidates))
    base = None if reference is None else candidates[reference]
    targets = [
        key
        for key, candidate in candidates.items()
        if key != reference and (listed or is_target(candidate, base, selection.solar))
    ]
    return Roles(reference, targets)


def best_matches(candidates: Mapping[Key, Candidate], selector: str | None) -> list[Key]:
    """Return the candidates that fit a selector best. None selects the default reference."""
    ranks = {key: match_rank(candidate, selector) for key, candidate in candidates.items()}
    best = min((rank for rank in ranks.values() if rank is not None), default=None)
    return [key for key, rank in ranks.items() if rank is not None and rank == best]


def match_rank(candidate: Candidate, selector: str | None) -> float | None:
    """Rank a candidate for a selector: lower is better, and None is no match."""
    microns = candidate.wavelength_um
    if selector is None:
        if microns is not None and WINDOW[0] < microns < WINDOW[1]:
            return _BY_WAVELENGTH + abs(microns - WINDOW_MIDDLE)
        if candidate.band and instrument_of(candidate.satellite).registers_all:
            return _FALLBACK + candidate.band / 100
        return _FALLBACK if "green" in candidate.names else None
    if selector in candidate.names:
        return _BY_NAME + candidate.names.index(selector) / 10
    band = selected_band(candidate.satellite, selector)
    if band is not None and candidate.band == band:
        return _BY_BAND
    wanted = parse_wavelength(selector)
    numbered = candidate.band in instrument_of(candidate.satellite).bands
    if wanted and microns and not numbered and abs(microns - wanted) <= SAME_BAND * wanted:
        return _BY_WAVELENGTH + abs(microns - wanted)
    return None


def selected_band(satellite: str | None, selector: str | None) -> int | None:
    """Return the band that a selector names; by default, the satellite's window channel.

    `12.0` is band 12 if the instrument has one, and otherwise the band at 12 µm.
    """
    instrument = instrument_of(satellite)
    if selector is None:
        return instrument.reference_band
    band = parse_band(selector)
    if band in instrument.bands:
        return band
    return band_at(satellite, parse_wavelength(selector)) or band


def parse_wavelength(text: str) -> float | None:
    """Read a wavelength in µm. A whole number needs its unit, or it would be a band.

    >>> [parse_wavelength(text) for text in ("10.7", "3,9 µm", "11um", "11", "IR_108")]
    [10.7, 3.9, 11.0, None, None]
    """
    match = _WAVELENGTH.fullmatch(text)
    return float(match[1].replace(",", ".")) if match else None


def is_target(candidate: Candidate, reference: Candidate | None, solar: bool) -> bool:
    """Tell whether a channel other than the reference is corrected, or else passed through.

    A reflective band is a target if `solar` is set, if the reference is reflective too, or if its
    instrument has all its channels registered.
    """
    return (
        solar
        or not is_solar(candidate.wavelength_um)
        or (reference is not None and is_solar(reference.wavelength_um))
        or instrument_of(candidate.satellite).registers_all
    )


def is_usable(candidate: Candidate, selection: Selection) -> bool:
    """Tell whether a channel may have a role, before the rest of its scene is known."""
    satellite, selector = candidate.satellite, selection.reference
    reference = Candidate(
        (), wavelength_um=wavelength_of(satellite, selected_band(satellite, selector))
    )
    is_selected = selector is not None and match_rank(candidate, selector) is not None
    return is_selected or is_target(candidate, reference, selection.solar)


def missing_reference(selector: str | None, held: Iterable[object]) -> str:
    """Return the message that no reference was found, with the channels to choose from."""
    listed = ", ".join(dict.fromkeys(map(str, held))) or "no image"
    if selector is not None:
        return f"has no single band {selector} (it holds {listed})"
    return f"has no single window channel near 11 µm; name one with --reference (it holds {listed})"

"""Check that two channels are of one scan, since cloud motion would be measured as a shift."""

import re
from datetime import datetime
from typing import Protocol

from goesreg.instruments import instrument_of
from goesreg.times import format_time

# Bands of one scan start within a few seconds; the quickest scans follow each other in 30.
SAME_SCAN_SECONDS = 15
MINUTE_TIMED_SECONDS = 45  # a sector of the Imager takes a minute or more
SAME_CORNER = 16  # lines or elements of the finest grid: two of the coarsest band's pixels


class Scan(Protocol):
    @property
    def satellite(self) -> str | None: ...
    @property
    def time(self) -> datetime | None: ...
    @property
    def sector(self) -> str | None: ...


def scan_mismatch(reference: Scan, target: Scan) -> str | None:
    """Return how a target's scan differs from its reference's; None if no metadata differ."""
    if reference.satellite and target.satellite and reference.satellite != target.satellite:
        return f"satellite {target.satellite} differs from the reference's, {reference.satellite}"
    if (
        reference.time
        and target.time
        and not _same_start(reference.time, target.time, target.satellite)
    ):
        return (
            f"scan time {format_time(target.time)} differs from the reference's, "
            f"{format_time(reference.time)}"
        )
    if reference.sector and target.sector and not _same_sector(reference.sector, target.sector):
        return f"sector {target.sector} differs from the reference's, {reference.sector}"
    return None


def _same_start(first: datetime, second: datetime, satellite: str | None) -> bool:
    apart = abs(first - second).total_seconds()
    if not instrument_of(satellite).timed_to_the_minute:
        return apart <= SAME_SCAN_SECONDS
    # A time that is cut to the minute may be up to a minute early.
    return apart <= MINUTE_TIMED_SECONDS or first.replace(second=0) == second.replace(second=0)


def _same_sector(first: str, second: str) -> bool:
    corners = [re.fullmatch(r"line (-?\d+) element (-?\d+)", sector) for sector in (first, second)]
    if corners[0] and corners[1]:
        return all(abs(int(corners[0][n]) - int(corners[1][n])) <= SAME_CORNER for n in (1, 2))
    # A file that names only the kind of its sector, as `Mesoscale`, agrees with `M1` and `M2`.
    names = [_KINDS.get(sector.lower(), sector.lower()) for sector in (first, second)]
    return any(corners) or names[0] == names[1] or sorted(names) in (["m", "m1"], ["m", "m2"])


_KINDS = {"mesoscale": "m", "conus": "c", "full disk": "f"}

"""Rows from before the table recorded settings: one hash stands for inputs and settings alike."""

import re
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations
from typing import Any

from goesreg import defaults
from goesreg.batch.choices import recorded
from goesreg.batch.tree import Found, digest
from goesreg.errors import OptionError
from goesreg.io.tables.text import Row
from goesreg.jobs.settings import Settings
from goesreg.pipeline.options import build_options, flatten_options

_MOST_SEARCHES = 20  # in vain; after these, the inputs are taken to be what has changed
_MOST_DIFFERENCES = 3
_PASSING = re.compile(
    r"cannot be (written|unpacked)|Permission denied|worker died|fit in memory|exists already"
)
_CHOICES: dict[str, tuple[Any, ...]] = {
    "format": ("native", "gtiff", "netcdf"),
    "values": ("radiance", "temperature"),
    "axis": defaults.AXES,
    "hot_spots": defaults.HOT_SPOT_MODES,
    "method": defaults.METHODS,
    **dict.fromkeys(("field", "force", "fill", "match_grid", "copy_reference"), (True,)),
}


def fingerprint(target: Found, reference: Found | None, settings_digest: str) -> str:
    return digest(target.stamp, reference and reference.stamp, settings_digest)


def failed_in_passing(row: Row) -> bool:
    return row["status"] == "failed" and bool(_PASSING.search(row["reason"]))


class Takeover:
    """Finds the settings behind a hash by trying them: today's, then those a few flags away."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._searches = settings, 0
        self._likely = {digest(settings.choices()): recorded(settings)}

    def settings_behind(
        self, row: Row, target: Found, references: list[Found | None], search: bool = True
    ) -> str | None:
        """Return the record of the settings that gave this row from these very inputs."""
        wanted = row["fingerprint"].removesuffix("s")

        def gives_it(candidate: str) -> bool:
            return any(fingerprint(target, each, candidate) == wanted for each in references)

        found = next(filter(gives_it, self._likely), None)
        if found is None and search and self._searches < _MOST_SEARCHES:
            found = next(filter(gives_it, self._nearby), None)
            if found is None:
                self._searches += 1
            else:
                self._likely[found] = recorded(self._nearby[found])
        return None if found is None else self._likely[found]

    @cached_property
    def _nearby(self) -> dict[str, Settings]:
        return {digest(settings.choices()): settings for settings in self._variations()}

    def _variations(self) -> Iterator[Settings]:
        now, usual = flatten_options(self._settings), flatten_options(Settings())
        changes = [(name, usual[name]) for name in now if now[name] != usual[name]] + [
            (name, value)
            for name, values in _CHOICES.items()
            for value in values
            if value not in (now[name], usual[name])
        ]
        for count in range(1, _MOST_DIFFERENCES + 1):
            for chosen in combinations(changes, count):
                try:
                    yield build_options(Settings, now | dict(chosen))
                except OptionError:
                    continue

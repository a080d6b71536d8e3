"""The history lines that record what goesreg did to a channel."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

from goesreg.channel import Channel
from goesreg.results import Record
from goesreg.version import __version__

GEOREFERENCING = "of the georeferencing"  # follows the action, where no pixel was changed
_IN_HISTORY = (
    *("method", "source", "reliable", "roundtrip_max", "roundtrip_within", "reversible"),
    *("hot_spots", "clamped", "zoom", "rotate", "filled", "field", "forced", "reason"),
    *("row_offset", "resampling", "guide"),
)
_USUAL = (("forced", False), ("row_offset", 0), ("resampling", "fftr"))  # left out of the line


def with_step(channel: Channel, action: str, step: Record) -> Channel:
    """Record what was done. History lines carry no date, so a rerun gives the same file."""
    known = {key: value for key, value in step.as_json().items() if value is not None}
    known = {key: value for key, value in known.items() if (key, value) not in _USUAL}
    words = [f"band={channel.band}"] if channel.band is not None else []
    words += [
        f"{axis}={known[key]:.6g}" for axis in ("dx", "dy") if (key := f"applied_{axis}") in known
    ]
    for key in _IN_HISTORY:
        if key in known:
            value = known[key]
            text = f"{value:.6g}" if isinstance(value, float) else json.dumps(value)
            words.append(f"{key}={value if key in ('method', 'source', 'resampling') else text}")
    mark = " DOUBTFUL" if known.get("forced") else ""
    line = f"goesreg {__version__} {action}{mark}: {' '.join(words)}"
    return replace(channel, history=(*channel.history, line), step=step)


def earlier_corrections(channel: Channel) -> list[str]:
    """Return the shifts that goesreg has already applied to a channel."""
    found = (
        re.search(r"^goesreg \S+ .*?: (?:band=(\d+) )?(dx=\S+ dy=\S+)", line)
        for line in channel.history
    )
    return [m[2] for m in found if m and m[1] in (None, str(channel.band))]


def georeferencing_was_moved(channel: Channel) -> bool:
    """Tell whether goesreg has moved a channel's grid, by what may be a fraction of a pixel."""
    return any(line.startswith("goesreg ") and GEOREFERENCING in line for line in channel.history)


def merge_histories(channels: Sequence[Channel]) -> tuple[str, ...]:
    """Return the history of a file: its first channel's, and what the others add to it."""
    first = channels[0].history
    return (*first, *(line for c in channels[1:] for line in c.history if line not in first))

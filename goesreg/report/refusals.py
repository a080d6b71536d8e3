"""The day page's list of what was refused or failed, grouped by reason."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePath

from goesreg.model import Observation, label
from goesreg.report import page
from goesreg.report.page import Html, tag

MOST_REASONS, MOST_LISTED = 40, 50
_PATH_OR_FIGURE = re.compile(r"\S*[/\\]\S*\.\w+|[-+]?[\w.-]*\d(?:[\w.:%+-]*[\w%])?%?")


def kind_of(reason: str) -> str:
    """Return a reason without its figures and paths.

    >>> kind_of("it is of 2015-07-01T05:15:18Z, 0.31 px from in/a.nc; see --max-shift")
    'it is of …, … px from …; see --max-shift'
    """
    return _PATH_OR_FIGURE.sub("…", reason)


def section(refused: Sequence[Observation]) -> Iterator[Html]:
    """List the reasons, commonest first, each over its latest rows."""
    groups = defaultdict(list)
    for row in refused:
        groups[kind_of(row.reason or "")].append(row)
    yield tag("h2", f"Refused and failed: {len(refused):,}", id="refused")
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    for kind, rows in ranked[:MOST_REASONS]:
        alike = len({row.reason for row in rows}) == 1
        summary = f"{len(rows):,} \u00d7 {rows[0].reason if alike else kind}"
        yield page.folded(summary, *_listed(rows, with_reasons=not alike))
    if rest := sum(len(rows) for _, rows in ranked[MOST_REASONS:]):
        yield page.note(f"Rows with rarer reasons, which only the tables list: {rest:,}.")


def _listed(rows: list[Observation], with_reasons: bool) -> Iterator[Html]:
    header = ("Time (UTC)", "Channel", "File", "Reason")[: 3 + with_reasons]
    latest = sorted(rows, key=_when)[-MOST_LISTED:]
    cells = (
        (
            _when(row) or None,
            row.channel and label(row.channel),
            PurePath(row.target).name,
            row.reason,
        )
        for row in latest
    )
    yield page.table(header, (line[: len(header)] for line in cells), "long")
    if len(rows) > MOST_LISTED:
        yield page.note(f"These are the latest {MOST_LISTED}.")


def _when(row: Observation) -> str:
    return f"{row.moment:%Y-%m-%d %H:%M}" if row.moment else row.time

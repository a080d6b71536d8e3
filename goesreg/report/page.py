"""The frame of a page, and its parts. Whatever is not `Html` already is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from goesreg.errors import one_line
from goesreg.report.style import SHEET
from goesreg.version import __version__

DASH, MINUS = "\u2013", "\u2212"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that this module made."""


def _escaped(value: object) -> str:
    if isinstance(value, Html):
        return value
    # `one_line` would spell out a no-break space.
    return (
        DASH
        if value is None
        else "\u00a0".join(escape(one_line(part)) for part in str(value).split("\u00a0"))
    )


def joined(parts: Iterable[object]) -> Html:
    """Return text and markup, one after another."""
    return Html("".join(map(_escaped, parts)))


def _opening(name: str, attributes: dict[str, object]) -> str:
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    written = "".join(f' {key}="{_escaped(str(value))}"' for key, value in pairs if value != "")
    return f"<{name}{written}>"


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """Return an element; write `class_` for class, and `data_x` for data-x."""
    return Html(f"{_opening(name, attributes)}{joined(content)}</{name}>")


def note(*content: object) -> Html:
    return tag("p", *content, class_="note")


def table(header: Sequence[str], rows: Iterable[Sequence[object]], style: str = "") -> Html:
    """Return a table. A phone shows each row as a card, headed by its first cell."""
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    lines = (
        tag("tr", *(tag("td", c, data_heading=name) for name, c in zip(header, row, strict=True)))
        for row in rows
    )
    return tag("table", head, tag("tbody", *lines), class_=style)


def image(png: bytes, description: str) -> Html:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return Html(f'<img alt="{_escaped(description)}" src="{source}">')


def panel(title: str, *content: Html, caption: str = "") -> Html:
    """Return a picture with its title."""
    below = [tag("figcaption", caption)] if caption else []
    return tag("figure", tag("strong", title), *content, *below)


def panels(figures: Iterable[Html], across: str = "three") -> Html:
    """Set panels side by side, `one`, `two` or `three` to a line, where there is room."""
    return tag("div", *figures, class_=f"panels {across}")


def folded(summary: str, *content: Html) -> Html:
    return tag("details", tag("summary", summary), *content)


def number(value: float | None, form: str) -> str:
    """Write a number by a format specification, with a true minus sign."""
    return DASH if value is None else format(value, form).replace("-", MINUS)


def counted(count: int, noun: str) -> str:
    """Write a count with its noun.

    >>> counted(1, "band"), counted(1200, "pixel")
    ('1 band', '1,200 pixels')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def page(title: str, parts: Iterable[Html]) -> str:
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{tag('title', title)}\n<style>{SHEET}</style>\n</head>\n<body>",
            tag("h1", title),
            *parts,
            tag(
                "footer",
                f"Made by goesreg {__version__}. Shifts are in the target's pixels (px): a feature "
                "at column c of the reference lies at column c + dx of the target, and dy is the "
                "same for rows. ± is one standard deviation (sigma).",
            ),
            "</body>\n</html>\n",
        ]
    )

"""HTML elements, the page and its style sheet. Whatever is not `Html` already is escaped here."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from goesreg.errors import one_line
from goesreg.version import __version__

BLUE, ORANGE, GREY, YELLOW, RED = "#1f6fb2", "#e0700c", "#777777", "#f2d648", "#b5281b"
MISSING = "#c9bfd6"  # on no colour scale of the pages
DASH, MINUS = "\u2013", "\u2212"
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that this module made."""


def _escape(value: object) -> str:
    if isinstance(value, Html):
        return value
    # `one_line` would spell out a no-break space.
    parts = (DASH if value is None else str(value)).split("\u00a0")
    return "\u00a0".join(escape(one_line(part)) for part in parts)


def join(parts: Iterable[object]) -> Html:
    """Return text and markup, one after another."""
    return Html("".join(map(_escape, parts)))


def _opening(name: str, attributes: dict[str, object]) -> str:
    pairs = ((key.rstrip("_").replace("_", "-"), value) for key, value in attributes.items())
    written = "".join(f' {key}="{_escape(str(value))}"' for key, value in pairs if value != "")
    return f"<{name}{written}>"


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """Return an element; write `class_` for class, and `data_x` for data-x."""
    return Html(f"{_opening(name, attributes)}{join(content)}</{name}>")


def note(*content: object) -> Html:
    """Return a paragraph in small print."""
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
    """Embed a PNG."""
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return Html(f'<img alt="{_escape(description)}" src="{source}">')


def panel(title: str, *content: Html, caption: str = "") -> Html:
    """Return a picture with its title."""
    below = [tag("figcaption", caption)] if caption else []
    return tag("figure", tag("strong", title), *content, *below)


def panels(figures: Iterable[Html], across: str = "three") -> Html:
    """Set panels side by side, `one`, `two` or `three` to a line, where there is room."""
    return tag("div", *figures, class_=f"panels {across}")


def details(summary: str, *content: Html) -> Html:
    """Return a part that opens when its summary is clicked."""
    return tag("details", tag("summary", summary), *content)


def number(value: float | None, form: str) -> str:
    """Write a number by a format specification, with a true minus sign."""
    return DASH if value is None else format(value, form).replace("-", MINUS)


def plural(count: int, noun: str) -> str:
    """Write a count with its noun.

    >>> plural(1, "band"), plural(1200, "pixel")
    ('1 band', '1,200 pixels')
    """
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def capitalise(words: str) -> str:
    """Begin a sentence, but leave a file's or a variable's name as it is."""
    return "B" + words[1:] if words.startswith("band ") else words


def page(title: str, parts: Iterable[Html]) -> str:
    """Return a whole document."""
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{tag('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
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


# Panels wrap, so a phone shows them one below another.
_STYLE = """
* { box-sizing: border-box; }
body { font: 16px/1.45 system-ui, sans-serif; color: #1d2329; background: #fff;
       max-width: 1140px; margin: 1.5em auto; padding: 0 16px; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; line-height: 1.2; margin: 0 0 .6em; }
h2 { font-size: 1.25em; margin: 2em 0 .5em; padding-top: .6em; border-top: 2px solid #1d2329; }
h3 { font-size: 1.05em; margin: 1.4em 0 .3em; }
h3 small { font-weight: 400; display: inline-block; }
p { margin: .5em 0; max-width: 52em; }
a { color: #175a94; }
.note, figcaption, footer { color: #4d565f; font-size: 14px; }
footer { margin-top: 3em; }
p.good, p.warn, p.bad { padding: .6em .9em; border-left: 5px solid; max-width: none; }
h1 + p { font-size: 1.12em; }
p.good { background: #e9f5ec; border-color: #23793a; }
p.warn { background: #fdf4dd; border-color: #b97a00; }
p.bad { background: #fdeceb; border-color: #b5281b; }
span.good, span.warn, span.bad { font-weight: 600; }
span.good { color: #1d6b32; } span.warn { color: #8a5a00; } span.bad { color: #b5281b; }
table { border-collapse: collapse; margin: .8em 0; font-variant-numeric: tabular-nums; }
th, td { text-align: left; vertical-align: top; padding: .35em 1.3em .35em 0;
         border-bottom: 1px solid #dde1e5; overflow-wrap: break-word; }
th { font-size: 14px; color: #4d565f; vertical-align: bottom; }
.long td { overflow-wrap: anywhere; font-size: 14px; min-width: 7em; }
td:first-child { overflow-wrap: anywhere; min-width: 7em; }
summary { cursor: pointer; padding: .45em 0; color: #175a94; }
.panels { display: grid; gap: 12px 18px; margin: .5em 0; grid-template-columns: repeat(3, 1fr); }
.panels.two { grid-template-columns: 1fr 1fr; }
.panels.one { grid-template-columns: 1fr; }
figure { margin: 0; min-width: 0; }
figure > strong { display: block; font-size: 15px; margin-bottom: 2px; }
img { width: 100%; display: block; }
.map { position: relative; outline: 1px solid #9aa3ab; }
.map img, .map svg { position: absolute; inset: 0; width: 100%; height: 100%; }
.map img { image-rendering: pixelated; }
.map.smooth img { image-rendering: auto; }
.map svg * { fill: none; vector-effect: non-scaling-stroke; stroke-linecap: round; }
.map span { position: absolute; padding: 0 5px; font: 700 14px/19px system-ui, sans-serif;
            color: #000; background: #f2d648; }
.bar { height: 11px; margin-top: 6px; outline: 1px solid #9aa3ab; }
.ticks { display: flex; justify-content: space-between; font-size: 14px; }
.key { display: inline-block; margin-right: 1em; font-size: 14px; }
.key i { display: inline-block; width: .85em; height: .85em; margin-right: .35em; }
.blink img + img { animation: blink 1.2s steps(1) infinite; }
@keyframes blink { 50% { opacity: 0; } }
@media (prefers-reduced-motion) {
  .blink img + img { animation: none; }
  .blink:hover img + img { opacity: 0; }
}
@media (max-width: 960px) { .panels { grid-template-columns: 1fr 1fr; } }
@media (max-width: 760px) {
  .panels, .panels.two { grid-template-columns: 1fr; }
  table, tbody, tr { display: block; }
  thead { display: none; }
  tr { padding: .5em 0; border-bottom: 1px solid #c5cbd1; }
  td { display: grid; grid-template-columns: 9.5em 1fr; gap: .5em; padding: 1px 0; border: 0;
       overflow-wrap: anywhere; }
  td::before { content: attr(data-heading); color: #4d565f; font-size: 14px; }
  td:first-child { display: block; font-weight: 700; }
  td:first-child::before, td:empty { display: none; }
  .long td { grid-template-columns: 5em 1fr; }
}
"""

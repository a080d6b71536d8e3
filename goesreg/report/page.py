"""The frame of a page, and its parts. All text from outside passes through `escape` here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

from matplotlib.figure import Figure

from goesreg.errors import one_line
from goesreg.version import __version__

BLUE, ORANGE, GREY = "#1f6fb2", "#d9700f", "#777777"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 1100px; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; overflow-wrap: anywhere; }
img { max-width: 100%; display: block; }
table { border-collapse: collapse; margin: .8em 0; }
th, td { text-align: left; padding: .2em 1.2em .2em 0; border-bottom: 1px solid #e4e4e4;
         vertical-align: top; }
figure { margin: 1em 0; }
figcaption, footer { color: #555; font-size: 90%; }
.alert { background: #fdeceb; border-left: 4px solid #c0392b; padding: .5em .8em; }
.pair { display: grid; grid-template-columns: 1fr 1fr; gap: 1em; }
.blink { position: relative; }
.blink img { width: 100%; image-rendering: pixelated; }
.blink img + img { position: absolute; top: 0; animation: blink 1.2s steps(1) infinite; }
@keyframes blink { 50% { opacity: 0; } }
@media (prefers-reduced-motion) {
  .blink img + img { animation: none; }
  .blink:hover img + img { opacity: 0; }
}
"""


def text(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{round(value, 4):g}"
    return "\u2013" if value is None else escape(one_line(value))


def element(tag: str, content: object, css_class: str = "") -> str:
    return f'<{tag} class="{css_class}">{text(content)}</{tag}>'.replace(' class=""', "", 1)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(element("th", name) for name in header)]
    lines += ["".join(element("td", cell) for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def image(png: bytes, description: str) -> str:
    encoded = base64.b64encode(png).decode()
    return f'<img alt="{text(description)}" src="data:image/png;base64,{encoded}">'


def captioned(content: str, caption: str) -> str:
    return f"<figure>{content}{element('figcaption', caption)}</figure>"


def new_figure(height: float) -> Figure:
    return Figure(figsize=(11, height), dpi=100, layout="constrained")


def drawn(figure: Figure, caption: str) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png", metadata={"Software": None})
    return captioned(image(png.getvalue(), caption), caption)


def page(title: str, parts: Iterable[str]) -> str:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"{element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
            element("h1", title),
            *parts,
            element("footer", f"Made by goesreg {__version__}. Shifts are in pixels."),
            "</body>\n</html>\n",
        ]
    )

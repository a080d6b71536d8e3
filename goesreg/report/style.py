"""The pages' colours and style sheet. Panels wrap, so a phone shows them one below another."""

BLUE, ORANGE, GREY, YELLOW = "#1f6fb2", "#e0700c", "#777777", "#f2d648"
MISSING = "#c9bfd6"  # on no colour scale of the pages

SHEET = """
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

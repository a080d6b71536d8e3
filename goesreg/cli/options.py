"""Options that several commands share, and the settings that they make."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from goesreg import defaults
from goesreg.cli.argument_files import refuse_argument_file
from goesreg.cli.printing import print_note, set_verbosity
from goesreg.instruments import parse_band, satellite_name
from goesreg.threads import using_threads
from goesreg.times import parse_time

if TYPE_CHECKING:
    from goesreg.jobs.settings import Settings

Command = TypeVar("Command", bound=Callable[..., Any])
Decorator = Callable[[Any], Any]
_UNITS = {"m": "minutes", "h": "hours", "d": "days", "w": "weeks"}
PATH = click.Path(path_type=Path, readable=False)


class _OutputPath(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        path = super().convert(value, param, ctx)
        if ctx is not None:
            refuse_argument_file(ctx, Path(value))
        return path


OUTPUT = _OutputPath(path_type=Path, readable=False)


class Parsed(click.ParamType):  # type: ignore[type-arg, unused-ignore]  # generic only in new click
    """A value made by a function that raises ValueError."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(f"{value!r}: {error}", param, ctx)


def number(least: float = -math.inf, most: float = math.inf) -> Parsed:
    def parse(text: str) -> float:
        value = float(text.replace("\u2212", "-"))
        if not math.isfinite(value):
            raise ValueError("it must be a finite number")
        if not least <= value <= most:
            raise ValueError(f"it must be from {least:g} to {most:g}")
        return value

    return Parsed("number", parse)


def _time_or_age(text: str) -> datetime | timedelta:
    if age := re.fullmatch(r"(\d{1,4}(?:\.\d+)?) ?([mhdw])", text.strip()):
        return timedelta(**{_UNITS[age[2]]: float(age[1])})
    try:
        return parse_time(text)
    except ValueError:
        raise ValueError("give a time such as 2015-07-01T06:00Z, or an age such as 30d") from None


def _band(text: str) -> int:
    if (band := parse_band(text)) is None:
        raise ValueError("it must be a band number")
    return band


def _pattern(text: str) -> Any:
    from goesreg.io.images.names import compile_pattern

    return compile_pattern(text)


def _key_and_value(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not (key.strip() and equals):
        raise ValueError("it must be KEY=VALUE")
    return key.strip().upper(), value.strip()


SATELLITE, SINCE = Parsed("name", satellite_name), Parsed("time", _time_or_age)
option = click.option


def flag(name: str, text: str) -> Decorator:
    """Return an option that takes no value."""
    return option(name, is_flag=True, help=text)


def setting(name: str, kind: Any, default: Any, text: str, metavar: str | None = None) -> Decorator:
    """Return an option that shows its default; a tuple as its kind lists its choices."""
    kind = click.Choice(kind) if isinstance(kind, tuple) else kind
    return option(name, type=kind, default=default, show_default=True, metavar=metavar, help=text)


def file(name: str, text: str, metavar: str = "FILE", kind: click.Path = PATH) -> Decorator:
    """Return an option that names a file."""
    return option(name, type=kind, metavar=metavar, help=text)


def _verbosity_flag(*names: str, text: str) -> Decorator:
    return option(*names, count=True, expose_value=False, callback=set_verbosity, help=text)


VERBOSITY = (
    _verbosity_flag("-v", "--verbose", text="Print all values, full file names and diagnostics."),
    _verbosity_flag("-q", "--quiet", text="Print only errors and JSON."),
)
PRINTING = (
    option("--json", "as_json", is_flag=True, help="Print one JSON object per line."),
    *VERBOSITY,
)
OVERWRITE = flag("--overwrite", "Replace existing outputs.")
THREADS = option(
    "--threads",
    type=click.IntRange(1, 1024),
    metavar="N",
    help="Number of threads. [default: one per core, up to 8]",
)
READING = (
    option(
        "--satellite",
        type=SATELLITE,
        help="The satellite, such as GOES-13, if the file does not give it.",
    ),
    option(
        "--band",
        "bands",
        type=Parsed("band", lambda text: tuple(map(_band, text.split(",")))),
        help="The band, if the file does not give it. A list such as 2,3,6 has one for each "
        "target or layer.",
    ),
    option(
        "--time",
        type=Parsed("iso8601", parse_time),
        help="The scan time, if the file does not give it. UTC unless a zone is given.",
    ),
    option(
        "--variable",
        "variables",
        metavar="NAME",
        multiple=True,
        help="Select a channel of a scene, or one from each file. May be repeated.",
    ),
    option(
        "--reader", metavar="NAME", help="Read through this Satpy reader, such as seviri_l1b_hrit."
    ),
    option(
        "--nodata",
        type=float,
        metavar="NUMBER",
        help="The value that marks missing pixels, in inputs and outputs.",
    ),
    option(
        "--count-scale",
        type=click.IntRange(1, defaults.MAX_COUNT_SCALE),
        metavar="N",
        help="Stored value per count. [default: 32 or 1]",
    ),
    setting(
        "--max-pixels",
        click.IntRange(1),
        defaults.MAX_PIXELS,
        "Refuse images with more pixels than this.",
        "N",
    ),
)
CREATION = option(
    "--co",
    "creation",
    type=Parsed("key=value", _key_and_value),
    multiple=True,
    help="A GDAL creation option, such as COMPRESS=DEFLATE.",
)
WRITING = (
    option(
        "-f",
        "--format",
        type=click.Choice(["gtiff", "netcdf", "png", "zarr", "native"], case_sensitive=False),
        help="Output format; native keeps the input's format and layout. [default: chosen "
        "from the output's name, or the input]",
    ),
    setting(
        "--values", ("counts", "radiance", "temperature"), defaults.VALUES, "The quantity to write."
    ),
    option(
        "--range",
        "limits",
        type=number(),
        nargs=2,
        metavar="MIN MAX",
        help="Clamp the output to this range of counts. [default: the sensor's range]",
    ),
    CREATION,
    OVERWRITE,
)
MEASURING = (
    option(
        "--reference",
        metavar="NAME",
        help="The reference channel, by name, band or wavelength, such as 10.7um. [default: "
        "the window channel, near 11 µm]",
    ),
    flag("--solar", "In folders and scenes, include the reflective bands."),
    file("--mask", "A raster on the reference's grid; its non-zero pixels are not measured."),
    option(
        "--window",
        type=click.IntRange(0),
        nargs=4,
        metavar="COL ROW WIDTH HEIGHT",
        help="Measure only this region, given in the reference's pixels.",
    ),
    option(
        "--pattern",
        type=Parsed("pattern", _pattern),
        help="Parse file names with this pattern, such as '{satellite}_{time}_b{band}.tif'.",
    ),
    setting(
        "--method",
        defaults.METHODS,
        defaults.METHOD,
        "local fits the shift in many tiles. gii4c maximises one correlation of temperatures, as "
        "NOAA's method does.",
    ),
    setting(
        "--max-shift",
        number(0.01, 500),
        defaults.MAX_SHIFT,
        "Refuse shifts larger than this.",
        "PX",
    ),
)
TIE_POINTS = file(
    "--tie-points", "Write each tile's shift to a .csv or .geojson file.", kind=OUTPUT
)
FIELD = flag("--field", "Fit a shift that varies across the image.")
MAX_GAP = setting(
    "--max-gap", click.IntRange(1, 16), defaults.MAX_GAP, "Fill gaps up to this width.", "PX"
)
REACH = setting(
    "--reach",
    number(0, 12),
    defaults.REACH,
    "Refuse a model that has no data within this many hours of the scene's time of day.",
    "HOURS",
)
CORRECTING = (
    file("--model", "Take the shift from this model, without measuring."),
    REACH,
    setting(
        "--axis",
        defaults.AXES,
        defaults.AXIS,
        "Correct dx only (x) or dx and dy (both). auto corrects dy only if it is significantly "
        "above 0.1 px.",
    ),
    setting(
        "--hot-spots",
        defaults.HOT_SPOT_MODES,
        defaults.HOT_SPOTS,
        "Whether to move fires separately, which prevents ringing. auto does so at 3.9 µm, and "
        "where the band is unknown.",
    ),
    option(
        "--edges",
        type=click.Choice(defaults.EDGES),
        help="How to fill the border that a shift uncovers. [default: missing for a shift of "
        "2 px or more, otherwise mirror]",
    ),
    setting(
        "--min-roundtrip",
        number(0, 1),
        defaults.MIN_ROUNDTRIP,
        "The fraction of pixels that must be within tolerance when the shift is undone.",
        "FRACTION",
    ),
    flag("--force", "Write a doubtful result anyway, marked as such."),
)
REGISTERING = (
    *MEASURING,
    FIELD,
    file("--fallback-model", "Use this model where a measurement is refused."),
    setting(
        "--resampling",
        defaults.RESAMPLINGS,
        defaults.RESAMPLING,
        "guided also uses the reference's fine detail, and cannot be undone.",
    ),
    *CORRECTING,
    flag("--fill", "Recover dropped lines and pixels."),
    MAX_GAP,
    flag("--match-grid", "Zoom a target to the reference's pixel size."),
    flag("--no-resample", "Keep the pixel values, and shift the georeferencing instead."),
    flag("--copy-reference", "Also write the reference to the output folder."),
    *READING,
    *WRITING,
    THREADS,
    *PRINTING,
)


def output(kind: str, text: str) -> Decorator:
    return option("-o", "--output", required=True, type=OUTPUT, metavar=kind, help=text)


def using(options: Sequence[Decorator]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for add in reversed(options):
            command = add(command)
        return command

    return decorate


def settings_from(given: dict[str, Any]) -> "Settings":
    """Gather a command's shared options, note the unused ones, and apply its thread limit."""
    from goesreg.jobs.settings import settings_of

    click.get_current_context().with_resource(using_threads(given.get("threads")))
    settings = settings_of(given)
    for note in settings.unused_options():
        print_note(note)
    return settings

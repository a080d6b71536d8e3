"""`register`: co-register a scene in memory, or read from paths."""

import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from goesreg.channel import Channel
from goesreg.errors import OptionError, UsageError
from goesreg.instruments import parse_band, satellite_name
from goesreg.io.images.names import compile_pattern
from goesreg.io.options import WriteOptions
from goesreg.jobs.settings import Settings, settings_of
from goesreg.pipeline.options import flatten_options, require_number
from goesreg.pipeline.registration import Pipeline
from goesreg.scene.memory import resolve
from goesreg.threads import using_threads
from goesreg.times import in_utc, parse_time


class GoesregWarning(UserWarning):
    """A target was left unchanged as doubtful, or there is a note on its correction.

    Examples
    --------
    To treat every such warning as an error:

    >>> import warnings
    >>> import numpy as np
    >>> blank = np.zeros((64, 64))
    >>> with warnings.catch_warnings(action="error", category=GoesregWarning):
    ...     register({"a": blank, "b": blank}, reference="a")  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    goesreg.api.registration.GoesregWarning: b: left unchanged: ...
    """


@dataclass(frozen=True)
class Registration:
    """What `register` returns.

    Attributes
    ----------
    data
        The scene with its targets corrected, of the kind that was given.
    results : dict
        A `Result` for each target, by its name. For a time series, a tuple with one for each step.

    Examples
    --------
    >>> done = register("sample_data")
    >>> done.results["band_02.tif"].status, done.data["band_02.tif"].band
    ('written', 2)
    """

    data: Any = field(repr=False)
    results: dict[Any, Any]


def register(scene: Any, reference: Any = None, **options: Any) -> Registration:
    """Measure each channel's shift against the reference, and remove it.

    A feature at column `c` of the reference lies at column `c + dx` of the target, in the target's
    pixels. The input is not changed, and no file is written.

    Parameters
    ----------
    scene : mapping, xarray.Dataset, satpy.Scene, path or list of paths
        The channels. A mapping holds arrays, DataArrays, Datasets of one channel, or Channels.
        A path is a file or a folder.
    reference : str, int or float, optional
        A name, a band's number or a wavelength in µm. The default is the window channel near 11 µm.
    **options
        The flags of `goesreg register` as keywords, such as `axis`, `max_shift`, `nodata` and
        `resampling`, except those about writing files. None stands for the default.

    Returns
    -------
    Registration
        Its `data` are of the same kind as `scene`; for paths, a dict of Channels.

    Raises
    ------
    GoesregError
        If a file cannot be used, the scene has no reference, or a grid does not fit.
    ValueError
        If an option's value is wrong, or the option does not apply to this kind of scene.
    TypeError
        If a keyword is unknown, or `scene` is of another kind.

    Warns
    -----
    GoesregWarning
        For each note, and for each doubtful target, which comes back unchanged as `refused`.

    Examples
    --------
    >>> import numpy as np
    >>> image = np.random.default_rng(0).normal(size=(96, 98)).cumsum(0).cumsum(1)
    >>> done = register({"a": image[:, 1:], "b": image[:, :-1]}, reference="a")
    >>> round(done.results["b"].dx, 2), done.results["b"].status
    (1.0, 'written')
    """
    settings, threads = _parse_keywords(options | {"reference": reference})
    model = settings.pipeline.modelling.model
    found, roles = resolve(scene, settings.selection, settings.read, model)
    members = found.members
    if settings.pipeline.no_resample and not all(
        isinstance(member.header, Channel) for member in members.values()
    ):
        raise UsageError("no_resample moves a Channel's own grid; give paths or Channels")
    for note in settings.unused_options():
        warnings.warn(note, GoesregWarning, stacklevel=2)
    base = None if roles.reference is None else members[roles.reference]
    series = {name: members[name] for name in roles.targets if members[name].header.step_times}
    singles = [name for name in roles.targets if name not in series]
    results: dict[Any, Any] = {}
    corrected: dict[Any, Any] = {}
    with using_threads(threads):
        if series:
            from goesreg.api.series import register_series

            corrected, results, warned = register_series(base, series, settings.pipeline)
            for note in warned:
                warnings.warn(note, GoesregWarning, stacklevel=2)
        pipeline = Pipeline(base.load() if base and singles else None, settings.pipeline)
        for name in singles:
            done = pipeline.register(members[name].load())
            results[name], notes = done.result, (*done.channel.notes, *done.notes)
            if done.result.status == "written":
                corrected[name] = members[name].convert_back(done.channel)
            else:
                notes = (f"left unchanged: {done.result.reason}",)
            for note in notes:
                warnings.warn(f"{name}: {note}", GoesregWarning, stacklevel=2)
    return Registration(found.rebuild(corrected), results)


def _as_tuple(values: Any) -> tuple[Any, ...]:
    is_single = isinstance(values, str) or not isinstance(values, Iterable)
    return (values,) if is_single else tuple(values)


def _parse_bands(values: Any) -> tuple[int, ...]:
    words = values.split(",") if isinstance(values, str) else map(str, _as_tuple(values))
    bands = [parse_band(word) for word in words]
    if None in bands:
        raise ValueError("it must be a band number")
    return tuple(band for band in bands if band is not None)


def _parse_window(sides: Any) -> tuple[Any, ...]:
    return tuple(int(side) if side == int(side) else side for side in sides)


_ALIASES = {"range": "limits", "band": "bands", "variable": "variables"}
_PARSERS: dict[str, Callable[[Any], Any]] = {
    "reference": str,
    "pattern": lambda given: compile_pattern(
        given.pattern if isinstance(given, re.Pattern) else given
    ),
    "satellite": lambda name: satellite_name(str(name)),
    "bands": _parse_bands,
    "variables": lambda names: tuple(map(str, _as_tuple(names))),
    "limits": tuple,
    "window": _parse_window,
    "time": lambda time: in_utc(time) if isinstance(time, datetime) else parse_time(str(time)),
}
_NOT_KEYWORDS = {*flatten_options(WriteOptions()), "copy_reference", "from_name"} - {"nodata"}
_KEYWORDS = {*flatten_options(Settings()), *_ALIASES, "threads"} - _NOT_KEYWORDS


def _parse_keywords(keywords: dict[str, Any]) -> tuple[Settings, int | None]:
    """Return the settings and the number of threads."""
    unknown = keywords.keys() - _KEYWORDS - {k for k in _NOT_KEYWORDS if keywords.get(k) is None}
    if unknown:
        raise TypeError(f"register() got an unexpected keyword argument {min(unknown)!r}")
    given = {}
    for keyword, value in keywords.items():
        name = _ALIASES.get(keyword, keyword)
        if value is not None:
            try:
                given[name] = _PARSERS[name](value) if name in _PARSERS else value
            except (ValueError, TypeError, OverflowError) as error:
                raise OptionError(f"{keyword}={value!r}", error) from None
    if "threads" in given:
        require_number(given["threads"], "threads", 1, 1024, whole=True)
    return settings_of(given), given.get("threads")

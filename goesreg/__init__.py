"""Co-register the channels of weather-satellite images.

The names in ``__all__`` are the public interface; the submodules are not. Each name is imported
on first use, so that the command line starts without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from goesreg.errors import GoesregError
from goesreg.version import __version__

if TYPE_CHECKING:
    from goesreg.api.registration import GoesregWarning, Registration, register
    from goesreg.api.steps import correct, estimate_shift
    from goesreg.channel import Channel
    from goesreg.estimate.result import ShiftEstimate
    from goesreg.io.images.reading import read
    from goesreg.resample.correction import Correction
    from goesreg.resample.farrow import interpolate
    from goesreg.resample.fftr import shift
    from goesreg.resample.gaps import fill
    from goesreg.resample.geometry import rotate, zoom
    from goesreg.results import Result

__all__ = [
    "Channel",
    "Correction",
    "GoesregError",
    "GoesregWarning",
    "Registration",
    "Result",
    "ShiftEstimate",
    "__version__",
    "correct",
    "estimate_shift",
    "fill",
    "interpolate",
    "read",
    "register",
    "rotate",
    "shift",
    "zoom",
]

_HOMES = {
    "Channel": "channel",
    "Correction": "resample.correction",
    "GoesregWarning": "api.registration",
    "Registration": "api.registration",
    "Result": "results",
    "ShiftEstimate": "estimate.result",
    "correct": "api.steps",
    "estimate_shift": "api.steps",
    "fill": "resample.gaps",
    "interpolate": "resample.farrow",
    "read": "io.images.reading",
    "register": "api.registration",
    "rotate": "resample.geometry",
    "shift": "resample.fftr",
    "zoom": "resample.geometry",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'goesreg' has no attribute {name!r}")
    return getattr(import_module(f"goesreg.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

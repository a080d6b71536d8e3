"""The Satpy modifier `coregistered`, which the files in goesreg/etc/composites name.

Satpy imports this module whenever it loads composites, so the numerics are imported later.
"""

import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.delayed import delayed
from satpy.modifiers.base import ModifierBase

from goesreg.version import __version__

if TYPE_CHECKING:
    from goesreg.arrays import Array

# A composite's difference of channels shows even the small dy that `auto` would leave alone.
_OPTIONS = {"axis": "both"}


class Coregistered(ModifierBase):  # type: ignore[misc]
    """Co-register a channel with the window channel, when its pixels are computed.

    Parameters
    ----------
    prerequisites, optional_prerequisites
        The candidates for the reference, best first. One on the channel's grid is preferred.
    options : dict, optional
        Keywords of `goesreg.register`, such as ``{"resampling": "guided"}``.

    Warns
    -----
    GoesregWarning
        If there is no reference, or the shift is doubtful. The channel is then unchanged.
    """

    def __call__(
        self, datasets: Sequence[Any], optional_datasets: Sequence[Any] | None = None, **_: Any
    ) -> Any:
        target, *required = datasets
        reference = _choose_reference([*required, *(optional_datasets or ())], target)
        result = target.copy(deep=False)
        if reference is None:
            _warn(target.attrs, "the scene has no window channel to use as the reference")
        elif reference.attrs["name"] != target.attrs["name"]:
            options = _OPTIONS | dict(self.attrs.get("options") or {})
            result.data = _correct_lazily(reference, target, options)
            # The shift is not known until the pixels are computed.
            name = reference.attrs["name"]
            line = f"goesreg {__version__} coregistered: reference={name}"
            if options.get("resampling") == "guided":
                line += f" resampling=guided guide={name}"
            result.attrs["history"] = "\n".join(filter(None, (target.attrs.get("history"), line)))
        self.apply_modifier_info(target, result)
        return result


def _choose_reference(candidates: list[Any], target: Any) -> Any:
    alike = (each for each in candidates if each.shape == target.shape)
    return next(alike, candidates[0] if candidates else None)


def _correct_lazily(reference: Any, target: Any, options: dict[str, Any]) -> Any:
    """One shift holds for the whole image, so one task takes all its chunks."""
    arrays = [dask.array.asarray(each.data) for each in (reference, target)]
    work = partial(_correct, _labels(reference), _labels(target), options)
    token = tokenize(*arrays, options)
    task = delayed(work, name=f"line-up-{token}")(*arrays, dask_key_name=f"coregistered-{token}")
    return dask.array.from_delayed(task, target.shape, target.dtype).rechunk(arrays[1].chunks)


def _labels(data: Any) -> dict[str, Any]:
    attrs = {key: value for key, value in data.attrs.items() if key != "ancillary_variables"}
    return {"dims": data.dims, "attrs": attrs}


def _correct(
    of_reference: dict[str, Any],
    of_target: dict[str, Any],
    options: dict[str, Any],
    *values: "Array",
) -> "Array":
    from xarray import DataArray

    from goesreg.api.registration import register
    from goesreg.errors import FileError
    from goesreg.io.memory.satpy_scene import NamedArrays

    pairs = zip(values, (of_reference, of_target), strict=True)
    arrays = NamedArrays({each["attrs"]["name"]: DataArray(image, **each) for image, each in pairs})
    reference, target = arrays
    try:
        return np.asarray(register(arrays, reference, **options).data[target])
    except FileError as error:
        _warn(of_target["attrs"], error.cause)
        return values[1]


def _warn(attrs: dict[str, Any], why: str) -> None:
    from goesreg.api.registration import GoesregWarning

    warnings.warn(f"{attrs['name']}: left unchanged: {why}", GoesregWarning, stacklevel=2)

"""xarray Datasets as `Contents`, and copies of files that xarray converts or writes as Zarr."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from goesreg.arrays import Array
from goesreg.errors import NotAnImageError, missing_extra
from goesreg.io.images.cf.model import Attributes, Contents, Variable, cast_stored

_LINKS = ("coordinates", "grid_mapping", "bounds")  # xarray moves these into `encoding`
_PACKING = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_RAW = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords"), False)
_COPY_CHUNK = "8MiB"  # of a variable that is copied; larger chunks are faster and take more memory


def variables_of(
    held: Mapping[str, Any], coords: Iterable[str], group: str = ""
) -> dict[str, Variable]:
    """Describe xarray's variables, of which those named in `coords` are coordinates."""
    spans = {name: set(held[name].dims) for name in coords}
    found = (
        Variable(
            f"{group}/{name}".lstrip("/"),
            tuple(map(str, each.dims)),
            each.shape,
            each.dtype,
            partial(_attributes, each, spans),
            partial(_read, each),
            {key: each.encoding[key] for key in _PACKING if each.encoding.get(key) is not None},
            get_chunks=partial(_chunks, each),
        )
        for name, each in held.items()
    )
    return {variable.path: variable for variable in found}


def _attributes(held: Any, spans: dict[str, set[Any]]) -> Attributes:
    given = {key: held.encoding[key] for key in _LINKS if held.encoding.get(key)} | held.attrs
    coords = (name for name, dims in spans.items() if dims <= set(held.dims))
    return given | {"coordinates": " ".join((str(given.get("coordinates", "")), *coords))}


def _chunks(held: Any) -> tuple[int, ...]:
    stored = held.encoding.get("chunks") or held.encoding.get("chunksizes") or ()
    chunks = tuple(map(max, held.chunks)) if held.chunks else tuple(stored)
    return chunks if len(chunks) == held.ndim else ()


def _read(held: Any, index: Any) -> Array:
    data = (held if index is ... else held[index]).data
    return np.asanyarray(data.compute() if hasattr(data, "compute") else data)


@contextmanager
def open_groups(path: Path) -> Iterator[dict[str, Any]]:
    """Open each group of a Zarr store or a NetCDF file as a lazy Dataset of stored values."""
    _require("Zarr", "zarr")
    import xarray
    from zarr.errors import ContainsArrayError

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about consolidated metadata, which are optional
        engine = "zarr" if path.is_dir() else "netcdf4"
        try:
            groups = xarray.open_groups(path, engine=engine, cache=False, **_RAW)  # type: ignore[arg-type]
        except (KeyError, ContainsArrayError) as error:
            if isinstance(error, KeyError) and "dimension" not in str(error):
                raise
            cause = "is not a Zarr group with named dimensions; write it with xarray's to_zarr"
            raise NotAnImageError(path, cause) from None
    try:
        yield {name.strip("/"): dataset for name, dataset in sorted(groups.items())}
    finally:
        for dataset in groups.values():
            dataset.close()


def open_lazily(paths: list[Path]) -> Any:
    """Open one file or store as a Dataset in Dask, or several as a mapping by their names."""
    _require("a series in Python", "xarray")
    import xarray

    engines = {path: "zarr" if path.is_dir() else "netcdf4" for path in paths}
    found = {p.name: xarray.open_dataset(p, engine=e, chunks="auto") for p, e in engines.items()}
    return found if len(found) > 1 else found[paths[0].name]


def _require(feature: str, extra: str) -> None:
    if not all(map(find_spec, ("xarray", "dask", extra))):
        raise missing_extra(feature, extra)


def contents_of(groups: Mapping[str, Any]) -> Contents:
    """List the variables of the Datasets that `open_groups` gives."""
    contents = Contents({}, {name: dataset.attrs for name, dataset in groups.items()})
    for name, dataset in groups.items():
        contents.variables |= variables_of(dataset.variables, dataset.coords, name)
    return contents


class DatasetCopy:
    """A `Copy` that xarray writes, chunk by chunk, when all changes to it are known.

    The changed values wait in a scratch folder, so memory does not grow with their number.
    """

    def __init__(self, groups: dict[str, Any], scratch: Path) -> None:
        self._groups = {name: dataset.copy() for name, dataset in groups.items()}
        self._files = (scratch / f"{number}.npy" for number in itertools.count())
        self._changes: dict[str, list[tuple[Array, Path]]] = {}  # each with its start and stop
        self.contents = contents_of(groups)
        for path, variable in self.contents.variables.items():
            self.contents.variables[path] = replace(
                variable, write=partial(self._save_change, variable)
            )

    def set_attributes(self, path: str, attributes: Attributes) -> None:
        group, _, name = path.rpartition("/")
        holder = self._groups[group].variables[name] if name else self._groups[group]
        merged = {**holder.attrs, **attributes}
        holder.attrs = {key: value for key, value in merged.items() if value is not None}

    def put_variable(
        self, path: str, dims: tuple[str, ...], values: Array, attributes: Attributes
    ) -> None:
        group, _, name = path.rpartition("/")
        self._groups[group][name] = (dims, values, attributes)

    def save(self, path: Path, zarr_format: int | None) -> None:
        """Write a Zarr store of this version, or with None a NetCDF file."""
        import dask

        # No other thread is left writing when an interrupt removes the unfinished copy.
        settings = {"scheduler": "synchronous", "array.chunk-size": _COPY_CHUNK}
        with dask.config.set(settings), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for group, dataset in self._groups.items():
                for name, variable in dataset.variables.items():
                    self._prepare(f"{group}/{name}".lstrip("/"), variable, zarr_format)
                target = {"group": group or None, "mode": "a" if group else "w"}
                if zarr_format is None:
                    dataset.to_netcdf(path, engine="netcdf4", **target)
                else:
                    dataset.to_zarr(path, zarr_format=zarr_format, safe_chunks=False, **target)

    def _prepare(self, path: str, variable: Any, zarr_format: int | None) -> None:
        if "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None  # or xarray would add one
        if variable.dtype.kind == "T":  # xarray writes these strings at a fixed width in Zarr 2
            variable.encoding.pop("filters", None)
        if chunks := _chunks(variable):
            sizes = tuple(map(min, chunks, (max(size, 1) for size in variable.shape)))
            variable.encoding.setdefault("chunks", sizes)
            variable.encoding.setdefault("chunksizes", sizes)
        if variable.ndim > 1 and variable.dtype.kind in "iuf" and variable.size:
            from dask.array.core import normalize_chunks

            sizes = normalize_chunks("auto", variable.shape, None, variable.dtype, chunks or None)
            lazy = variable.chunk(sizes).data
            if path in self._changes:
                bounds, files = zip(*self._changes[path], strict=True)
                change = partial(_apply_changes, np.array(bounds), files)
                lazy = lazy.map_blocks(change, meta=lazy._meta, name=f"change-{files[0]}")
            variable.data = lazy

    def _save_change(self, variable: Variable, index: Any, values: Array) -> None:
        if index is ...:  # a summary, which is small
            group = self._groups[variable.group]
            group.variables[variable.name].values = np.full(variable.shape, values, variable.dtype)
            return
        bounds = np.array(
            [
                (part, part + 1) if isinstance(part, int) else part.indices(size)[:2]
                for part, size in zip(index, variable.shape, strict=True)
            ]
        ).T
        file = next(self._files)
        np.save(file, cast_stored(values, variable.dtype).reshape(bounds[1] - bounds[0]))
        self._changes.setdefault(variable.path, []).append((bounds, file))


def _apply_changes(
    bounds: Array, files: tuple[Path, ...], chunk: Array, block_info: Any = None
) -> Array:
    """Copy into a chunk the saved blocks that overlap it. `bounds` is (block, start/stop, axis)."""
    chunk, (start, stop) = chunk.copy(), np.array(block_info[0]["array-location"]).T
    lows, highs = np.maximum(bounds[:, 0], start), np.minimum(bounds[:, 1], stop)
    for n in np.flatnonzero((lows < highs).all(axis=1)):
        source, target = (
            tuple(map(slice, lows[n] - origin, highs[n] - origin))
            for origin in (bounds[n, 0], start)
        )
        chunk[target] = np.load(files[n], mmap_mode="r")[source]
    return chunk

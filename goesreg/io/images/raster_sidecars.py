"""Make sure that a raster's sidecars are read. GDAL passes in silence over one that it cannot."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

from rasterio.crs import CRS

from goesreg.errors import FileError, IncompleteFileError
from goesreg.io.disk import completeness
from goesreg.io.disk.os_errors import read_error
from goesreg.io.disk.sidecars import sidecars_of, unpacked_name, world_suffixes
from goesreg.io.disk.source import Source, open_source


def bring_along(source: Source) -> None:
    """Put a gzipped raster's sidecars beside its unpacked copy."""
    for sidecar in sidecars_of(source.path) if source.local != source.path.absolute() else ():
        try:
            shutil.copyfile(sidecar, source.local.with_name(sidecar.name))
        except OSError as error:
            raise read_error(sidecar, error) from None


def check(path: Path) -> None:
    """Refuse a raster whose mask, tags or world file cannot be read."""
    for sidecar in sidecars_of(path):
        try:
            _check(sidecar, unpacked_name(path))
        except OSError as error:
            raise read_error(sidecar, error) from None
        except (ValueError, ElementTree.ParseError, IncompleteFileError):
            raise _damaged(sidecar, path) from None


def crs_beside(path: Path) -> CRS | None:
    """Return the CRS of a `.prj` file, which GDAL reads for only a few formats."""
    for sidecar in sidecars_of(path):
        if sidecar.suffix.lower() == ".prj":
            text = sidecar.read_text("utf-8-sig", "replace").strip()
            try:
                return CRS.from_string(text) if text.startswith("+") else CRS.from_wkt(text)
            except ValueError:
                raise _damaged(sidecar, path) from None
    return None


def _check(sidecar: Path, raster: Path) -> None:
    suffix = sidecar.suffix.lower()
    if sidecar.name.lower() == f"{raster.name}.aux.xml".lower():
        # GDAL writes the bytes of a tag as they are, in whatever encoding.
        ElementTree.fromstring(sidecar.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1"))
    elif suffix == ".msk":
        with open_source(sidecar, 0) as source:
            if not source.head.startswith((b"II", b"MM")):
                raise ValueError("not a TIFF")
            completeness.check_tiff(source)
    elif suffix in world_suffixes(raster):
        numbers = sidecar.read_text("utf-8-sig").replace(",", ".").split()
        if len([float(number) for number in numbers[:6]]) < 6:
            raise ValueError("too few numbers")
    elif ".ovr" not in sidecar.name.lower():  # overviews are never read
        sidecar.open("rb").close()


def _damaged(sidecar: Path, raster: Path) -> FileError:
    return IncompleteFileError(
        sidecar, f"is part of {raster.name}, and is truncated or damaged; mend or remove it"
    )

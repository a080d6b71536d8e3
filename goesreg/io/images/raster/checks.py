"""Checks around GDAL: files that it must not open, and damaged sidecars that it would ignore."""

import re
import shutil
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from goesreg.errors import FileError, IncompleteFileError, NeedsReaderError, NotAnImageError
from goesreg.io.disk.os_errors import read_error
from goesreg.io.disk.sidecars import sidecars_of, unpacked_name, world_suffixes
from goesreg.io.disk.source import Source, open_source
from goesreg.io.images.raster import tiff_tags

_HRIT = rb"\0\0\x10"  # the type and length of its primary header
# The start of the content, the name, what the file is, and Satpy's reader for it.
_FOR_SATPY = (
    (_HRIT, r"H-\d+-MSG\d_*-MSG", "a SEVIRI HRIT", "seviri_l1b_hrit"),
    (_HRIT, r"IMG_DK\d\d(B|IR|VIS)", "a JMA HRIT", "ahi_hrit"),
    (_HRIT, r"[HL]-\d+-MSG.*GOES", "a GOES HRIT", "goes-imager_hrit"),
    (_HRIT, r"H-\d+-GOMS", "an Electro-L HRIT", "electrol_hrit"),
    (_HRIT + rb"[\0-\x03\x80-\x82]\0\0", "", "an HRIT", "NAME"),
    (rb"\x01(\x1a\x01|\x01\x1a)...Himawari", "", "a Himawari HSD", "ahi_hsd"),
    (rb"BZh", r"HS_H\d\d_", "a Himawari HSD", "ahi_hsd"),
    (rb"FormatName\s*: NATIVE", "", "a native SEVIRI", "seviri_l1b_native"),
    (rb"", r"MSG\d-SEVI-.*\.nat$", "a native SEVIRI", "seviri_l1b_native"),
)


def refuse_unsupported(source: Source) -> None:
    """Refuse what only Satpy reads, error pages, and files that refer to a URL."""
    for start, name, kind, reader in _FOR_SATPY:
        if re.match(start, source.head, re.DOTALL) and re.match(name, source.path.name):
            raise NeedsReaderError(
                source.path,
                f"is {kind} file, which is read through Satpy; "
                f"give all the files of its scene, and --reader {reader}",
            )
    text = source.head.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    if b"<vrtdataset" in text:
        if re.search(rb"(?i)<source(filename|dataset)[^<]*(://|/vsi)", source.local.read_bytes()):
            raise FileError(
                source.path,
                "points to a URL; download that first, because goesreg reads only local files",
            )
    elif re.match(rb"(?s)<.*(html|<error|<body|<title)|<html", text):
        raise NotAnImageError(
            source.path,
            "is an HTML or XML page, not an image: the download may have failed, so repeat it",
        )
    elif text.startswith((b"<", b"{")):
        raise NotAnImageError(source.path, "is a text file, not an image; give the image itself")


def copy_sidecars(source: Source) -> None:
    """Put a compressed raster's sidecars beside its decompressed copy."""
    for sidecar in sidecars_of(source.path) if source.local != source.path.absolute() else ():
        try:
            shutil.copyfile(sidecar, source.local.with_name(sidecar.name))
        except OSError as error:
            raise read_error(sidecar, error) from None


def check_sidecars(path: Path) -> None:
    """Refuse a raster whose mask, tags or world file cannot be read."""
    for sidecar in sidecars_of(path):
        try:
            _check(sidecar, unpacked_name(path))
        except OSError as error:
            raise read_error(sidecar, error) from None
        except (ValueError, ElementTree.ParseError, IncompleteFileError):
            raise _damage_error(sidecar, path) from None


def read_prj(path: Path) -> Any:
    """Return the CRS of a `.prj` file, which GDAL reads for only a few formats."""
    from rasterio.crs import CRS

    for sidecar in sidecars_of(path):
        if sidecar.suffix.lower() == ".prj":
            text = sidecar.read_text("utf-8-sig", "replace").strip()
            try:
                return CRS.from_string(text) if text.startswith("+") else CRS.from_wkt(text)
            except ValueError:
                raise _damage_error(sidecar, path) from None
    return None


def read_world_file(path: Path) -> tuple[float, ...] | None:
    """Return a world file's transform. GDAL ignores one on a single line or after a BOM."""
    suffixes = world_suffixes(unpacked_name(path))
    found = (each for each in sidecars_of(path) if each.suffix.lower() in suffixes)
    return next(map(_parse_world_file, found), None)


def _parse_world_file(sidecar: Path) -> tuple[float, ...] | None:
    a, d, b, e, x, y = map(float, sidecar.read_text("utf-8-sig").replace(",", ".").split()[:6])
    transform = (a, b, x - (a + b) / 2, d, e, y - (d + e) / 2)
    return None if a * e == b * d or transform == (1, 0, 0, 0, 1, 0) else transform


def _check(sidecar: Path, raster: Path) -> None:
    suffix = sidecar.suffix.lower()
    if sidecar.name.lower() == f"{raster.name}.aux.xml".lower():
        # GDAL writes the bytes of a tag as they are, in whatever encoding.
        ElementTree.fromstring(sidecar.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1"))
    elif suffix == ".msk":
        with open_source(sidecar, 0) as source:
            if not source.head.startswith((b"II", b"MM")):
                raise ValueError("not a TIFF")
            tiff_tags.check_complete(source)
    elif suffix in world_suffixes(raster):
        _parse_world_file(sidecar)
    elif ".ovr" not in sidecar.name.lower():  # overviews are never read
        sidecar.open("rb").close()


def _damage_error(sidecar: Path, raster: Path) -> FileError:
    return IncompleteFileError(
        sidecar, f"is part of {raster.name}, and is truncated or damaged; repair or remove it"
    )

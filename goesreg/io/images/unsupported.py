"""Recognise files that are not to be handed to GDAL, and say what to do with them."""

import re

from goesreg.errors import FileError, NeedsReaderError, NotAnImageError
from goesreg.io.disk.source import Source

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
    """Refuse what only Satpy reads, error pages, and files that would send GDAL to a server."""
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
                source.path, "points to a URL; download that first, as only local files are used"
            )
    elif re.match(rb"(?s)<.*(html|<error|<body|<title)|<html", text):
        raise NotAnImageError(
            source.path,
            "is an HTML or XML page, not an image: did a download fail? Fetch it again",
        )
    elif text.startswith((b"<", b"{")):
        raise NotAnImageError(source.path, "is a text file, not an image; give the image itself")

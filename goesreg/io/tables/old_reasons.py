"""Reason codes for the rows of releases 1.0 and 1.1, which stored only the text of a reason.

This is the only place that reads a message. It belongs with `goesreg.batch.migration`, and is
here because reports need it too. The phrases are those releases' own, so they never change.
"""

from functools import lru_cache

from goesreg.errors import ReasonCode

# The first match counts, so a message that quotes another comes before the one that it quotes.
_PHRASES = {
    ReasonCode.OTHER_CHANNEL_REFUSED: ("of the same file was refused",),
    ReasonCode.OUTPUT_CONFLICT: ("would have the same output", "inputs are never changed"),
    ReasonCode.OUTPUT_EXISTS: ("exists already",),
    ReasonCode.WORKER_CRASHED: ("worker died", "Dask worker failed"),
    ReasonCode.FILE_ERROR: ("cannot be written back",),
    ReasonCode.TEMPORARY_FAILURE: (
        *("cannot be written", "cannot be unpacked", "Permission denied", "fit in memory"),
        *("out of memory", "locked by another program"),
    ),
    ReasonCode.NO_REFERENCE: ("has no reference band", "there is no reference"),
    ReasonCode.DAMAGED_FILE: ("truncated", "damaged", "is empty", "is an HTML or XML page"),
    ReasonCode.TOO_LARGE: ("is past the limit of", "past the size limit"),
    ReasonCode.NEEDS_READER: ("is read through Satpy",),
    ReasonCode.NOT_AN_IMAGE: ("is not in any image format", "holds no image"),
    ReasonCode.NOT_INFRARED: ("holds no infrared", "Level 2 product"),
    ReasonCode.GRID_MISMATCH: (
        "its grid, ",
        "channels of one scan",
        "share no ground",
        "whole ratio",
    ),
    ReasonCode.DIFFERENT_SCANS: ("the reference of", "the reference from"),
    ReasonCode.TOO_FEW_PIXELS: ("blank: nearly all",),
    ReasonCode.NO_CONTRAST: ("nothing to line up", "anything to line up"),
    ReasonCode.TOO_SMALL: ("too small to tell", "too few to tell"),
    ReasonCode.SHIFT_TOO_LARGE: ("is beyond the limit of",),
    ReasonCode.NO_MATCH: ("share too little structure", "fits better than its neighbours"),
    ReasonCode.AMBIGUOUS_MATCH: ("fit equally well", "all edges run one way"),
    ReasonCode.SHIFT_VARIES: ("across the image", "no smooth field"),
    ReasonCode.UNCERTAIN: ("uncertain", "share too little detail", "was enlarged"),
    ReasonCode.ROUNDTRIP_FAILED: ("round trip",),
    ReasonCode.CLAMPED: ("would be clamped",),
    ReasonCode.MODEL_NOT_APPLICABLE: ("the model has no", "a model ", "has no curve for"),
}


@lru_cache(maxsize=1024)
def code_for_old_reason(reason: str) -> ReasonCode:
    """Return the code for a reason that was stored without one.

    >>> str(code_for_old_reason("constant: it has nothing to line up"))
    'no_contrast'
    """
    codes = (code for code, phrases in _PHRASES.items() if any(p in reason for p in phrases))
    return next(codes, ReasonCode.UNKNOWN)

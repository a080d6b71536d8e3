"""TRANSITIONAL: use goesreg.scene.identify and goesreg.scene.pairing."""

from goesreg.io.images.names import Identity
from goesreg.pipeline.scans import scan_mismatch
from goesreg.scene import pairing, roles
from goesreg.scene.identify import FileInfo, by_content, by_name

__all__ = ["FileInfo", "by_content", "by_name"]


def is_reference(info: FileInfo, asked: str | None) -> bool:
    matches = roles.match_rank(info.candidate(), asked) is not None
    return matches and (asked is not None or pairing._is_usual_reference(info))


def same_scene(first: Identity, second: Identity) -> bool:
    return scan_mismatch(first, second) is None

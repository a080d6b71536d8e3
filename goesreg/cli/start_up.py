"""Set up the program's own process for speed. The library never does this to its caller's."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader

# SciPy imports all of NumPy's subpackages. These two take a tenth of a second, and are never used.
_UNUSED = ("numpy.f2py", "numpy.testing")


class _LoadUnusedLazily:
    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, _: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in _UNUSED else None
        if spec and spec.loader:
            spec.loader = LazyLoader(spec.loader)
        return spec


def tune_process() -> None:
    """Call this before the numerical libraries are imported."""
    # goesreg runs its own threads; a second pool in the BLAS library would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.meta_path.insert(0, _LoadUnusedLazily)
    # Importing the numerical libraries makes many objects and no garbage.
    gc.set_threshold(100_000)
    # glibc keeps as much freed memory as twice the largest block that it has seen freed. With less,
    # a small scene's arrays would be given back to the system, and paged in again, at every step.
    bytes(8 * 2**20)

"""Everything that a user can set for a job, with the defaults."""

import re
from dataclasses import dataclass, fields

from goesreg.formats.options import ReadOptions, WriteOptions
from goesreg.model import Model


@dataclass(frozen=True)
class Settings:
    read: ReadOptions = ReadOptions()  # noqa: RUF009 (frozen)
    write: WriteOptions = WriteOptions()  # noqa: RUF009
    pattern: re.Pattern[str] | None = None
    reference: str | None = None
    # Finding the shift
    method: str = "local"
    max_shift: float = 5.0
    axis: str = "auto"
    field: bool = False
    model: Model | None = None
    fallback_model: Model | None = None
    reach: float = 2.0
    # Applying it
    hot_spots: str = "auto"
    limits: tuple[float, float] | None = None
    min_roundtrip: float = 0.8
    force: bool = False
    fill: bool = False
    max_gap: int = 4
    match_grid: bool = False
    copy_reference: bool = False

    def choices(self) -> list[tuple[str, object]]:
        """List what differs from the defaults and bears on the result.

        A later release can then add a setting without every batch starting over.
        """
        found = []
        for part in (self, self.read, self.write):
            for setting in fields(part):
                value = getattr(part, setting.name)
                if value != setting.default and setting.name not in ("read", "write", "overwrite"):
                    found.append(
                        (setting.name, getattr(value, "bands", getattr(value, "pattern", value)))
                    )
        return found

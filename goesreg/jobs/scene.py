"""The files of one scene, each of which is read once."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from goesreg.channel import Channel, Header
from goesreg.errors import NotInfraredError, UsageError
from goesreg.io.images.reading import read_channels, read_headers
from goesreg.io.options import ReadOptions
from goesreg.jobs import identify
from goesreg.jobs.outcome import Outcome
from goesreg.jobs.settings import Selection
from goesreg.pipeline import roles


@dataclass
class Scene:
    """Only the reference's file is held in memory."""

    selection: Selection
    options: ReadOptions
    targets: list[Path]
    inputs: list[Path]
    by_names: bool = False  # names say what plain rasters do not
    skips: list[Outcome] = field(default_factory=list)
    reference: Channel | None = None
    reference_file: list[Channel] = field(default_factory=list)
    # Where the user named a variable for each file: the reference's, and those of each target.
    variables: tuple[str, dict[Path, tuple[str, ...]]] | None = None

    @property
    def reference_path(self) -> Path | None:
        return None if self.reference is None else self.reference.path

    def options_for(self, path: Path, is_target: bool = True) -> ReadOptions:
        """Return what the user and the file's name say of one file."""
        options = self.options
        if self.variables is not None:
            own = self.variables[1][path] if is_target else self.variables[:1]
            options = replace(options, variables=own)
        if options.reader is not None:
            return options
        if self.by_names or self.selection.pattern is not None:
            return identify.with_name(
                path, self.selection.pattern, options, self.selection.reference
            )
        if not is_target:
            # --band speaks of the targets. A plain reference is the asked or the usual band.
            band = identify.reference_band(options.satellite, self.selection.reference)
            return replace(options, bands=() if band is None else (band,))
        if len(options.bands) == len(self.targets) > 1:
            return replace(options, bands=(options.bands[self.targets.index(path)],))
        return options

    def with_reference(self, path: Path) -> "Scene":
        """Read the file that holds the reference."""
        whole_scene = self._is_whole_scene(path)
        options = self._narrowed(path) if whole_scene else self.options_for(path, is_target=False)
        channels = read_channels(path, options)
        index = 0 if len(channels) == 1 else self._reference_among(channels)
        return replace(self, reference=channels[index], reference_file=channels)

    def read(self, path: Path) -> list[Channel]:
        """Return the channels of a target's file."""
        if path == self.reference_path and self._is_whole_scene(path):
            return self.reference_file
        return read_channels(path, self.options_for(path))

    def targets_among(self, channels: list[Channel]) -> list[Channel]:
        """Return those of one file's channels that are to be corrected."""
        if len(channels) == 1 or self.variables is not None:
            return channels
        index = roles.find_reference(channels, self.selection.reference)
        reference = self.reference or (None if index is None else channels[index])
        targets = [channel for channel in channels if self._is_wanted(channel, reference)]
        if not targets:
            raise NotInfraredError(
                channels[0].path, "holds no infrared target; --solar takes reflective bands"
            )
        return targets

    def _is_whole_scene(self, path: Path) -> bool:
        return path in self.targets and self.variables is None

    def _is_wanted(self, channel: Header | Channel, reference: Header | Channel | None) -> bool:
        named = channel.variable in self.options.variables
        return roles.is_target(channel, reference, self.selection.solar or named)

    def _narrowed(self, path: Path) -> ReadOptions:
        """Of a file of many variables, read the reference and the targets alone."""
        options = self.options_for(path)
        headers = read_headers(path, replace(options, variables=()))
        names = {header.variable for header in headers}
        if len(names) < 2 or not (
            options.reader or options.variables or headers[0].format in _EDITED
        ):
            return options
        if len(self.inputs) > 1 and options.variables and not (options.reader or self.by_names):
            return options  # the file was given twice, for the same variable
        reference = headers[self._reference_among(headers)]
        wanted = options.variables or [
            str(h.variable) for h in headers if self._is_wanted(h, reference)
        ]
        return replace(options, variables=tuple(dict.fromkeys((str(reference.variable), *wanted))))

    def _reference_among(self, channels: Sequence[Header | Channel]) -> int:
        asked = self.selection.reference
        if (index := roles.find_reference(channels, asked)) is None:
            held = ", ".join(dict.fromkeys(called(channel, channels) for channel in channels))
            raise UsageError(channels[0].path, roles.no_reference(asked, held))
        return index


_EDITED = ("netcdf", "abi")  # their outputs are copies, in which what is not read stays


def called(channel: Header | Channel, among: Sequence[Header | Channel]) -> str:
    """Name one of a file's channels: by its variable if that tells it apart, else by its band."""
    unique = len({other.name for other in among}) == len(among)
    return channel.name if unique and channel.variable else f"band {channel.band}"

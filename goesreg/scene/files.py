"""The files of one scene, and how each is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from goesreg.channel import Channel, Header
from goesreg.errors import NotInfraredError, ReasonCode, UsageError
from goesreg.io.images.reading import read_channels, read_headers
from goesreg.io.images.registry import format_named
from goesreg.io.options import ReadOptions
from goesreg.scene import roles
from goesreg.scene.identify import overruled_options, with_name
from goesreg.scene.roles import Selection, candidate_of


@dataclass
class Scene:
    """A reference and the files of its targets.

    Only the reference's file is held in memory, from its first use. A file of several channels may
    be the reference's file and a target at once.
    """

    selection: Selection
    options: ReadOptions
    targets: list[Path]
    inputs: list[Path]  # every file that no output may replace
    by_names: bool = False  # whether file names supply the metadata that plain rasters lack
    reference_path: Path | None = None
    any_reference: bool = False  # whether the first channel is the reference if none fits
    notes: list[str] = field(default_factory=list)
    # The options of files that the user listed, where they differ from file to file.
    target_options: dict[Path, ReadOptions] = field(default_factory=dict)
    reference_options: ReadOptions | None = None
    load: Callable[[Path, ReadOptions], list[Channel]] = read_channels
    headers: Callable[[Path, ReadOptions], list[Header]] = read_headers

    def with_reference(self, path: Path) -> "Scene":
        """Return the scene with this reference, which is read at once."""
        scene = replace(self, reference_path=path)
        _ = scene.reference
        return scene

    @cached_property
    def reference_file(self) -> list[Channel]:
        """The channels that are read from the reference's file."""
        if (path := self.reference_path) is None:
            return []
        if not self._is_whole_scene(path):
            return self.load(path, self.options_for(path, is_target=False))
        channels = self.load(path, self._whole_scene_options(path))
        if len(channels) == 1 and self.inputs.count(path) == 1:
            raise UsageError(
                path,
                "has no target besides the reference; give a reference and its targets, a "
                "folder, or --model (reflective bands need --solar)",
            )
        return channels

    @cached_property
    def reference(self) -> Channel | None:
        channels = self.reference_file
        if len(channels) > 1:
            return channels[self._reference_among(channels)]
        return channels[0] if channels else None

    def options_for(self, path: Path, is_target: bool = True) -> ReadOptions:
        """Return one file's options: the user's, completed from its name."""
        options = self.target_options.get(path) if is_target else self.reference_options
        options = options or self.options
        if options.reader is None and (self.by_names or self.selection.pattern is not None):
            return with_name(path, self.selection, options)
        return options

    def read(self, path: Path) -> list[Channel]:
        """Return the channels of a target's file."""
        is_read_alike = self.reference_options in (None, self.target_options.get(path))
        if path == self.reference_path and is_read_alike:
            return self.reference_file
        options = self.options_for(path)
        first, *others = self.load(path, with_all_layers(path, options, self.headers))
        if notes := overruled_options(self.target_options.get(path, self.options), options):
            first = replace(first, notes=(*first.notes, *notes))
        return [first, *others]

    def targets_among(self, channels: list[Channel]) -> list[Channel]:
        """Return those of one file's channels that are to be corrected."""
        if len(channels) == 1:
            return channels
        reference = self.reference
        if reference is None:  # a model needs none, but the file's own is still no target
            index = self._roles_among(channels).reference
            reference = None if index is None else channels[index]
        chosen = chosen_layers(channels, self.options_for(channels[0].path))
        targets = [channel for channel in chosen if self._is_target(channel, reference)]
        if not targets and self.options.variables:
            raise UsageError(channels[0].path, "--variable names only the reference; name a target")
        if not targets:
            raise NotInfraredError(
                channels[0].path,
                "holds no infrared target; use --solar to include reflective bands",
            )
        return targets

    def _is_whole_scene(self, path: Path) -> bool:
        is_both = path == self.reference_path and path in self.targets
        return is_both and self.reference_options is None

    def _is_target(self, channel: Header | Channel, reference: Header | Channel | None) -> bool:
        if reference is not None and _key(channel) == _key(reference):
            return False
        base = None if reference is None else candidate_of(reference)
        solar = self.selection.solar or bool(self.options.variables)
        return roles.is_target(candidate_of(channel), base, solar)

    def _whole_scene_options(self, path: Path) -> ReadOptions:
        """Of a file of many variables, read only the reference and the targets."""
        options = self.options_for(path)
        headers = self.headers(path, replace(options, variables=()))
        kind = format_named(headers[0].format)
        if not kind.named_channels:
            return with_all_layers(path, options, self.headers)
        is_narrowed = options.reader or options.variables or kind.edits_copy
        if len({header.variable for header in headers}) < 2 or not is_narrowed:
            return options
        reference = headers[self._reference_among(headers)]
        wanted = options.variables or [
            str(header.variable) for header in headers if self._is_target(header, reference)
        ]
        return replace(options, variables=tuple(dict.fromkeys((str(reference.variable), *wanted))))

    def _roles_among(self, channels: Sequence[Header | Channel]) -> roles.Roles[int]:
        return roles.assign_roles(dict(enumerate(map(candidate_of, channels))), self.selection)

    def _reference_among(self, channels: Sequence[Header | Channel]) -> int:
        index = self._roles_among(channels).reference
        if index is None and not self.any_reference:
            held = (channel_label(channel, channels) for channel in channels)
            problem = roles.missing_reference(self.selection.reference, held)
            raise UsageError(channels[0].path, problem).with_code(ReasonCode.NO_REFERENCE)
        return index or 0


def with_all_layers(
    path: Path,
    options: ReadOptions,
    read: Callable[[Path, ReadOptions], list[Header]] = read_headers,
) -> ReadOptions:
    """Read a raster whole, whatever --variable says, since its output must hold every layer."""
    if options.variables and options.reader is None:
        whole = replace(options, variables=())
        headers = read(path, whole)
        if len(headers) > 1 and not format_named(headers[0].format).named_channels:
            return whole
    return options


def chosen_layers(channels: list[Channel], options: ReadOptions) -> list[Channel]:
    """Return those channels of a file that --variable names, after `with_all_layers`."""
    first = channels[0]
    if not options.variables or format_named(first.format).named_channels:
        return channels
    wanted = {_key(header) for header in read_headers(first.path, options)}
    return [channel for channel in channels if _key(channel) in wanted]


def _key(channel: Header | Channel) -> tuple[Path, str, int | None]:
    return channel.path, channel.name, channel.band


def channel_label(channel: Header | Channel, among: Sequence[Header | Channel]) -> str:
    """Name one of a file's channels: by its variable if that tells it apart, else by its band."""
    unique = len({other.name for other in among}) == len(among)
    return channel.name if unique and channel.variable else f"band {channel.band}"

"""Work out a reference and its targets from what a user typed, and read each file once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, NotInfraredError, UsageError
from goesreg.formats.disk.source import cause_of, refuse_url
from goesreg.formats.images.reading import read_channels, read_headers
from goesreg.formats.options import ReadOptions
from goesreg.instruments import is_solar
from goesreg.jobs import identify
from goesreg.jobs.identify import Sighting
from goesreg.jobs.outcome import Outcome, skipped
from goesreg.jobs.settings import Selection
from goesreg.model import Model
from goesreg.pipeline import roles


@dataclass
class Scene:
    """The files of one scene. Only the reference's is held in memory."""

    selection: Selection
    options: ReadOptions
    targets: list[Path]
    inputs: list[Path]
    by_names: bool = False  # names say what plain rasters do not
    skips: list[Outcome] = field(default_factory=list)
    reference: Channel | None = None
    reference_file: list[Channel] = field(default_factory=list)

    @property
    def reference_path(self) -> Path | None:
        return None if self.reference is None else self.reference.path

    def options_for(self, path: Path) -> ReadOptions:
        """Return what the user and the file's name say of one file."""
        if self.by_names or self.selection.pattern is not None:
            return identify.with_name(path, self.selection.pattern, self.options)
        if path not in self.targets:
            # --band speaks of the targets. A plain reference is the asked or the usual band.
            band = identify.reference_band(self.options.satellite, self.selection.reference)
            return replace(self.options, bands=() if band is None else (band,))
        if len(self.options.bands) == len(self.targets) > 1:
            return replace(self.options, bands=(self.options.bands[self.targets.index(path)],))
        return self.options

    def with_reference(self, path: Path) -> "Scene":
        """Read the file that holds the reference."""
        channels, asked = read_channels(path, self.options_for(path)), self.selection.reference
        index = 0 if len(channels) == 1 else roles.find_reference(channels, asked)
        if index is None:
            raise _no_reference(path, [channel.band for channel in channels], asked)
        return replace(self, reference=channels[index], reference_file=channels)

    def read(self, path: Path) -> list[Channel]:
        """Return every channel of a target's file."""
        held = path == self.reference_path
        channels = self.reference_file if held else read_channels(path, self.options_for(path))
        if all(is_solar(channel.wavelength_um) for channel in channels):
            raise NotInfraredError(path, f"is {identify.VISIBLE}")
        return channels

    def targets_among(self, channels: list[Channel]) -> list[Channel]:
        """Return those of one file's channels that are to be corrected."""
        index = roles.find_reference(channels, self.selection.reference)
        reference = self.reference or (None if index is None else channels[index])
        return [c for c in channels if len(channels) == 1 or roles.is_target(c, reference)]


def find_scene(
    paths: list[Path], selection: Selection, options: ReadOptions, model: Model | None = None
) -> Scene:
    """Take a reference and its targets, a folder, or a file of several channels."""
    refuse_url(paths[0])
    first, scene = paths[0], Scene(selection, options, paths, paths)
    if len(paths) == 1 and first.is_dir():
        return _from_folder(first, selection, options, model)
    if model is not None and (len(paths) == 1 or _has_band_of(model, first, options)):
        return scene
    if len(paths) == 1:
        scene = scene.with_reference(first)
        if len(scene.read(first)) == 1:
            raise UsageError(
                first, "is one band; give a reference and its targets, a folder, or --model"
            )
        return scene
    why = {path: _reason_to_skip(path, first, scene) for path in paths[1:]}
    if all(why.values()):
        return replace(scene, targets=list(why)).with_reference(first)
    if model is not None:  # which needs none, so the user may have meant it as a target
        why = {first: "it is taken as the reference"} | why
    skips = [skipped(path, reason) for path, reason in why.items() if reason]
    return replace(scene, targets=[p for p in why if not why[p]], skips=skips).with_reference(first)


def _has_band_of(model: Model, path: Path, options: ReadOptions) -> bool:
    """With a model, the first file is a target like the rest if it is a band that the model has."""
    first = read_headers(path, replace(options, bands=()))[0]
    return any(entry.band == first.band for entry in model.bands)


def _reason_to_skip(path: Path, reference: Path, scene: Scene) -> str | None:
    named = identify.by_name(path, scene.selection.pattern, scene.options)
    if named is not None and named.skip == identify.VISIBLE:
        return named.skip
    return "it is the reference" if path == reference else None


def _no_reference(path: Path, bands: Sequence[int | None], asked: str | None) -> UsageError:
    held = ", ".join(str(band) for band in bands if band is not None)
    return UsageError(path, roles.no_reference(asked, held or "no known band; give a file name"))


def sightings(
    folder: Path, pattern: identify.Pattern, options: ReadOptions
) -> Iterator[tuple[Path, Sighting]]:
    """Say what each file of a folder is."""
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise FileError(folder, f"cannot be read: {cause_of(error)}") from None
    for path in files:
        yield (
            path,
            identify.by_name(path, pattern, options) or identify.by_content(path, pattern, options),
        )


def _from_folder(
    folder: Path, selection: Selection, options: ReadOptions, model: Model | None
) -> Scene:
    seen, asked = dict(sightings(folder, selection.pattern, options)), selection.reference
    images = {path: sighting.identity for path, sighting in seen.items() if sighting.skip is None}
    if not images:
        raise FileError(folder, "holds no infrared image")
    if len(images) == 1:
        return find_scene(list(images), selection, options, model)
    scenes = {(i.satellite, identify.scene_time(i)) for i in images.values() if i.time}
    if len(scenes) > 1:
        raise UsageError(folder, f"holds {len(scenes)} scenes; use `goesreg batch`")
    references = [path for path in images if asked in (path.name, path.stem)] or [
        path for path, identity in images.items() if identify.is_reference(identity, asked)
    ]
    if len(references) != 1 and model is None:
        broken = [sighting.error for sighting in seen.values() if sighting.error]
        if broken and not references:
            raise broken[0]
        raise _no_reference(folder, [identity.band for identity in images.values()], asked)
    targets = [path for path in images if path not in references]
    skips = [skipped(p, s.skip) for p, s in seen.items() if s.skip == identify.VISIBLE]
    scene = Scene(selection, options, targets, list(seen), True, skips)
    return scene.with_reference(references[0]) if references else scene


def channels_in(
    paths: list[Path], selection: Selection, options: ReadOptions
) -> dict[str, Channel]:
    """Read files or a folder. A channel goes by its file's name, or among several by its own."""
    scene = Scene(selection, options, paths, paths, by_names=len(options.bands) != len(paths))
    if len(paths) == 1 and paths[0].is_dir():
        seen = sightings(paths[0], selection.pattern, options)
        paths = [path for path, sighting in seen if sighting.skip is None]
    found = {}
    for path in paths:
        channels = read_channels(path, scene.options_for(path))
        for channel in channels:
            name = path.name if len(channels) == 1 else channel.variable or f"band {channel.band}"
            found[name if name not in found else f"{path} {name}"] = channel
    return found

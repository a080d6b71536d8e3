"""Work out a reference and its targets from what a user typed."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, NotInfraredError, UsageError
from goesreg.formats.reading import read_channels
from goesreg.formats.source import cause_of, refuse_url
from goesreg.workflows import identify
from goesreg.workflows.outcome import Outcome, skipped
from goesreg.workflows.settings import Settings

ASK = "has no single 10.7 or 11.2 µm channel; name the reference with --reference BAND"


@dataclass(frozen=True)
class Scene:
    reference: Channel | None
    targets: list[Path]
    by_names: bool = False  # names say what plain rasters do not
    skips: list[Outcome] = field(default_factory=list)
    inputs: list[Path] = field(default_factory=list)

    def read(self, target: Path, settings: Settings) -> list[Channel]:
        if self.by_names or settings.pattern is not None:
            return identify.read_named(target, settings)
        options = settings.read
        if len(options.bands) == len(self.targets) > 1:
            options = replace(options, bands=(options.bands[self.targets.index(target)],))
        channels = read_channels(target, options)
        if all(identify.is_visible(channel.wavelength_um) for channel in channels):
            raise NotInfraredError(target, f"is {identify.VISIBLE}")
        return channels

    def is_passed_through(self, channel: Channel, among: list[Channel], settings: Settings) -> bool:
        """Tell whether one band of a multi-band file is to be left as it is."""
        if len(among) == 1:
            return False
        if self.reference is None:
            own = _is_reference(channel, settings)
        else:
            own = (channel.path, channel.band) == (self.reference.path, self.reference.band)
        return own or identify.is_visible(channel.wavelength_um)


def find_scene(paths: list[Path], settings: Settings) -> Scene:
    refuse_url(paths[0])
    if len(paths) == 1 and paths[0].is_dir():
        return _from_folder(paths[0], settings)
    if len(paths) == 1:
        if settings.model is not None:
            return Scene(None, paths, inputs=paths)
        channels = Scene(None, paths).read(paths[0], settings)
        if len(channels) == 1:
            raise UsageError(
                paths[0], "is one band; give a reference and its targets, a folder, or --model"
            )
        return Scene(reference_among(channels, settings), paths, inputs=paths)

    reference = read_reference(paths[0], settings, by_names=settings.pattern is not None)
    if settings.model is not None and _model_corrects(paths[0], settings):
        return Scene(None, paths, inputs=paths)
    targets = list(dict.fromkeys(paths[1:]))
    why = {path: _reason_to_skip(path, paths[0], settings) for path in targets}
    if all(why.values()):
        return Scene(reference, targets, inputs=paths)
    if settings.model is not None:  # which needs none, so the user may have meant it as a target
        why = {paths[0]: "it is taken as the reference"} | why
    skips = [skipped(path, reason) for path, reason in why.items() if reason]
    return Scene(reference, [path for path in targets if not why[path]], False, skips, paths)


def _model_corrects(path: Path, settings: Settings) -> bool:
    """With a model, the first file is a target like the rest if it is a band that the model has."""
    first = read_channels(path, replace(settings.read, bands=()))[0]
    return settings.model is not None and any(e.band == first.band for e in settings.model.bands)


def _reason_to_skip(path: Path, reference: Path, settings: Settings) -> str | None:
    named = identify.by_name(path, settings)
    if named is not None and named.skip == identify.VISIBLE:
        return named.skip
    return "it is the reference" if path == reference else None


def read_reference(path: Path, settings: Settings, by_names: bool) -> Channel:
    if by_names:
        return reference_among(identify.read_named(path, settings), settings)
    # --band speaks of the targets. A plain reference is the band asked for, or the usual one.
    satellite = settings.read.satellite
    bands = [n for n in range(1, 17) if identify.is_reference(satellite, n, settings.reference)]
    return reference_among(
        read_channels(path, replace(settings.read, bands=tuple(bands))), settings
    )


def _is_reference(channel: Channel, settings: Settings) -> bool:
    if settings.reference is not None:
        asked = settings.reference
        return channel.variable == asked or identify.is_reference(None, channel.band, asked)
    return channel.wavelength_um in identify.WINDOW_CHANNELS


def reference_among(channels: list[Channel], settings: Settings) -> Channel:
    found = [c for c in channels if len(channels) == 1 or _is_reference(c, settings)]
    if len(found) != 1:
        raise _no_reference(channels[0].path, [channel.band for channel in channels], settings)
    return found[0]


def _no_reference(path: Path, bands: list[int | None], settings: Settings) -> UsageError:
    held = (
        ", ".join(str(band) for band in bands if band is not None) or "not known; give a file name"
    )
    problem = ASK if settings.reference is None else f"has no single band {settings.reference}"
    return UsageError(path, f"{problem} (its bands are {held})")


def _sightings(folder: Path, settings: Settings) -> Iterator[tuple[Path, identify.Sighting]]:
    try:
        files = sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise FileError(folder, f"cannot be read: {cause_of(error)}") from None
    for path in files:
        yield path, identify.by_name(path, settings) or identify.by_content(path, settings)


def _from_folder(folder: Path, settings: Settings) -> Scene:
    seen = dict(_sightings(folder, settings))
    images = {path: sighting.identity for path, sighting in seen.items() if sighting.skip is None}
    if not images:
        raise FileError(folder, "holds no infrared image")
    if len(images) == 1:
        return find_scene(list(images), settings)
    scenes = {(i.satellite, identify.scene_time(i)) for i in images.values() if i.time}
    if len(scenes) > 1:
        raise UsageError(folder, f"holds {len(scenes)} scenes; use `goesreg batch`")
    references = [path for path in images if settings.reference in (path.name, path.stem)] or [
        path
        for path, identity in images.items()
        if identify.is_reference(identity.satellite, identity.band, settings.reference)
    ]
    if len(references) != 1 and settings.model is None:
        broken = [sighting.error for sighting in seen.values() if sighting.error]
        if broken and not references:
            raise broken[0]
        raise _no_reference(folder, [identity.band for identity in images.values()], settings)
    return Scene(
        read_reference(references[0], settings, by_names=True) if references else None,
        [path for path in images if path not in references],
        by_names=True,
        skips=[skipped(p, s.skip) for p, s in seen.items() if s.skip == identify.VISIBLE],
        inputs=list(seen),
    )

"""Work out a scene from the paths that a user typed."""

from dataclasses import replace
from pathlib import Path

from goesreg.channel import Channel
from goesreg.errors import FileError, UsageError
from goesreg.instruments import wavelength_of, window_among
from goesreg.io.disk.source import cause_of, checked_size, refuse_url
from goesreg.io.images.names import Identity
from goesreg.io.images.reading import read_channels, read_headers
from goesreg.io.options import ReadOptions
from goesreg.jobs import identify
from goesreg.jobs.identify import FileInfo
from goesreg.jobs.outcome import Outcome, skipped
from goesreg.jobs.scene import Scene, called
from goesreg.jobs.settings import Selection
from goesreg.model import Model
from goesreg.pipeline import roles
from goesreg.pipeline.scans import scan_mismatch


def find_scene(
    paths: list[Path], selection: Selection, options: ReadOptions, model: Model | None = None
) -> Scene:
    """Take a reference and its targets, a folder, a file of several channels, or Satpy's files."""
    refuse_url(paths[0])
    scene = Scene(selection, options, paths, paths)
    if options.reader is not None:
        options = one_satpy_scene(paths, options)
        scene = Scene(selection, options, [options.files[0]], list(options.files))
    elif len(paths) == 1 and paths[0].is_dir():
        return _from_folder(paths[0], selection, options, model)
    if len(scene.targets) > 1:
        return _from_files(scene, model)
    if model is not None:
        return scene
    scene = scene.with_reference(scene.targets[0])
    if len(scene.reference_file) == 1:
        raise UsageError(
            scene.targets[0],
            "has no target beside the reference; give a reference and its targets, a folder, or "
            "--model, and --solar for reflective bands",
        )
    return scene


def files_in(folder: Path) -> list[Path]:
    """List a folder's files, without those of its subfolders."""
    try:
        return sorted(path for path in folder.iterdir() if not path.is_dir())
    except OSError as error:
        raise FileError(folder, f"cannot be read: {cause_of(error)}") from None


def satpy_scenes(paths: list[Path], options: ReadOptions) -> list[ReadOptions]:
    """Group files, and those of folders, as the user's Satpy reader does."""
    from goesreg.io.images.satpy.reader import scenes_in

    for path in paths:
        if not path.is_dir():
            checked_size(path)
    files = [file for path in paths for file in (files_in(path) if path.is_dir() else [path])]
    if not (groups := scenes_in(files, str(options.reader))):
        raise FileError(
            paths[0],
            f"the reader {options.reader} knows no file by such a name; keep the archive's names",
        )
    return [replace(options, files=group) for group in groups]


def one_satpy_scene(paths: list[Path], options: ReadOptions) -> ReadOptions:
    """Return the options that read the one scene of these files."""
    first, *others = satpy_scenes(paths, options)
    if others:
        raise UsageError(paths[0], f"the files hold {1 + len(others)} scenes; use `goesreg batch`")
    return first


def one_input(source: Path, options: ReadOptions) -> tuple[Path, ReadOptions]:
    """Return what to read for a command that takes a single input."""
    if options.reader is None:
        return source, options
    options = one_satpy_scene([source], options)
    return options.files[0], options


def _from_files(scene: Scene, model: Model | None) -> Scene:
    first, *rest = scene.inputs
    if len(scene.options.variables) == len(scene.inputs):
        own, *names = scene.options.variables
        named = {p: tuple(n for q, n in zip(rest, names, strict=True) if q == p) for p in rest}
        return replace(scene, targets=list(named), variables=(own, named)).with_reference(first)
    if model is not None and _has_band_of(model, first, scene.options):
        return scene
    reference, notes = _reference_among(scene)
    targets = [path for path in dict.fromkeys(scene.inputs) if path != reference]
    if targets and scene.inputs.count(reference) > 1:
        notes.append(skipped(reference, "it is the reference"))
    elif (
        targets and model is not None
    ):  # which needs none, so the user may have meant it as a target
        notes.append(skipped(reference, "it is taken as the reference"))
    return replace(scene, targets=targets or [reference], skips=notes).with_reference(reference)


def _reference_among(scene: Scene) -> tuple[Path, list[Outcome]]:
    """The first file, unless --reference names another. A glob puts any band first: say so."""
    (first, *rest), asked = scene.inputs, scene.selection.reference
    if named := [path for path in scene.inputs if asked in (path.name, path.stem, str(path))]:
        return named[0], []
    selection, options = replace(scene.selection, solar=True), replace(scene.options, bands=())
    own = identify.inspect_file(first, selection, options)
    microns = own.wavelength_um or wavelength_of(own.identity.satellite, own.identity.band)
    serves = identify.is_reference(own, asked) or (asked is None and window_among([microns]) == 0)
    if serves or own.bands > 1 or own.error:
        return first, []
    others = [
        p
        for p in rest
        if identify.is_reference(identify.inspect_file(p, selection, options), asked)
    ]
    if not others:
        return first, []
    if asked is not None:
        return others[0], []
    note = (
        f"{first} is the reference because it comes first, but the window channel is {others[0]}; "
        "put that first, or give --reference"
    )
    return first, [Outcome(notes=(note,))]


def _has_band_of(model: Model, path: Path, options: ReadOptions) -> bool:
    """With a model, the first file is a target like the rest if it is a band that the model has."""
    first = read_headers(path, replace(options, bands=()))[0]
    return model.covers(first.band, first.variable)


def sightings(folder: Path, selection: Selection, options: ReadOptions) -> dict[Path, FileInfo]:
    """Say what each file of a folder is."""
    return {path: identify.inspect_file(path, selection, options) for path in files_in(folder)}


def _images_of_one_scene(folder: Path, seen: dict[Path, FileInfo]) -> dict[Path, FileInfo]:
    images = {path: sighting for path, sighting in seen.items() if sighting.skip is None}
    if not images:
        solar = any(sighting.skip == identify.VISIBLE for sighting in seen.values())
        raise FileError(
            folder, "holds no infrared image" + solar * "; --solar takes reflective bands"
        )
    if all(sighting.error for sighting in images.values()):
        raise next(sighting.error for sighting in images.values() if sighting.error)
    scenes: list[Identity] = []
    for sighting in images.values():
        if all(scan_mismatch(other, sighting.identity) for other in scenes[::-1]):
            scenes += [sighting.identity] if sighting.identity.time else []
    if len(scenes) > 1:
        raise UsageError(folder, f"holds {len(scenes)} scenes; use `goesreg batch`")
    return images


def _from_folder(
    folder: Path, selection: Selection, options: ReadOptions, model: Model | None
) -> Scene:
    seen, asked = sightings(folder, selection, replace(options, variables=())), selection.reference
    if options.variables and not _files_called(options.variables, seen):
        seen = sightings(folder, selection, options)
    images = _images_of_one_scene(folder, seen)
    if len(images) == 1:
        return find_scene(list(images), selection, options, model)
    references = [path for path in images if asked in (path.name, path.stem)] or [
        path for path, sighting in images.items() if identify.is_reference(sighting, asked)
    ]
    if len(references) != 1 and model is None:
        broken = [sighting.error for sighting in seen.values() if sighting.error]
        if broken and not references:
            raise broken[0]
        bands = [sighting.identity.band for sighting in images.values()]
        held = ", ".join(map(str, [path.name for path in images] if None in bands else bands))
        raise UsageError(
            folder, roles.no_reference(asked, held if None in bands else f"bands {held}")
        )
    targets = [path for path in images if path not in references]
    skips = [skipped(p, s.skip) for p, s in seen.items() if s.skip == identify.VISIBLE]
    if chosen := _files_called(options.variables, seen):
        targets, skips = [path for path in chosen if path not in references], []
        options = replace(options, variables=())
    elif options.variables and not any(sighting.name for sighting in images.values()):
        note = f"{folder}: --variable names none of its bands, so it is looked for inside each file"
        skips.append(Outcome(notes=(note,)))
    scene = Scene(selection, options, targets, list(seen), True, skips)
    return scene.with_reference(references[0]) if references else scene


def _files_called(names: tuple[str, ...], seen: dict[Path, FileInfo]) -> list[Path]:
    """Return the files of these bands or names, if each name is that of one."""
    singles = {p: s for p, s in seen.items() if s.bands == 1 and s.skip in (None, identify.VISIBLE)}
    found = [
        [
            p
            for p, s in singles.items()
            if name in (p.name, p.stem) or identify.is_reference(s, name)
        ]
        for name in names
    ]
    return [paths[0] for paths in found] if all(len(paths) == 1 for paths in found) else []


def channels_in(
    paths: list[Path], selection: Selection, options: ReadOptions, model: Model | None
) -> dict[str, Channel]:
    """Read files or a folder. A channel goes by its file's name, or among several by its own."""
    if options.reader is not None or len(paths) == 1:
        scene = find_scene(paths, selection, options, model)
        held = [scene.reference_file] if scene.reference_path not in (None, *scene.targets) else []
        files = held + [scene.read(path) for path in scene.targets]
    else:
        scene = Scene(selection, options, paths, paths, by_names=len(options.bands) != len(paths))
        each = len(options.variables) == len(paths)
        files = []
        for n, path in enumerate(paths):
            own = options.variables[n : n + 1] if each else options.variables
            files.append(read_channels(path, replace(scene.options_for(path), variables=own)))
    found: dict[str, Channel] = {}
    for channels in files:
        for channel in channels:
            name = channel.path.name if len(channels) == 1 else called(channel, channels)
            found[name if name not in found else f"{channel.path} {called(channel, channels)}"] = (
                channel
            )
    return found

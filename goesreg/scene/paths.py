"""Resolve the paths that a user gave: several files, one file, a folder, or Satpy's files."""

from dataclasses import replace
from pathlib import Path

from goesreg.errors import FileError, GoesregError, ReasonCode, UsageError
from goesreg.instruments import window_among
from goesreg.io.disk.source import checked_size, refuse_url
from goesreg.io.images.names import Identity
from goesreg.io.images.reading import read_headers
from goesreg.io.images.registry import format_named
from goesreg.io.options import ReadOptions
from goesreg.model import Model
from goesreg.pipeline.scans import scan_mismatch
from goesreg.scene import roles
from goesreg.scene.files import Scene
from goesreg.scene.identify import FileInfo, files_in, inspect_file, inspect_folder, is_folder
from goesreg.scene.roles import Candidate, Selection


def find_scene(
    paths: list[Path],
    selection: Selection,
    options: ReadOptions,
    model: Model | None = None,
    first_is_reference: bool = True,
    any_reference: bool = False,
) -> Scene:
    """Find the reference and the targets among paths. No pixels are read.

    Parameters
    ----------
    paths
        Several files, one file of several channels, or a folder. With `options.reader`, the files
        or folders of one scene.
    model
        With a model, a scene needs no reference.
    first_is_reference
        Whether the first of several files is the reference, as on the command line. Otherwise it
        is chosen as in a folder.
    any_reference
        Whether the first channel serves if none is the usual reference, as for all pairs.

    Raises
    ------
    GoesregError
        If the paths hold no scene or several, or an option matches nothing.
    """
    refuse_url(paths[0])
    any_reference = any_reference and selection.reference is None
    scene = Scene(selection, options, paths, paths)
    if options.reader is not None:
        options = _one_satpy_scene(paths, options)
        scene = Scene(selection, options, [options.files[0]], list(options.files))
    elif len(paths) == 1 and is_folder(paths[0]):
        scene = _from_folder(paths[0], selection, options, model, any_reference)
    elif len(paths) > 1:
        scene = _from_files(
            replace(scene, by_names=not first_is_reference), model, first_is_reference
        )
    if selection.pattern and not any(selection.pattern.search(p.name) for p in scene.inputs):
        raise UsageError(paths[0], "--pattern matches no file's name; correct it, or leave it out")
    if scene.reference_path is None and model is None:
        scene = replace(scene, reference_path=scene.targets[0])
    return replace(scene, any_reference=any_reference)


def satpy_scenes(paths: list[Path], options: ReadOptions) -> list[ReadOptions]:
    """Group files, and those of folders, into scenes; return the options that read each."""
    from goesreg.io.images.satpy.grouping import scenes_in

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


def _one_satpy_scene(paths: list[Path], options: ReadOptions) -> ReadOptions:
    first, *others = satpy_scenes(paths, options)
    if others:
        raise UsageError(paths[0], f"the files hold {1 + len(others)} scenes; use `goesreg batch`")
    return first


def one_input(source: Path, options: ReadOptions) -> tuple[Path, ReadOptions]:
    """Return the file to read, and its options, for a command that takes a single input."""
    if options.reader is None:
        return source, options
    options = _one_satpy_scene([source], options)
    return options.files[0], options


def share_variables(count: int, options: ReadOptions) -> list[ReadOptions]:
    """Return the options of each of `count` files, for which --variable may hold one name each."""
    if len(options.variables) != count:
        return [options] * count
    return [replace(options, variables=(name,)) for name in options.variables]


def _where_variables_apply(paths: list[Path], each: list[ReadOptions]) -> list[ReadOptions]:
    """Keep --variable from the plain images of a scene, if it can apply to its other files."""

    def is_plain(path: Path) -> bool:
        try:
            headers = read_headers(path, replace(each[0], variables=()))
        except FileError:  # reported when the file is read
            return False
        return len(headers) == 1 and not format_named(headers[0].format).named_channels

    plain = set(filter(is_plain, paths)) if each[0].variables else set()
    if plain.issuperset(paths):
        return each
    pairs = zip(paths, each, strict=True)
    return [replace(own, variables=()) if path in plain else own for path, own in pairs]


def _share_bands(each: list[ReadOptions]) -> list[ReadOptions]:
    if not all(len(own.bands) == len(each) for own in each):
        return each
    return [replace(own, bands=own.bands[n : n + 1]) for n, own in enumerate(each)]


def _from_files(scene: Scene, model: Model | None, first_is_reference: bool) -> Scene:
    paths, selector = scene.inputs, scene.selection.reference
    each = _where_variables_apply(paths, share_variables(len(paths), scene.options))
    # On the command line, --band describes only the targets.
    each = each if first_is_reference else _share_bands(each)
    index, notes = (_first_or_named if first_is_reference else _best_fitting)(scene, each, model)
    if index is None:
        return replace(scene, target_options=dict(zip(paths, _share_bands(each), strict=True)))

    reference, own = paths[index], each[index]
    targets: dict[Path, ReadOptions] = {}
    for path, options in zip(paths, each, strict=True):
        if (path, options.variables) != (reference, own.variables):
            earlier = targets[path].variables if path in targets else ()
            targets[path] = replace(options, variables=_unique(*earlier, *options.variables))
    if targets and paths.count(reference) > 1 and reference not in targets:
        notes.append(f"{reference}: skipped: it is the reference")
    elif targets and model is not None:  # which needs none, so it may have been meant as a target
        notes.append(f"{reference}: skipped: it is taken as the reference")
    targets = dict(zip(targets, _share_bands([*targets.values()]), strict=True)) or {reference: own}
    scene = replace(
        scene, targets=[*targets], target_options=targets, reference_path=reference, notes=notes
    )
    if reference in targets and not own.variables:
        return scene  # one file, given twice
    if (
        not first_is_reference
        and reference not in targets
        and len(read_headers(reference, own)) > 1
    ):
        return replace(scene, targets=[reference, *targets])
    if first_is_reference:
        band = roles.selected_band(own.satellite, selector)
        own = replace(own, bands=() if band is None else (band,), from_name=frozenset({"bands"}))
    return replace(scene, reference_options=own)


def _first_or_named(
    scene: Scene, each: list[ReadOptions], model: Model | None
) -> tuple[int | None, list[str]]:
    """Return the place of the reference among the files of a command line, and any notes."""
    paths, selector = scene.inputs, scene.selection.reference
    each = [replace(options, bands=()) for options in each]
    has_own_variables = len(scene.options.variables) == len(paths)
    if selector is None and has_own_variables:
        return 0, []
    found = [_inspect(paths[0], scene, each[0])]
    could_be_meant = found[0].bands > 1 or found[0].error
    if selector is not None or not (could_be_meant or _matches(found, paths, None)):
        found += [_inspect(path, scene, own) for path, own in zip(paths[1:], each[1:], strict=True)]
    best = _matches(found, paths, selector)
    if selector is not None and best:
        return _assign(found, scene, first_is_reference=True), []
    if model is not None or selector is not None:
        first = read_headers(paths[0], each[0])[0]
        if model is not None and not has_own_variables and model.covers(first.band, first.variable):
            return None, _unused_selector(paths[0], selector)
        # A band's number may describe a file that states none.
        describes = first.band is None and roles.selected_band(each[0].satellite, selector)
        if selector is not None and not (describes or could_be_meant):
            raise _no_reference("the scene", selector, dict(zip(paths, found, strict=True)))
    if best and 0 not in best and not could_be_meant:  # as after a glob
        microns = found[best[0]].candidate().wavelength_um
        usual = "usual reference" if window_among([microns]) is None else "window channel"
        return 0, [
            f"{paths[0]} is the reference because it comes first, but the {usual} is "
            f"{paths[best[0]]}; put that first, or give --reference"
        ]
    return 0, []


def _best_fitting(
    scene: Scene, each: list[ReadOptions], model: Model | None
) -> tuple[int | None, list[str]]:
    """Return the place of the reference among files whose order means nothing."""
    paths, selector = scene.inputs, scene.selection.reference
    found = [_inspect(path, scene, own) for path, own in zip(paths, each, strict=True)]
    index = _assign(found, scene, first_is_reference=False)
    if index is None and (model is None or selector is not None):
        raise _no_reference("the scene", selector, dict(zip(paths, found, strict=True)))
    return index, []


def _inspect(path: Path, scene: Scene, options: ReadOptions) -> FileInfo:
    return inspect_file(path, replace(scene.selection, solar=True), options)


def _candidates(found: list[FileInfo], paths: list[Path]) -> dict[int, Candidate]:
    return {n: info.candidate(paths[n]) for n, info in enumerate(found)}


def _matches(found: list[FileInfo], paths: list[Path], selector: str | None) -> list[int]:
    return roles.best_matches(_candidates(found, paths), selector)


def _assign(found: list[FileInfo], scene: Scene, first_is_reference: bool) -> int | None:
    candidates = _candidates(found, scene.inputs)
    return roles.assign_roles(
        candidates, scene.selection, listed=True, first_is_reference=first_is_reference
    ).reference


def _from_folder(
    folder: Path,
    selection: Selection,
    options: ReadOptions,
    model: Model | None,
    any_reference: bool,
) -> Scene:
    found = inspect_folder(folder, selection, replace(options, variables=()))
    # --variable names files of the folder if it can, and otherwise variables inside them.
    chosen = _files_named(options.variables, found)
    if chosen:
        options = replace(options, variables=())
    elif options.variables:
        found = inspect_folder(folder, selection, options)
    images = _images_of_one_scene(folder, found)
    scene = Scene(selection, options, [*images], [*found], by_names=len(images) > 1)
    if len(images) == 1 and not chosen:
        return scene

    candidates = {path: info.candidate(path) for path, info in images.items()}
    singles = {path: each for path, each in candidates.items() if images[path].bands == 1}
    choices = singles if roles.best_matches(singles, selection.reference) else candidates
    reference, notes = roles.assign_roles(choices, selection).reference, []
    if reference is None and any_reference:
        reference = next(iter(chosen or images))
    if reference is None and model is None:
        raise _no_reference(folder, selection.reference, images)
    if reference is None:
        notes += _unused_selector(folder, selection.reference)
    if not chosen:
        notes += [f"{p}: skipped: {info.skip}" for p, info in found.items() if info.is_reflective]
    if options.variables and not any(info.name for info in images.values()):
        notes.append(
            f"{folder}: --variable names none of its bands, so it is looked for inside each file"
        )
    targets = [path for path in chosen or images if path != reference or images[path].bands > 1]
    if not targets:
        raise UsageError(folder, "--variable names only the reference; name a target")
    return replace(scene, targets=targets, by_names=True, reference_path=reference, notes=notes)


def _files_named(names: tuple[str, ...], found: dict[Path, FileInfo]) -> list[Path]:
    """Return the files of these bands or names, if each name is that of one file."""
    candidates = {
        path: info.candidate(path)
        for path, info in found.items()
        if info.bands == 1 and (info.skip is None or info.is_reflective)
    }
    matches = [roles.best_matches(candidates, name) for name in names]
    return [paths[0] for paths in matches] if all(len(paths) == 1 for paths in matches) else []


def _images_of_one_scene(folder: Path, found: dict[Path, FileInfo]) -> dict[Path, FileInfo]:
    images = {path: info for path, info in found.items() if info.skip is None}
    if not images:
        hint = "; --solar takes reflective bands"
        problem = "holds no infrared image" + hint * any(i.is_reflective for i in found.values())
        raise FileError(folder, problem).with_code(ReasonCode.NOT_INFRARED)
    if all(info.error for info in images.values()):
        raise next(info.error for info in images.values() if info.error)
    scans: list[Identity] = []
    for info in images.values():
        if info.identity.time and all(scan_mismatch(scan, info.identity) for scan in scans[::-1]):
            scans.append(info.identity)
    if len(scans) > 1:
        raise UsageError(folder, f"holds {len(scans)} scenes; use `goesreg batch`")
    return images


def _no_reference(
    place: Path | str, selector: str | None, found: dict[Path, FileInfo]
) -> GoesregError:
    """Return the error of a file that may be the reference, or else list the choices."""
    for info in found.values():
        if info.error:
            return info.error
    bands = [info.identity.band for info in found.values()]
    held = [path.name for path in found] if None in bands else [f"bands {bands[0]}", *bands[1:]]
    problem = roles.missing_reference(selector, held)
    parts = (place, problem) if isinstance(place, Path) else (f"{place} {problem}",)
    return UsageError(*parts).with_code(ReasonCode.NO_REFERENCE)


def _unused_selector(place: Path, selector: str | None) -> list[str]:
    note = f"{place}: --reference {selector} matches no file; the model is used without a reference"
    return [] if selector is None else [note]


def _unique(*names: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))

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
from goesreg.scene.roles import Selection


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
        raise UsageError(paths[0], "--pattern matches no file name; correct it, or leave it out")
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
            f"the reader {options.reader} recognises none of these file names; use the original "
            "names",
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
    """Resolve several files, each of which is a target unless it is the reference."""
    paths = scene.inputs
    each = _where_variables_apply(paths, share_variables(len(paths), scene.options))
    if first_is_reference:
        index, notes = _first_or_selected(scene, each, model)
    else:
        each = _share_bands(each)  # since any file may be the reference, --band may name them all
        index, notes = _best_of_files(scene, each, model), []
    if index is None:
        return replace(
            scene, target_options=_targets([*zip(paths, each, strict=True)]), notes=notes
        )

    others = [*zip(paths, each, strict=True)]
    reference, own = others.pop(index)
    distinct = [(p, o) for p, o in others if (p, o.variables) != (reference, own.variables)]
    if distinct and distinct != others:
        notes.append(f"{reference}: skipped: it is the reference")
    elif distinct and model is not None:  # which needs none, so it may have been meant as a target
        notes.append(f"{reference}: skipped: it is used as the reference")
    targets = _targets(distinct or others)
    scene = replace(
        scene, targets=[*targets], target_options=targets, reference_path=reference, notes=notes
    )
    if not (distinct or own.variables):  # one file, given twice
        return scene
    if first_is_reference:
        # --band describes the targets. A plain reference is the selected or the usual band.
        band = roles.selected_band(own.satellite, scene.selection.reference)
        own = replace(own, bands=() if band is None else (band,), from_name=frozenset({"bands"}))
    elif reference not in targets and len(read_headers(reference, own)) > 1:
        targets[reference] = own  # its other channels are targets too
        scene = replace(scene, targets=sorted(targets, key=paths.index), target_options=targets)
    return replace(scene, reference_options=own)


def _targets(files: list[tuple[Path, ReadOptions]]) -> dict[Path, ReadOptions]:
    """Join the variables of a file that is listed more than once, and share out --band."""
    targets: dict[Path, ReadOptions] = {}
    for path, options in files:
        names = (*targets.get(path, options).variables, *options.variables)
        targets[path] = replace(options, variables=tuple(dict.fromkeys(names)))
    return dict(zip(targets, _share_bands([*targets.values()]), strict=True))


def _first_or_selected(
    scene: Scene, each: list[ReadOptions], model: Model | None
) -> tuple[int | None, list[str]]:
    """Return the place of the reference among the files of a command line, and any notes."""
    paths, selector = scene.inputs, scene.selection.reference
    each = [replace(options, bands=()) for options in each]
    has_own_variables = len(scene.options.variables) == len(paths)
    if selector is None and has_own_variables:
        return 0, []
    found = _inspect(scene, each[:1])
    first = found[0]
    is_settled_later = first.bands > 1 or first.error  # when the file is read
    is_window = window_among([first.candidate().wavelength_um]) is not None
    if selector is not None or not (is_settled_later or is_window):  # else one header is enough
        found = _inspect(scene, each)
    candidates = {n: info.candidate(paths[n]) for n, info in enumerate(found)}
    best = roles.best_matches(candidates, selector)

    if (selector is None and model is not None) or (selector is not None and not best):
        header = read_headers(paths[0], each[0])[0]
        if model and not has_own_variables and model.covers(header.band, header.variable):
            return None, _unused_selector(paths[0], selector)
        # A band's number may describe a file that states none.
        describes = header.band is None and roles.selected_band(each[0].satellite, selector)
        if selector is not None and not (describes or is_settled_later):
            raise _no_reference(None, selector, dict(zip(paths, found, strict=True)))
    index = roles.assign_roles(candidates, scene.selection, first_is_reference=True).reference
    if not best or index in best:
        return index, []
    is_window = window_among([candidates[best[0]].wavelength_um]) is not None
    return index, [  # a glob puts any band first
        f"{paths[0]} is the reference because it comes first, but the "
        f"{'window channel' if is_window else 'usual reference'} is {paths[best[0]]}; "
        "put that first, or give --reference"
    ]


def _best_of_files(scene: Scene, each: list[ReadOptions], model: Model | None) -> int | None:
    """Return the place of the reference among files whose order means nothing."""
    paths, selector, found = scene.inputs, scene.selection.reference, _inspect(scene, each)
    candidates = {n: info.candidate(paths[n]) for n, info in enumerate(found)}
    index = roles.assign_roles(candidates, scene.selection).reference
    if index is None and (model is None or selector is not None):
        raise _no_reference(None, selector, dict(zip(paths, found, strict=True)))
    return index


def _inspect(scene: Scene, each: list[ReadOptions]) -> list[FileInfo]:
    """Identify as many of the listed files as there are options."""
    selection, files = replace(scene.selection, solar=True), zip(scene.inputs, each, strict=False)
    return [inspect_file(path, selection, options) for path, options in files]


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
            f"{folder}: --variable matches none of its bands, so it selects a variable inside "
            "each file"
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
        hint = "; use --solar to include reflective bands"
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
    folder: Path | None, selector: str | None, found: dict[Path, FileInfo]
) -> GoesregError:
    """Return the error of a file that may be the reference, or else list the choices."""
    for info in found.values():
        if info.error:
            return info.error
    bands = [info.identity.band for info in found.values()]
    held = [path.name for path in found] if None in bands else [f"bands {bands[0]}", *bands[1:]]
    problem = roles.missing_reference(selector, held)
    error = UsageError(folder, problem) if folder else UsageError(f"the scene {problem}")
    return error.with_code(ReasonCode.NO_REFERENCE)


def _unused_selector(place: Path, selector: str | None) -> list[str]:
    note = f"{place}: --reference {selector} matches no file; the model is used without a reference"
    return [] if selector is None else [note]

"""Correct files: find each band's shift, apply it, and write what can be trusted."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from goesreg.channel import Channel
from goesreg.errors import DoubtfulError, FileError, GoesregError
from goesreg.estimate.result import ShiftEstimate
from goesreg.formats import provenance
from goesreg.formats.atomic import check_output
from goesreg.formats.reading import read_channels
from goesreg.formats.stored import check_values
from goesreg.formats.writing import (
    format_for_file,
    format_for_folder,
    name_in_folder,
    write_channels,
)
from goesreg.threads import behind
from goesreg.workflows import applying
from goesreg.workflows.finding import Finding, find_shift
from goesreg.workflows.outcome import (
    REGISTER_KEYS,
    SHIFT_KEYS,
    Outcome,
    failure,
    notes_on,
    record_of,
)
from goesreg.workflows.pairing import relate
from goesreg.workflows.reshaping import on_reference_grid
from goesreg.workflows.scene import Scene
from goesreg.workflows.settings import Settings

# Given the reference, the target, its shift and its correction, returns what a report shows.
Witness = Callable[[Channel | None, Channel, Finding, applying.Applied | None], Any]
_NOT_STORED = ("reference", "target", "satellite", "band", "time", "pixel_x_urad", "pixel_y_urad")


@dataclass(frozen=True)
class _Band:
    """One band's result, before it is known whether its file will be written."""

    channel: Channel
    facts: dict[str, Any]
    notes: tuple[str, ...]
    doubt: str | None
    evidence: Any = None


def output_in(folder: Path, source: Path, settings: Settings) -> Path:
    return folder / name_in_folder(source, format_for_folder(source, settings.write.format))


def register_scene(
    scene: Scene, folder: Path, settings: Settings, witness: Witness | None = None
) -> Iterator[Outcome]:
    reference = scene.reference
    copied = [reference.path] if reference and settings.copy_reference else []
    outputs = {path: output_in(folder, path, settings) for path in (*copied, *scene.targets)}
    for output, count in Counter(outputs.values()).items():
        if count > 1:
            sharing = " and ".join(str(path) for path in outputs if outputs[path] == output)
            raise FileError(output, f"would be the output of both {sharing}")
    yield from scene.skips
    written = False
    steps = (prepare_file(scene, path, outputs[path], settings, witness) for path in scene.targets)
    for outcomes in behind(steps):  # each file goes to the disk while the next is measured
        written |= any(outcome.error is None for outcome in outcomes)
        yield from outcomes
    if reference and copied and written and reference.path not in scene.targets:
        copy_reference(reference, outputs[reference.path], scene.inputs, settings)


def copy_reference(
    reference: Channel, output: Path, inputs: list[Path], settings: Settings
) -> None:
    check_output(output, inputs, settings.write.overwrite)
    check_values(reference, settings.write)
    whole = (
        read_channels(reference.path, settings.read)
        if settings.write.format == "native"
        else [reference]
    )
    copies = [provenance.with_step(channel, "copy", {"source": "reference"}) for channel in whole]
    write_channels(
        output, copies, format_for_folder(reference.path, settings.write.format), settings.write
    )


def prepare_file(
    scene: Scene, path: Path, output: Path, settings: Settings, witness: Witness | None = None
) -> Callable[[], list[Outcome]]:
    """Correct one target, and return the step that writes it. Problems are outcomes too."""

    def failed(error: GoesregError) -> list[Outcome]:
        reference = scene.reference and scene.reference.path
        return [failure(REGISTER_KEYS, path, error, reference=reference)]

    def write() -> list[Outcome]:
        try:
            output_format = format_for_folder(path, settings.write.format)
            return _written(bands, output, output_format, REGISTER_KEYS, settings)
        except GoesregError as error:
            return failed(error)

    try:
        check_output(output, scene.inputs, settings.write.overwrite)
        channels, bands = scene.read(path, settings), list[_Band]()
        for channel in channels:
            check_values(channel, settings.write)
            if scene.is_passed_through(channel, channels, settings):
                bands.append(_Band(channel, {}, (), None))
            else:
                found = find_shift(scene.reference, channel, settings)
                bands.append(
                    _corrected(scene.reference, channel, found, "register", settings, witness)
                )
    except GoesregError as error:
        return partial(failed, error)
    return write


def shift_file(
    source: Path, output: Path, dx: float, dy: float, settings: Settings
) -> list[Outcome]:
    """Apply a given shift, or the model's if the settings hold one."""
    output_format = format_for_file(source, output, settings.write.format)
    check_output(output, [source], settings.write.overwrite)
    channels, bands = read_channels(source, settings.read), []
    if settings.model is None:
        settings = replace(settings, axis="both")
    for channel in channels:
        check_values(channel, settings.write)
        if settings.model and Scene(None, [source]).is_passed_through(channel, channels, settings):
            bands.append(_Band(channel, {}, (), None))
            continue
        given = Finding(ShiftEstimate("given", dx, dy, reliable=True), "given")
        found = find_shift(None, channel, settings) if settings.model else given
        bands.append(_corrected(None, channel, found, "shift", settings, None))
    return _written(bands, output, output_format, SHIFT_KEYS, settings)


def _corrected(
    reference: Channel | None,
    channel: Channel,
    found: Finding,
    action: str,
    settings: Settings,
    witness: Witness | None,
) -> _Band:
    facts, doubt = found.facts(reference, channel), found.estimate.reason
    result, applied, notes = channel, None, list(found.notes)
    if doubt is None or settings.force:
        if settings.fill:
            result, facts["filled"] = applying.filled(result, settings)
        applied = applying.corrected(
            result, *found.to_apply(channel.grid.shape, settings.axis), settings
        )
        result, doubt = applied.channel, doubt or applied.doubt
        facts |= applied.facts | {"reason": doubt, "forced": doubt is not None and settings.force}
        notes += applied.notes
        if (
            settings.match_grid
            and reference
            and (relation := relate(reference, channel)).ratio != 1
        ):
            result, zoom_notes = on_reference_grid(result, reference, relation, settings)
            notes += zoom_notes
        stored = record_of([key for key in facts if key not in _NOT_STORED], facts)
        stored |= {
            "forced": stored["forced"] or None,
            "reference": reference and reference.path.name,
        }
        result = provenance.with_step(result, action, stored)
    if doubt and settings.force:
        notes.append(f"written as doubtful: {doubt}")
    evidence = witness(reference, channel, found, applied) if witness else None
    return _Band(
        result, facts, notes_on(channel, *notes), None if settings.force else doubt, evidence
    )


def _written(
    bands: list[_Band], output: Path, output_format: str, keys: tuple[str, ...], settings: Settings
) -> list[Outcome]:
    """Write a file only if all of its bands can be trusted."""
    doubted = next((band for band in bands if band.doubt), None)
    if doubted is None:
        write_channels(output, [band.channel for band in bands], output_format, settings.write)
    outcomes = []
    for band in bands:
        facts, error = {"output": output, "status": "written"}, None
        if doubted is not None:
            reason = band.doubt or f"band {doubted.channel.band} of the same file was refused"
            which = f"band {band.channel.band}: " if len(bands) > 1 else ""
            facts, error = (
                {"status": "refused", "reason": reason},
                DoubtfulError(band.channel.path, which + reason),
            )
        if band.facts:
            notes = band.notes if error is None else ()
            outcomes.append(
                Outcome(record_of(keys, band.facts, facts), notes, error, band.evidence)
            )
    return outcomes

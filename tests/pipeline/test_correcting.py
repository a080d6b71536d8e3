"""Options, notes and counts of the correction: edges, scans, guiding, fog and fire."""

import pickle
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

import goesreg
from goesreg.calibration import planck_at
from goesreg.errors import UsageError
from goesreg.pipeline.difference import fog_and_fire
from goesreg.pipeline.options import PipelineOptions, build_options
from goesreg.pipeline.registration import Pipeline
from goesreg.synthetic import Scene, Texture
from tests.files import write_raster

SCENE = Scene((120, 160))
FINE = Texture.random(np.random.default_rng(1), 300, 5).on_grid(np.arange(480), np.arange(648))


def pipeline(reference=None, **options):
    return Pipeline(reference, build_options(PipelineOptions, options))


@pytest.fixture(scope="module")
def bands(sample):
    return {band: goesreg.read(path) for band, path in sample.items()}


@pytest.mark.parametrize(
    "options",
    [
        *({"min_roundtrip": value} for value in (90, -1, "0.5", np.nan)),
        *({"max_shift": value} for value in (0, 501, np.inf)),
        *({"max_gap": value} for value in (0, 17, 2.5)),
        *({name: "no"} for name in ("resampling", "edges", "force", "field")),
        {"reach": 13},
        {"limits": (1, 2, 3)},
        {"no_resample": True, "resampling": "guided"},
    ],
    ids=str,
)
def test_wrong_values_are_refused(options):
    with pytest.raises(ValueError, match=r"must be|takes|leave out"):
        build_options(PipelineOptions, options)


@pytest.mark.parametrize(
    ("dx", "edges", "missing"),
    [(1.7, None, 0), (3.2, None, 3), (3.2, "mirror", 0), (1.2, "missing", 1)],
)
def test_uncovered_edges(bands, dx, edges, missing):
    done = pipeline(edges=edges).shift(bands[6], dx, 0)
    assert np.count_nonzero(~done.channel.valid.all(axis=0)) == missing
    assert done.result.edge_pixels == round(dx) * len(bands[6].counts)


def test_an_edge_that_cannot_be_marked_is_mirrored_with_a_note(tmp_path):
    channel = goesreg.read(write_raster(tmp_path / "a.tif", SCENE.counts(4)))
    done = pipeline().shift(channel, 3.2, 0)
    assert done.channel.valid.all()
    assert any("mirrored" in note and "--nodata" in note for note in done.notes)
    assert not pipeline().shift(channel, 1.2, 0).notes


def test_overlapping_scans_are_not_mixed(bands):
    scans = np.indices(bands[6].counts.shape)[0] // 10 % 2 * 300 + 200
    channel = replace(bands[6], counts=scans.astype("uint16"), rows_per_scan=10)
    assert np.array_equal(pipeline().shift(channel, 0, 0.4).channel.counts, scans)


def test_forced_scans_of_different_times_are_measured(bands):
    later = replace(bands[6], time=bands[6].time + timedelta(hours=1))
    assert pipeline(bands[4]).register(later).result.reason_code == "different_scans"
    result = pipeline(bands[4], force=True).register(later).result
    assert (result.status, result.applied_dx) == ("written", pytest.approx(0.27, abs=0.03))


def test_forced_scans_that_do_not_match_are_not_copied(bands):
    noise = np.random.default_rng(0).integers(300, 400, bands[6].counts.shape, "uint16")
    later = replace(bands[6], time=bands[6].time + timedelta(hours=1), counts=noise)
    result = pipeline(bands[4], force=True).register(later).result
    assert (result.status, result.reason_code) == ("refused", "different_scans")
    assert "too few features" in result.reason


def test_a_correction_that_makes_things_worse_gets_a_note(bands):
    for dx, worse in ((0.27, False), (-1.0, True)):
        notes = pipeline(bands[4]).shift(bands[6], dx, 0).notes
        assert any("mismatch worse" in note for note in notes) == worse


@pytest.mark.parametrize(("flag", "noted"), [(1, False), (4, True)])
def test_a_band_that_its_flags_condemn_gets_a_note(bands, flag, noted):
    flags = np.full(bands[4].counts.shape, flag, "uint8")
    pairs = (
        (replace(bands[4], quality=flags), bands[6]),
        (bands[4], replace(bands[6], quality=flags)),
    )
    for reference, target in pairs:
        assert any("DQF" in note for note in pipeline(reference).estimate(target).notes) == noted


def test_a_shift_can_be_applied_later(bands):
    done = pipeline(bands[4]).register(bands[2])
    again = pipeline().apply(bands[2], pickle.loads(pickle.dumps(done.shift)))
    assert np.array_equal(again.counts, done.channel.counts)


def square_pixels(start, size=4):
    """Average the fine scene over squares; the exact dx is `-start / size`."""
    part = FINE[:, start : start + 640]
    return part.reshape(480 // size, size, 640 // size, size).mean(axis=(1, 3))


@pytest.mark.filterwarnings("ignore:.*measured at the coarser resolution")
@pytest.mark.parametrize("reference_size", [4, 2])
def test_guiding_restores_aliased_detail(reference_size):
    scene = {"ir": square_pixels(0, reference_size), "b": square_pixels(2)}
    plain, guided = (goesreg.register(scene, "ir", resampling=way) for way in ("fftr", "guided"))
    errors = [(done.data["b"] - square_pixels(0))[:, 4:-4].std() for done in (plain, guided)]
    assert errors[1] < 0.6 * errors[0]
    assert (guided.results["b"].resampling, guided.results["b"].guide) == ("guided", "ir")
    assert (plain.results["b"].resampling, plain.results["b"].guide) == ("fftr", None)


def test_kelvin_is_guided_as_radiance():
    def kelvin(start, microns):
        planck = planck_at(microns)
        values = planck.temperature(
            planck.counts_of_temperature(280) * (1 + square_pixels(start) / 6)
        )
        return xr.DataArray(values, attrs={"units": "K", "wavelength": microns})

    scene = {"ir": kelvin(0, 11.0), "b": kelvin(2, 3.9)}
    plain, guided = (
        goesreg.register(scene, resampling=way).data["b"] for way in ("fftr", "guided")
    )
    errors = [float((image - kelvin(0, 3.9))[:, 4:-4].std()) for image in (plain, guided)]
    assert errors[1] < 0.6 * errors[0]
    assert 'resampling=guided guide="ir"' in guided.attrs["history"]


def test_the_default_run_suggests_guiding_once(tmp_path):
    patchy = FINE.clip(0)  # detail that is alike everywhere would be taken for noise
    reference, target = (
        goesreg.read(write_raster(tmp_path / f"{start}.tif", patchy[::4, start::4]))
        for start in (0, 2)
    )
    scene = pipeline(reference)
    notes = [note for _ in range(2) for note in scene.register(target).notes]
    assert sum("--resampling guided" in note for note in notes) == 1
    assert not pipeline(reference, resampling="guided").register(target).notes


def test_guiding_needs_a_reference(bands):
    with pytest.raises(UsageError, match="needs a reference"):
        pipeline(resampling="guided").register(bands[2])


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_fog_and_fire_counts_are_those_of_the_tests_in_kelvin(bands, dtype):
    # Without the corner of space, whose limb is left out.
    window, before = (
        replace(
            c,
            counts=c.counts.astype(dtype),
            valid=c.valid & (np.indices(c.valid.shape).sum(0) > 200),
        )
        for c in (bands[4], bands[2])
    )
    done = pipeline(window).register(before)
    cold, *states = (c.brightness_temperature() for c in (window, before, done.channel))
    present = np.isfinite(cold + states[0] + states[1])
    fog = [np.sum(present & (cold - warm > 2) & (cold > 240)) for warm in states]
    fire = [np.sum(present & (warm > 310) & (warm - cold > 10)) for warm in states]
    result = done.result
    assert [result.fog_pixels_before, result.fog_pixels_after] == fog
    assert [result.fire_pixels_before, result.fire_pixels_after] == fire
    assert fog[0] > fog[1]
    assert min(fire) > 0
    by_cell = fog_and_fire(window, before, done.channel, cell=7)
    assert (by_cell.fog.before, by_cell.fire.after) == (fog[0], fire[1])


def test_other_channels_have_no_fog_count(bands):
    assert pipeline(bands[4]).register(bands[6]).result.fog_pixels_before is None

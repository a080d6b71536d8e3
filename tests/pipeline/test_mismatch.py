"""What the mismatch can tell of a correction, and what it cannot."""

from dataclasses import replace

import pytest
import xarray as xr

import goesreg
from benchmarks.truth import DAY, NIGHT, abi_radiance, abi_temperature, coarsened
from goesreg.io.memory.arrays import as_channel
from goesreg.pipeline.options import PipelineOptions
from goesreg.pipeline.registration import Pipeline
from tests.io.netcdf_files import waves


def northern_half(scene, band, start=0):
    radiance = coarsened(abi_radiance(scene, band)[:250], start)
    return xr.DataArray(abi_temperature(scene, band, radiance), attrs={"units": "K"})


@pytest.mark.parametrize(("scene", "ratio"), [(NIGHT, 0.769), (DAY, 1.006)])
def test_in_sunlight_even_perfect_alignment_can_raise_the_mismatch(data, scene, ratio):
    """Both targets are sampled from the finer image, so no resampling has a part in this."""
    targets = {"aligned": northern_half(scene, 7), "apart": northern_half(scene, 7, -1)}
    done = goesreg.register({"window": northern_half(scene, 14), **targets}, reference="window")
    aligned, apart = (done.results[name] for name in targets)
    assert (aligned.dx, apart.dx) == pytest.approx((0, 0.25), abs=0.03)
    found = aligned.difference_rms_before / apart.difference_rms_before
    assert found == pytest.approx(ratio, abs=0.002)


def test_only_a_shift_that_is_not_negligible_gets_the_note_on_a_worse_mismatch():
    reference, target = (as_channel(waves(), name) for name in "ab")
    pipeline = Pipeline(reference, PipelineOptions())
    assert "makes the mismatch worse" in " ".join(pipeline.shift(target, 0.3, 0).notes)
    slight = pipeline.shift(replace(target, counts=waves(1e-5)), -1e-4, 0)
    assert slight.result.difference_rms_after > 2 * slight.result.difference_rms_before
    assert slight.notes == ()

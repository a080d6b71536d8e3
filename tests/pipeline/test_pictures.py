"""Pictures as ground stations receive them: lost packets, first rows, maps and displaced rows."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

import goesreg
from benchmarks.station_pass import lose_packets, picture, write_pass
from goesreg.estimate.overlays import find_overlay
from goesreg.estimate.reception import find_displaced_rows, find_lost_packets
from tests.files import write_raster

SHAPE = (240, 448)
REFERENCE, ALIGNED, TARGET = picture(1, SHAPE), picture(2, SHAPE), picture(2, SHAPE, 1.5)
EVERYWHERE = np.ones(SHAPE, bool)


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def rms_error(image, truth, where=EVERYWHERE):
    return np.sqrt(np.mean((image - truth.astype(float))[4:-4, 4:-4][where[4:-4, 4:-4]] ** 2))


@pytest.fixture
def register_pass(run, tmp_path):
    def register(pictures):
        folder = write_pass(tmp_path / "pass", pictures)
        return run("register", folder, "-o", tmp_path / "out", "-f", "native", "--json")

    return register


@pytest.fixture
def register_pair(attempt, tmp_path):
    def register(*images):
        for name, image in zip("ab", images, strict=True):
            Image.fromarray(image).save(tmp_path / f"{name}.png")
        files = tmp_path / "a.png", tmp_path / "b.png"
        return attempt("register", *files, "-o", tmp_path / "out", "-f", "png", "--json")

    return register


@pytest.mark.parametrize(("dtype", "scale"), [("uint8", 1), ("uint16", 256)])
def test_lost_packets_stay_zero_and_do_not_leak(register_pass, dtype, scale):
    # The same packets are lost in both channels, which is evidence for a shift of zero.
    given = {1: REFERENCE, 2: picture(2, SHAPE, 0.4, -0.4)}
    given = {n: lose_packets(image, 0.25, 0).astype(dtype) * scale for n, image in given.items()}
    record = register_pass(given).record
    assert (record["dx"], record["dy"]) == pytest.approx((0.4, -0.4), abs=0.03)
    out, lost = load(record["output"]), given[2] == 0
    assert out.dtype == dtype
    assert np.array_equal(out == 0, lost)
    assert rms_error(out / scale, ALIGNED, ndimage.binary_dilation(lost) & ~lost) < 4
    assert record["fires"] == 0


def test_lost_packets_in_bare_arrays():
    found = goesreg.estimate_shift(*(lose_packets(image, 0.3, 0) for image in (REFERENCE, TARGET)))
    assert found.reliable
    assert found.dx == pytest.approx(1.5, abs=0.03)


def test_zeros_that_belong_to_the_scene_are_not_lost_packets():
    clipped = (REFERENCE.astype(int) - 125).clip(0).astype("uint8")
    box = np.pad(np.full((100, 100), 200, "uint8"), 50)
    assert (clipped == 0).mean() > 0.3
    assert find_lost_packets(clipped) is None
    assert find_lost_packets(box) is None


@pytest.mark.parametrize(
    ("channel", "offset", "height"), [(2, 8, 240), (3, -96, 200), (2, 0, 120), (4, 136, 400)]
)
def test_a_pass_is_written_on_the_references_rows(register_pass, channel, offset, height):
    target = picture(channel, (height, SHAPE[1]), 0.4, -1.3, first_row=-offset)
    done = register_pass({1: lose_packets(REFERENCE, 0.1, 1), channel: target})
    record, rows = done.record, np.arange(SHAPE[0]) + offset
    assert record["row_offset"] == offset
    assert (record["dx"], record["dy"]) == pytest.approx((0.4, -1.3), abs=0.05)
    out = load(record["output"])
    assert not out[(rows < 0) | (rows > height + 1)].any()
    assert rms_error(out, picture(channel, SHAPE), out > 0) < 2
    cut = height - np.count_nonzero((rows >= 0) & (rows < height))
    assert (f"{cut} rows lie outside" in done.err) == (cut > 0)


@pytest.mark.parametrize(
    ("rows", "offset"), [(np.s_[:-5], 0), (np.s_[3:], -3), (np.s_[37:-9], -37)]
)
def test_other_rasters_may_start_at_any_row(run, tmp_path, rows, offset):
    pair = (
        write_raster(tmp_path / "a.tif", REFERENCE),
        write_raster(tmp_path / "b.tif", TARGET[rows]),
    )
    record = run("register", *pair, "-o", tmp_path / "out", "--json").record
    assert (record["row_offset"], record["dy"]) == (offset, pytest.approx(0, abs=0.03))
    present = np.flatnonzero(goesreg.read(record["output"]).valid.any(axis=1))
    assert np.array_equal(present, np.arange(SHAPE[0])[rows])


def test_a_row_offset_in_memory():
    done = goesreg.register({"a": REFERENCE, "b": TARGET[24:]}, reference="a")
    assert (done.results["b"].row_offset, done.data["b"].shape) == (-24, SHAPE)


def test_a_large_dy_between_rasters_of_one_shape_is_still_refused():
    with pytest.warns(goesreg.GoesregWarning, match="exceeds the limit"):
        result = goesreg.register({"a": REFERENCE[12:], "b": TARGET[:-12]}, "a").results["b"]
    assert (result.row_offset, result.reason_code) == (0, "shift_too_large")


def test_a_field_is_fitted_where_dy_varies_across_the_swath(register_pass):
    dy = np.round(-0.3 - 2.4 * np.linspace(-1, 1, SHAPE[1]) ** 2, 1)
    record = register_pass({1: REFERENCE, 2: picture(2, SHAPE, 0.4, dy)}).record
    assert record["field"] is not None
    assert rms_error(load(record["output"]), ALIGNED) < 2


def test_a_field_replaces_a_constant_that_would_leave_fringes_at_the_sides(register_pass):
    dy = np.round(-1.0 - 0.7 * np.linspace(-1, 1, SHAPE[1]) ** 2, 1)
    target = picture(2, SHAPE, 0.4, dy)
    constant = goesreg.estimate_shift(REFERENCE, target)
    assert constant.reliable
    record = register_pass({1: REFERENCE, 2: target}).record
    assert record["dy"] == pytest.approx(-1.0, abs=0.06)
    assert rms_error(load(record["output"]), ALIGNED) < 2


def test_the_lowest_channel_is_the_reference_of_a_pass_without_channel_1(register_pass):
    records = register_pass({n: picture(n, SHAPE, 0.3 * n) for n in (2, 3, 4)}).records
    assert [(r["reference_band"], r["band"]) for r in records] == [(2, 3), (2, 4)]


def test_a_pass_without_lost_packets_has_zeros_at_an_uncovered_edge(register_pass):
    done = register_pass({1: REFERENCE, 2: picture(2, SHAPE, 0.4, -2.2)})
    assert "mirrored" not in done.err
    assert np.flatnonzero((load(done.record["output"]) == 0).any(axis=1)).tolist() == [0, 1]


def test_a_range_that_fills_sixteen_bits_is_not_called_assumed(register_pass):
    given = {1: REFERENCE, 2: picture(2, SHAPE, 0.5)}
    done = register_pass({n: (1.45 * v).clip(1, 255).astype("u2") * 256 for n, v in given.items()})
    assert done.record["clamped"] > 0
    assert "assumed" not in done.err


def test_the_refusal_of_a_night_pass_says_that_it_is_dark(attempt, tmp_path):
    noise = np.random.default_rng(0).integers(10, 14, (2, *SHAPE), dtype="uint8")
    done = attempt("estimate", write_pass(tmp_path, dict(enumerate(noise, 1))))
    assert done.code == 3
    assert "dark at night" in done.err


def map_cover(width):
    """Return how much of each pixel some wavy lines cover; they are drawn four times finer."""
    fine = Image.new("L", (4 * SHAPE[1], 4 * SHAPE[0]))
    along = np.arange(0.0, 4 * SHAPE[1], 8)
    for start in range(100, 4 * SHAPE[1], 240):
        wave = start + 50 * np.sin(along / 70 + start)
        for points in ((wave, along), (along, wave)):
            ImageDraw.Draw(fine).line(list(zip(*points, strict=True)), 255, width)
    return np.asarray(fine.reduce(4)) / 255


def draw(image, cover, ink):
    return np.rint(image * (1 - cover) + ink * cover).astype("uint8")


def as_jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "jpeg", quality=90)
    return load(file)


@pytest.mark.parametrize("ink", [0, 128, 255])
def test_opaque_lines_stay_in_place_and_leave_no_ghost(register_pair, ink):
    lines = map_cover(4) > 0.4
    done = register_pair(draw(REFERENCE, lines, ink), draw(TARGET, lines, ink))
    assert done.record["dx"] == pytest.approx(1.5, abs=0.03)
    assert "map lines" in done.err
    out = load(done.record["output"])
    assert np.mean(out[lines] == ink) > 0.995
    assert rms_error(out, ALIGNED, ndimage.binary_dilation(lines, iterations=2) & ~lines) < 4


@pytest.mark.parametrize(
    ("width", "ink", "save"), [(4, 255, np.copy), (9, 0, np.copy), (4, 255, as_jpeg)]
)
def test_soft_lines_do_not_decide_the_shift(register_pair, width, ink, save):
    cover = map_cover(width)
    pair = [save(draw(image, cover, ink)) for image in (REFERENCE, picture(2, SHAPE, 0.5))]
    record = register_pair(*pair).record
    # JPEG has a bias of its own, with or without lines, which the sigma must cover.
    plain = goesreg.estimate_shift(save(REFERENCE), save(picture(2, SHAPE, 0.5)))
    assert record["dx"] == pytest.approx(plain.dx, abs=0.03)
    assert record["dx"] == pytest.approx(0.5, abs=max(0.05, 3 * record["dx_sigma"]))
    assert np.mean((load(record["output"]) == pair[1])[cover > 0.5]) > 0.95


def test_a_caption_stays_in_place(register_pair):
    def with_caption(image):
        canvas = Image.fromarray(image)
        ImageDraw.Draw(canvas).rectangle((0, 0, 300, 20), 40)
        ImageDraw.Draw(canvas).text((5, 4), "GOES-16 2020-08-30 03:50 UTC", 255)
        return np.asarray(canvas)

    record = register_pair(with_caption(REFERENCE), with_caption(TARGET)).record
    assert record["dx"] == pytest.approx(1.5, abs=0.03)
    assert np.array_equal(load(record["output"])[:21, :301], with_caption(TARGET)[:21, :301])


def test_lines_on_ten_bit_counts_are_found():
    lines = map_cover(4) > 0.4
    pair = [np.where(lines, 1023, 4 * image.astype("uint16")) for image in (REFERENCE, TARGET)]
    assert np.array_equal(find_overlay(*pair, EVERYWHERE), lines)


def test_a_map_on_a_blank_scene_is_named_as_the_cause(register_pair):
    noise = np.random.default_rng(0).integers(10, 20, (2, *SHAPE))
    done = register_pair(*(draw(image, map_cover(4), 255) for image in noise))
    assert (done.code, done.record["reason_code"]) == (3, "shared_artifacts")


@pytest.mark.parametrize("dx", [0, 0.4])
def test_saturated_clouds_are_no_overlay(dx):
    pair = [
        (1.7 * image).clip(0, 255).astype("uint8") for image in (REFERENCE, picture(2, SHAPE, dx))
    ]
    assert find_overlay(*pair, EVERYWHERE) is None


def test_a_river_moves_with_the_scene():
    rows, columns = np.indices(SHAPE)

    def with_river(image, dx):
        return draw(image, np.exp(-((columns - dx - 200 - 20 * np.sin(rows / 15)) ** 2)), 5)

    pair = with_river(REFERENCE, 0), with_river(picture(2, SHAPE, 0.4), 0.4)
    assert find_overlay(*pair, EVERYWHERE) is None


@pytest.mark.parametrize(("height", "shift"), [(40, 30), (8, -5), (1, 100)])
def test_displaced_rows_are_found(height, shift):
    image = TARGET.copy()
    image[100 : 100 + height] = np.roll(image[100 : 100 + height], shift, axis=1)
    (block,) = find_displaced_rows(image, EVERYWHERE)
    assert (block.first, block.last, block.shift) == (100, 99 + height, shift)


@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("axis", [0, 1])
def test_displaced_rows_are_named_in_either_channel(register_pair, which, axis):
    pair = [REFERENCE.copy(), TARGET.copy()]
    pair[which][96:120] = np.roll(pair[which], 40, axis)[96:120]
    whose = ("the reference's", "its")[which]
    assert f"{whose} rows 96 to 119" in register_pair(*pair).err


def test_rows_after_a_miscounted_gap_are_named(attempt, tmp_path):
    target = np.vstack([TARGET[:160], np.zeros((24, SHAPE[1]), "uint8"), TARGET[168:]])
    done = attempt("estimate", write_pass(tmp_path, {1: REFERENCE, 2: target}), "--json")
    assert (done.record["row_offset"], done.record["reason_code"]) == (0, "displaced_lines")
    assert "its rows 184 to 239 (by about 16 rows) are displaced" in done.err


def test_displaced_rows_are_named_in_any_refusal(attempt, tmp_path):
    target = picture(2, SHAPE, 1.5)
    target[96:120] = np.roll(target[96:120], 40, axis=1)
    folder = write_pass(tmp_path, {1: REFERENCE, 2: target})
    record = attempt("estimate", folder, "--max-shift", 1, "--json").record
    assert record["reason_code"] == "shift_too_large"
    assert "its rows 96 to 119" in record["reason"]


def test_lost_packets_and_maps_are_no_displaced_rows():
    image = lose_packets(draw(TARGET, map_cover(4), 255), 0.4, 0)
    assert find_displaced_rows(image, image > 0) == []


def test_a_real_pass(run, data):
    folder = next((data / "meteor-lrpt").glob("2026-04-26*"))
    done = run("estimate", folder, "--json")
    assert [record["row_offset"] for record in done.records] == [0, 8]
    assert [record["dx"] for record in done.records] == pytest.approx([0.38, 0.16], abs=0.1)
    assert done.err == ""


def test_alpha_marks_an_uncovered_edge(run, tmp_path):
    Image.fromarray(np.dstack([TARGET, np.full(SHAPE, 255, "uint8")])).save(tmp_path / "a.png")
    done = run("shift", tmp_path / "a.png", "--dx", 3.2, "-o", tmp_path / "b.png")
    assert "mirrored" not in done.err
    assert np.array_equal(np.flatnonzero(load(tmp_path / "b.png")[0, :, 1] == 0), [445, 446, 447])


def test_a_masked_array_marks_an_uncovered_edge():
    scene = {"a": REFERENCE, "b": np.ma.masked_array(picture(2, SHAPE, 3.2))}
    assert np.flatnonzero(goesreg.register(scene, "a").data["b"].mask[0]).tolist() == [
        445,
        446,
        447,
    ]


@pytest.mark.parametrize(("subsampling", "code"), [("4:4:4", None), ("4:2:0", "shared_artifacts")])
def test_a_colour_jpeg_is_refused_if_its_chroma_is_subsampled(attempt, tmp_path, subsampling, code):
    colours = np.dstack([TARGET, REFERENCE, picture(3, SHAPE)])
    Image.fromarray(colours).save(tmp_path / "a.jpg", quality=95, subsampling=subsampling)
    red = attempt("estimate", tmp_path / "a.jpg", "--json").records[0]
    assert red["reason_code"] == code
    assert (red["dx"] == pytest.approx(1.5, abs=0.1)) == (code is None)


def test_stretched_gvar_counts_give_the_shift_of_the_original(run, data, tmp_path):
    for band in (2, 4):
        counts = goesreg.read(next((data / "goes13-scene").glob(f"*0{band}.nc"))).counts
        stretched = counts[(np.arange(int(1.75 * len(counts))) / 1.75).astype(int)] << 6
        Image.fromarray(stretched).save(tmp_path / f"G13_{band}_20170701T001519Z.png")
    done, original = (run("estimate", each, "--json") for each in (tmp_path, data / "goes13-scene"))
    assert "map lines" not in done.err
    assert done.record["dx"] == pytest.approx(original.records[0]["dx"], abs=0.01)

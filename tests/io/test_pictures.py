"""PNG and JPEG pictures: colour, alpha, palettes, bit depths and metadata."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
from PIL import Image, ImageCms, PngImagePlugin
from rasterio.transform import Affine

import goesreg
from goesreg.io.images.reading import read_channels
from goesreg.io.images.writing import output_name, write_channels
from goesreg.io.options import ReadOptions, WriteOptions
from goesreg.synthetic import Scene
from tests.files import write_class, write_picture, write_raster

COUNTS = Scene((64, 96)).counts(4)
GREY = (COUNTS // 4).astype("u1")
RGB = np.array([GREY, 255 - GREY, GREY // 2])
ALPHA = np.tile(np.minimum(np.arange(96) // 8 * 60, 255).astype("u1"), (64, 1))
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>'


def channels_of(path):
    return read_channels(path, ReadOptions())


def rewrite(source, output, output_format="native"):
    write_channels(output, channels_of(source), output_format, WriteOptions(output_format))
    return output


@pytest.mark.parametrize("output_format", ["native", "gtiff"])
@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("planes", [[GREY], [GREY, ALPHA], [*RGB], [*RGB, ALPHA]], ids=len)
def test_every_kind_of_png_comes_back_unchanged(tmp_path, planes, dtype, output_format):
    values = np.array(planes, dtype) * np.array(257 if dtype == "u2" else 1, dtype)
    source = write_raster(tmp_path / "a.png", values, "PNG")
    channels = channels_of(source)
    assert [c.colour for c in channels] == (["red", "green", "blue"] if len(planes) > 2 else [None])
    assert np.array_equal(channels[0].valid, ALPHA > 0) == (len(planes) % 2 == 0)
    output = rewrite(source, tmp_path / "b", output_format)
    with rasterio.open(source) as before, rasterio.open(output) as after:
        assert (after.colorinterp, after.dtypes) == (before.colorinterp, before.dtypes)
        assert after.nodata is None
        assert np.array_equal(after.read(), values)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "b"]


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.gif"])
def test_grey_saved_as_colour_is_one_channel(tmp_path, name):
    (channel,) = channels_of(write_picture(tmp_path / name, np.dstack([GREY] * 3), quality=100))
    assert channel.colour is None
    assert np.abs(channel.counts - GREY.astype(int)).max() <= (name == "a.jpg") * 2


def test_colour_in_the_last_row_alone_counts(tmp_path):
    values = np.dstack([np.tile(GREY, (5, 1))] * 3)
    values[-1, -1, 2] += 1
    assert len(channels_of(write_picture(tmp_path / "a.png", values))) == 3


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_a_palette_picture_is_read_as_it_is_shown(tmp_path, mode):
    values = {"L": [GREY] * 3, "RGB": RGB, "RGBA": [*RGB, ALPHA]}[mode]
    Image.fromarray(np.dstack(values)).quantize(100).save(tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as before:
        shown = np.asarray(before.convert(mode))
    with Image.open(rewrite(tmp_path / "a.png", tmp_path / "b.png")) as after:
        assert after.mode == mode
        assert np.array_equal(after, shown)


def test_a_grey_ramp_stays_a_palette(tmp_path):
    picture = Image.fromarray(GREY)
    picture.putpalette(bytes(255 - n for n in range(256) for _ in range(3)))
    picture.save(tmp_path / "a.png")
    with Image.open(rewrite(tmp_path / "a.png", tmp_path / "b.png")) as after:
        assert np.array_equal(after.convert("L"), 255 - GREY)


def test_four_bits_of_grey_keep_their_brightness(tmp_path):
    source = write_raster(tmp_path / "a.png", GREY // 16, "PNG", nbits=4)
    assert np.array_equal(goesreg.read(source).counts, GREY // 16 * 17)


def test_a_transparent_colour_hides_only_pixels_of_that_colour(tmp_path):
    values = np.dstack(RGB)
    values[:4], values[4:8, :, 0] = 0, 0
    red, *_ = channels_of(write_picture(tmp_path / "a.png", values, transparency=(0, 0, 0)))
    assert red.valid.all(axis=1).tolist() == [False] * 4 + [True] * 60


def test_alpha_follows_a_picture_that_is_shifted_whole(run, tmp_path):
    source = write_picture(tmp_path / "a.png", np.dstack([*RGB, (ALPHA > 0) * np.uint8(255)]))
    run("shift", source, "--dx", 3, "-o", tmp_path / "b.png")
    with Image.open(source) as before, Image.open(tmp_path / "b.png") as after:
        assert np.array_equal(np.asarray(after)[:, 5:-3], np.asarray(before)[:, 8:])
        assert not np.asarray(after)[:, :5, 3].any()
    assert all("dx=3 " in channel.history[0] for channel in channels_of(tmp_path / "b.png"))


def test_a_shifted_colour_leaves_no_fringe_at_the_outline(tmp_path):
    red, *others = channels_of(write_picture(tmp_path / "a.png", np.dstack([*RGB, ALPHA])))
    valid = red.valid & ~np.isin(np.arange(96), (8, 9, 95))
    red = replace(red, counts=red.counts * valid, valid=valid)
    write_channels(tmp_path / "b.png", [red, *others], "png", WriteOptions())
    with Image.open(tmp_path / "b.png") as after:
        written = np.asarray(after)
    assert np.array_equal(written[:, 8:11, 0], GREY[:, [10, 10, 10]])
    assert np.array_equal(written[..., 3], ALPHA * (np.arange(96) < 95))


@pytest.mark.parametrize("name", ["a.png", "a.jpg"])
def test_exif_xmp_text_and_profile_are_kept(run, tmp_path, name):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif[271] = "Maker"
    text.add_text("Comment", "by the shed", zip=True)
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    saved = {"exif": exif, "pnginfo": text, "xmp": XMP, "comment": "by the shed"}
    source = write_picture(tmp_path / name, np.dstack(RGB), icc_profile=profile, **saved)
    assert output_name(source, ReadOptions(), "native") == "a.png"
    run("shift", source, "--dx", 1, "-o", tmp_path / "b.png")
    run("shift", tmp_path / "b.png", "--dx", 1, "-o", tmp_path / "c.png")
    with Image.open(tmp_path / "c.png") as after:
        assert (after.getexif()[271], after.info["Comment"]) == ("Maker", "by the shed")
        assert (after.info["xmp"], after.info["icc_profile"]) == (XMP, profile)
    assert len(channels_of(tmp_path / "c.png")[0].history) == 2


def test_a_png_of_counts_keeps_calibration_and_missing_pixels(run, tmp_path):
    source = write_class(tmp_path / "a.nc", np.where(ALPHA > 0, COUNTS, 0), band=4)
    run("shift", source, "-o", tmp_path / "b.png")
    before, after = goesreg.read(source), goesreg.read(tmp_path / "b.png")
    assert (after.satellite, after.band, after.time) == ("GOES-13", 4, before.time)
    np.testing.assert_allclose(after.brightness_temperature(), before.brightness_temperature())


def test_georeferencing_and_packing_go_into_a_sidecar(run, tmp_path):
    place = {"crs": "EPSG:32633", "transform": Affine(1e3, 0, 4e5, 0, -1e3, 6e6)}
    with rasterio.open(write_raster(tmp_path / "a.tif", COUNTS, **place), "r+") as out:
        out.scales, out.offsets, out.units = (0.1,), (200,), ("K",)
    run("shift", tmp_path / "a.tif", "-o", tmp_path / "b.png")
    with rasterio.open(tmp_path / "b.png") as after:
        assert (after.crs, after.transform) == (place["crs"], place["transform"])
    kelvin = goesreg.read(tmp_path / "b.png").brightness_temperature()
    np.testing.assert_allclose(kelvin, COUNTS / 10 + 200, rtol=1e-6)


@pytest.mark.parametrize(
    ("values", "flags", "words"),
    [
        (COUNTS / 3, [], "float64"),
        (COUNTS.astype("i2") - 600, [], "int16"),
        (np.array([COUNTS, COUNTS]), [], "2 channels"),
        (COUNTS, ["--co", "ZLEVEL=9"], "--co"),
    ],
)
def test_what_a_png_cannot_hold_is_refused(attempt, tmp_path, values, flags, words):
    source = write_raster(tmp_path / "a.tif", values)
    attempt("shift", source, "-o", tmp_path / "b.png", *flags).refused(2, words)
    assert list(tmp_path.iterdir()) == [source]


def test_a_png_is_not_named_jpg(attempt, tmp_path):
    source = write_picture(tmp_path / "a.jpg", GREY)
    attempt("shift", source, "-o", tmp_path / "b.jpg").refused(2, "b.jpg", ".png")


def test_subsampled_colour_is_detected(tmp_path):
    def is_subsampled(path):
        return {channel.has_subsampled_colour for channel in channels_of(path)} == {True}

    assert is_subsampled(write_picture(tmp_path / "a.jpg", np.dstack(RGB), subsampling="4:2:2"))
    assert is_subsampled(
        write_raster(tmp_path / "a.tif", RGB, compress="jpeg", photometric="ycbcr")
    )
    assert not is_subsampled(write_picture(tmp_path / "b.jpg", np.dstack(RGB), subsampling="4:4:4"))
    assert not is_subsampled(write_picture(tmp_path / "c.jpg", np.dstack([GREY] * 3)))
    assert not is_subsampled(write_raster(tmp_path / "b.tif", RGB, compress="jpeg"))


def test_a_colour_png_keeps_its_history_as_text(run, tmp_path):
    text = PngImagePlugin.PngInfo()
    text.add_text("history", "received")
    source = write_picture(tmp_path / "a.png", np.dstack(RGB), pnginfo=text)
    run("shift", source, "--dx", 1, "-o", tmp_path / "b.png")
    with Image.open(tmp_path / "b.png") as after:
        assert after.text["history"].startswith("received\ngoesreg")


def test_a_truncated_gif_is_called_damaged(attempt, tmp_path):
    path = write_picture(tmp_path / "a.gif", GREY)
    path.write_bytes(path.read_bytes()[:1000])
    attempt("info", path).refused(1, "a.gif", "truncated")


def test_bytes_after_the_end_of_a_png_are_ignored(tmp_path):
    path = write_picture(tmp_path / "a.png", GREY)
    path.write_bytes(path.read_bytes() + bytes(3000))
    assert np.array_equal(goesreg.read(path).counts, GREY)

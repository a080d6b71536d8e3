"""Rasters as GDAL saves them: palettes, sidecars, tags and creation options."""

import gzip
from itertools import product

import numpy as np
import pytest
import rasterio
from PIL import Image
from PIL.ExifTags import IFD
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rasterio.rpc import RPC
from rasterio.transform import Affine, GCPTransformer

import goesreg
from goesreg.synthetic import Scene
from tests.files import pixels, snapshot, write_raster

COUNTS = Scene((64, 96)).counts(4)
BYTES = (COUNTS // 4).astype("u1")
UTM = {"crs": "EPSG:32633", "transform": Affine(1e3, 0, 4e5, 0, -1e3, 6e6)}
WORLD = "1000\n0\n0\n-1000\n400500\n5999500\n"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def with_palette(path, values, colours, **profile):
    driver = {".tif": "GTiff", ".png": "PNG"}[path.suffix]
    with rasterio.open(path, "w", driver, 96, 64, 1, dtype=values.dtype, **profile) as out:
        out.write(values, 1)
        out.write_colormap(1, {n: (*colour, 255) for n, colour in enumerate(colours)})
    return path


def greys(levels):
    return [(level,) * 3 for level in levels]


@pytest.mark.parametrize(
    "colours", [[(n, 0, 255 - n) for n in range(256)], greys(n * 37 % 256 for n in range(256))]
)
def test_palette_indices_are_refused(attempt, tmp_path, colours):
    name = "a.tif"
    source = with_palette(tmp_path / name, BYTES, colours)
    attempt("shift", source, "--dx", 0.5, "-o", tmp_path / "b.tif").refused(1, name, "palette")
    assert names(tmp_path) == [name]


@pytest.mark.parametrize("name", ["a.tif", "a.png"])
@pytest.mark.parametrize("levels", [range(256), range(255, -1, -1), range(0, 256, 4)])
def test_a_grey_ramp_is_kept(run, tmp_path, name, levels):
    values = np.zeros((64, 96), "u1")
    values[:, 40:] = len(levels) - 1  # an edge that overshoots the ramp
    source = with_palette(tmp_path / name, values, greys(levels))
    run("shift", source, "--dx", 0.5, "-o", tmp_path / "b.tif", "--hot-spots", "off", "--force")
    with rasterio.open(tmp_path / "b.tif") as after:
        assert [after.colormap(1)[n][:3] for n in range(len(levels))] == greys(levels)
        assert after.read(1).max() == len(levels) - 1


def test_the_missing_value_may_have_any_colour(tmp_path):
    source = with_palette(tmp_path / "a.tif", BYTES, [*greys(range(255)), (255, 0, 0)], nodata=255)
    assert np.array_equal(goesreg.read(source).counts, BYTES)


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.tif.gz"])
def test_a_world_file_and_a_prj_place_a_raster(run, tmp_path, name):
    plain = write_raster(tmp_path / name[:5], COUNTS, "PNG" if "png" in name else "GTiff")
    (tmp_path / ("a.pgw" if "png" in name else "a.tfw")).write_text(WORLD)
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress(plain.read_bytes()))
        plain.unlink()
    run("shift", tmp_path / name, "-o", tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as after:
        assert (after.transform, after.crs.to_epsg()) == (UTM["transform"], 32633)


def with_mask_file(path):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as dataset:
        dataset.write_mask(np.tile(np.arange(96) >= 10, (64, 1)))
    return path


def test_masks_and_tags_beside_a_raster_are_part_of_it(tmp_path):
    source = with_mask_file(write_raster(tmp_path / "a.tif", COUNTS))
    band = "<NoDataValue>7</NoDataValue><UnitType>K</UnitType><Scale>0.5</Scale>"
    (tmp_path / "a.tif.aux.xml").write_text(
        f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    )
    channel = goesreg.read(source)
    assert (channel.valid.sum(), channel.encoding.nodata) == (64 * 86, 7)
    assert np.array_equal(channel.brightness_temperature()[:, 10:], COUNTS[:, 10:] / 2)


@pytest.mark.parametrize("sidecar", ["a.tif.aux.xml", "a.tif.msk", "a.tfw", "a.prj"])
def test_a_damaged_sidecar_is_refused(attempt, tmp_path, sidecar):
    source = with_mask_file(write_raster(tmp_path / "a.tif", COUNTS))
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset></PAMDataset>")
    (tmp_path / "a.tfw").write_text(WORLD)
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_epsg(32633).to_wkt())
    whole = (tmp_path / sidecar).read_bytes()
    (tmp_path / sidecar).write_bytes(whole[: len(whole) // 2])
    attempt("shift", source, "-o", tmp_path / "b.tif").refused(1, sidecar, "damaged", "remove")


@pytest.mark.parametrize(("dtype", "nodata"), [("u1", None), ("f4", None), ("u1", 0)])
def test_an_alpha_band_marks_missing_pixels(tmp_path, dtype, nodata):
    alpha = np.tile((np.arange(96) >= 10) * 255, (64, 1))
    source = write_raster(tmp_path / "a.tif", np.array([BYTES, alpha], dtype), nodata=nodata)
    with rasterio.open(source, "r+") as dataset:
        dataset.colorinterp = (ColorInterp.gray, ColorInterp.alpha)
    assert np.array_equal(goesreg.read(source).valid, alpha > 0)


def linear_rpcs():
    """Columns go east from 10 degrees, and rows south from 50, by 0.01 degrees each."""
    one, east, north = np.eye(20)[:3]
    return RPC(
        **{"height_off": 0, "height_scale": 1, "lat_off": 50, "lat_scale": 1, "long_off": 10},
        **{"long_scale": 1, "line_off": 0, "line_scale": 100, "samp_off": 0, "samp_scale": 100},
        **{"line_num_coeff": (-north).tolist(), "samp_num_coeff": east.tolist()},
        **{"line_den_coeff": one.tolist(), "samp_den_coeff": one.tolist()},
    )


@pytest.mark.parametrize(
    "how", [{}, {"PROFILE": "BASELINE"}, {"PROFILE": "GeoTIFF", "RPCTXT": "YES"}]
)
def test_rational_polynomials_are_kept_or_follow_the_grid(run, tmp_path, how):
    source = write_raster(tmp_path / "a.tif", COUNTS, rpcs=linear_rpcs(), **how)
    assert not how or {"a.RPB", "a_RPC.TXT"} & set(names(tmp_path))
    run("shift", source, "--dx", 0.5, "-o", tmp_path / "b.tif")
    run("transform", source, "--zoom", 2, "-o", tmp_path / "c.tif")
    with rasterio.open(tmp_path / "b.tif") as same, rasterio.open(tmp_path / "c.tif") as finer:
        assert (same.rpcs.line_num_coeff, same.gcps[0]) == (linear_rpcs().line_num_coeff, [])
        assert finer.rpcs is None
        with GCPTransformer(finer.gcps[0]) as places:
            assert places.xy(41, 61, offset="ul") == pytest.approx((10.3, 49.8), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "sidecars"),
    [(["TFW=YES"], ["b.tfw"]), (["PROFILE=BASELINE"], ["b.tif.aux.xml"])],
)
def test_sidecars_that_gdal_writes_come_and_go_with_the_output(run, tmp_path, options, sidecars):
    source, out = write_raster(tmp_path / "a.tif", COUNTS, **UTM), tmp_path / "out" / "b.tif"
    run("shift", source, "--dx", 0.5, "-o", out, *(f"--co={option}" for option in options))
    assert names(out.parent) == sorted(["b.tif", *sidecars])
    with rasterio.open(out) as after:
        assert (after.crs, after.transform) == (UTM["crs"], UTM["transform"])
    assert "dx=0.5 " in goesreg.read(out).history[0]
    run("shift", source, "-o", out, "--overwrite")
    assert names(out.parent) == ["b.tif"]


def test_a_crs_that_geotiff_cannot_hold_is_not_lost(run, tmp_path):
    rotated = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +R=6371229"
    source = write_raster(
        tmp_path / "a.tif", COUNTS, crs=rotated, transform=Affine.scale(0.1, -0.1)
    )
    run("shift", source, "-o", tmp_path / "b.tif")
    with rasterio.open(source) as before, rasterio.open(tmp_path / "b.tif") as after:
        assert before.crs
        assert after.crs == before.crs


@pytest.mark.parametrize("name", ["b.tif", "b.nc"])
def test_overwrite_leaves_no_stale_sidecar(run, tmp_path, name):
    source = write_raster(tmp_path / "a.tif", COUNTS)
    by_stem = ["b.tfw", "b.WLD", "b.prj", "b.RPB", "b_rpc.txt"] * (name == "b.tif")
    for stale in (name, *by_stem, *(name + e for e in (".aux.xml", ".ovr", ".msk", ".msk.ovr"))):
        (tmp_path / stale).write_text("old")
    run("shift", source, "-o", tmp_path / name, "--overwrite")
    assert names(tmp_path) == ["a.tif", name]


def test_the_sidecars_of_other_files_are_left_alone(run, attempt, tmp_path):
    source = write_raster(tmp_path / "a.tiff", COUNTS)
    (tmp_path / "a.tfw").write_text(WORLD)
    for name in ("b.shp", "b.prj"):
        (tmp_path / name).write_text("a shapefile")
    before = snapshot(tmp_path)
    for name in ("a.tif", "b.tif") * 2:
        run("shift", source, "-o", tmp_path / name, "--overwrite")
    again = ("shift", source, "--overwrite", "-o")
    attempt(*again, tmp_path / "a.tif", "--co", "TFW=YES").refused(1, "a.tfw", "a.tiff")
    attempt(*again, tmp_path / "a.tfw", "-f", "gtiff").refused(1, "is an input")
    assert before.items() <= snapshot(tmp_path).items()


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", ["NBITS=8"]),
        ("f4", ["NBITS=16"]),
        ("u1", ["COMPRESS=JPEG"]),
        ("u2", ["COMPRESS=JPEG"]),
        ("u1", ["COMPRESS=WEBP"]),
        ("f4", ["COMPRESS=LERC", "MAX_Z_ERROR=0.5"]),
        ("u2", ["DISCARD_LSB=2"]),
        ("u1", ["PIXELTYPE=SIGNEDBYTE"]),
        ("u2", ["COMPRESS=DEFLATE", "PREDICTOR=3"]),
    ],
)
def test_a_creation_option_may_not_lose_values(attempt, capfd, tmp_path, dtype, options):
    values = {"u1": BYTES, "u2": COUNTS, "f4": (COUNTS / 3).astype("f4")}[dtype]
    source, flags = write_raster(tmp_path / "a.tif", values), [f"--co={o}" for o in options]
    attempt("shift", source, "-o", tmp_path / "b.tif", *flags).refused(2, options[-1])
    assert (names(tmp_path), capfd.readouterr().err) == (["a.tif"], "")


@pytest.mark.parametrize("option", ["NBITS=10", "COMPRESS=LERC", "SPARSE_OK=TRUE"])
def test_an_option_that_keeps_the_values_is_used(run, tmp_path, option):
    run("shift", write_raster(tmp_path / "a.tif", COUNTS), "-o", tmp_path / "b.tif", "--co", option)
    assert np.array_equal(pixels(tmp_path / "b.tif"), COUNTS)


@pytest.mark.parametrize(
    "label",
    [
        lambda out: out.update_tags(1, ns="IMAGERY", CENTRAL_WAVELENGTH_UM="3.9"),
        lambda out: out.update_tags(1, wavelength="3900", wavelength_units="Nanometers"),
        lambda out: out.update_tags(wavelength="3.9\u00a0µm\u00a0(3.8-4.0\u00a0µm)"),
        lambda out: out.set_band_description(1, "shortwave, 3.9 um"),
    ],
)
def test_a_wavelength_is_read_from_tags_and_written_for_gdal(run, tmp_path, label):
    with rasterio.open(write_raster(tmp_path / "a.tif", COUNTS), "r+") as out:
        label(out)
    assert goesreg.read(tmp_path / "a.tif").wavelength_um == pytest.approx(3.9)
    run("shift", tmp_path / "a.tif", "-o", tmp_path / "b.tif")
    with rasterio.open(tmp_path / "b.tif") as after:
        assert after.tags(1, ns="IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "3.9"}


@pytest.mark.parametrize(
    ("units", "values"),
    [("Micrometers", "3.9, 10.8"), ("Nanometers", "3900, 10800"), ("Wavenumber", "2564, 926")],
)
def test_an_envi_header_gives_wavelengths(run, tmp_path, units, values):
    source = write_raster(tmp_path / "a.img", np.array([COUNTS, COUNTS]), "ENVI")
    (tmp_path / "a.img.aux.xml").unlink(missing_ok=True)
    with (tmp_path / "a.hdr").open("a") as header:
        header.write(f"wavelength units = {units}\nwavelength = {{{values}}}\n")
    found = [record["wavelength_um"] for record in run("info", source, "--json").records]
    assert found == pytest.approx([3.9, 10.8], abs=0.01)


@pytest.mark.parametrize(
    ("name", "sweep", "microns"),
    [("IR_134", "y", 13.4), ("C07", "x", 3.9), ("C07", "y", None), ("B13", "y", 10.4)],
)
def test_satpy_names_a_geotiff_after_its_channel(tmp_path, name, sweep, microns):
    view = UTM | {"crs": f"+proj=geos +h=35786023 +ellps=GRS80 +sweep={sweep}"}
    source = write_raster(tmp_path / f"{name}_20100119_120000.tif", COUNTS, **view)
    assert goesreg.read(source).wavelength_um == microns


def test_units_in_a_tag_make_kelvin(tmp_path):
    with rasterio.open(write_raster(tmp_path / "a.tif", COUNTS.astype("f4") / 2), "r+") as out:
        out.update_tags(1, units="K")
    assert np.array_equal(goesreg.read(tmp_path / "a.tif").brightness_temperature(), COUNTS / 2)


def test_control_points_of_pixel_centres_stay_in_place(run, tmp_path):
    points = [
        GroundControlPoint(r, c, 10 + c / 100, 50 - r / 100) for r in (0, 63) for c in (0, 95)
    ]
    with rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", 96, 64, 1, dtype="uint16", crs="EPSG:4326", gcps=points
    ) as out:
        out.write(COUNTS, 1)
        out.update_tags(AREA_OR_POINT="Point")
    run("shift", tmp_path / "a.tif", "--dx", 0.3, "-o", tmp_path / "b.tif")
    with rasterio.open(tmp_path / "a.tif") as before, rasterio.open(tmp_path / "b.tif") as after:
        assert [(p.row, p.col) for p in after.gcps[0]] == [(p.row, p.col) for p in before.gcps[0]]
        assert after.tags()["AREA_OR_POINT"] == "Point"


@pytest.mark.parametrize(
    "layout",
    [
        {"compress": "lzw", "predictor": 2, "blockysize": 8, "interleave": "pixel"},
        {"compress": "zstd", "tiled": True, "blockxsize": 32, "blockysize": 16, "bigtiff": "yes"},
        {"tiled": True, "blockxsize": 96, "blockysize": 32},
        {"nbits": 10, "endianness": "big"},
    ],
)
def test_a_native_geotiff_keeps_its_layout(run, tmp_path, layout):
    source = write_raster(tmp_path / "a.tif", np.array([COUNTS, COUNTS + 1]), **UTM, **layout)
    with rasterio.open(source, "r+") as out:
        out.build_overviews([2, 4])
        out.update_tags(ns="STATION", antenna="north")
        out.update_tags(2, ns="DETECTOR", side="B")
    run("shift", source, "--dx", 1, "-o", tmp_path / "b.tif", "-f", "native")
    assert (tmp_path / "b.tif").read_bytes()[:4] == source.read_bytes()[:4]
    with rasterio.open(source) as before, rasterio.open(tmp_path / "b.tif") as after:
        assert (after.profile, after.overviews(2)) == (before.profile, [2, 4])
        for band, domain in product(range(3), ("IMAGE_STRUCTURE", "STATION", "DETECTOR")):
            assert after.tags(band, ns=domain) == before.tags(band, ns=domain)
        means = after.read(1).reshape(32, 2, 48, 2).mean(axis=(1, 3))
        assert np.abs(after.read(1, out_shape=(32, 48)) - means).max() <= 0.5


def test_a_native_geotiff_is_never_compressed_with_loss(run, tmp_path):
    source = write_raster(tmp_path / "a.tif", BYTES, compress="jpeg")
    done = run("shift", source, "-o", tmp_path / "b.tif", "-f", "native")
    assert "JPEG compression can change values, so the output uses DEFLATE" in done.err
    with rasterio.open(tmp_path / "b.tif") as after:
        assert after.profile["compress"] == "deflate"
        assert np.array_equal(after.read(1), pixels(source))


def test_a_native_tiff_keeps_a_cameras_tags(run, tmp_path):
    exif = Image.Exif()
    exif.update({271: "Maker", 700: b'<x:xmpmeta xmlns:x="adobe:ns:meta/"/>', 50714: 64})
    exif[IFD.Exif], exif[IFD.GPSInfo] = {33434: 0.25}, {1: "N", 2: (47.0, 36.0, 1.5)}
    Image.fromarray(COUNTS).save(tmp_path / "a.tif", exif=exif.tobytes())
    run("shift", tmp_path / "a.tif", "--dx", 1, "-o", tmp_path / "b.tif", "-f", "native")
    with Image.open(tmp_path / "b.tif") as after:
        kept = after.getexif()
        assert all(kept[tag] == exif[tag] for tag in (271, 700, 50714))
        assert all(kept.get_ifd(ifd) == exif[ifd] for ifd in (IFD.Exif, IFD.GPSInfo))
        assert np.array_equal(np.asarray(after)[:, :-1], COUNTS[:, 1:])
    assert "dx=1 " in goesreg.read(tmp_path / "b.tif").history[0]


def test_variable_selects_a_layer_by_name_or_number(tmp_path):
    source = write_raster(tmp_path / "a.tif", np.array([COUNTS + n for n in range(3)]))
    with rasterio.open(source, "r+") as out:
        out.set_band_description(3, "Vapour")
    for selector, layer in (("2", 1), ("band 1", 0), ("vapour", 2)):
        assert np.array_equal(goesreg.read(source, variable=selector).counts, COUNTS + layer)
    for path in (source, write_raster(tmp_path / "b.tif", COUNTS)):
        with pytest.raises(goesreg.GoesregError, match="no layer that matches --variable 4"):
            goesreg.read(path, variable="4")


@pytest.mark.parametrize("count", [20_000, 5_000_000])
def test_a_header_with_too_many_layers_is_refused(tmp_path, count):
    (tmp_path / "a.img").write_bytes(b"\1" * count)
    (tmp_path / "a.hdr").write_text(
        f"ENVI\nsamples = 1\nlines = 1\nbands = {count}\ndata type = 1\n"
    )
    with pytest.raises(goesreg.GoesregError, match=f"claims {count} layers") as caught:
        goesreg.read(tmp_path / "a.img")
    assert caught.value.code == "too_large"


def test_a_native_tiff_keeps_white_as_zero_and_tiles_as_wide_as_itself(run, tmp_path):
    tiles = {"tiled": True, "blockxsize": 96, "blockysize": 16}
    source = write_raster(tmp_path / "a.tif", BYTES, photometric="miniswhite", **tiles)
    run("shift", source, "-o", tmp_path / "b.tif", "-f", "native")
    with Image.open(source) as before, Image.open(tmp_path / "b.tif") as after:
        assert (after.tag_v2[322], after.tag_v2[323]) == (96, 16)
        assert np.array_equal(after, before)


def test_a_native_geotiff_keeps_its_mask_and_gains_no_nodata(run, tmp_path):
    values, mask = BYTES.copy(), np.arange(96) >= np.full((64, 1), 10)
    values[5, 20], values[6, 20] = 0, 255
    with rasterio.open(write_raster(tmp_path / "a.tif", values), "r+") as out:
        out.write_mask(mask)
    run("shift", tmp_path / "a.tif", "--dx", 1, "-o", tmp_path / "b.tif", "-f", "native")
    with rasterio.open(tmp_path / "b.tif") as after:
        assert after.nodata is None
        assert np.array_equal(after.read_masks(1)[:, :-1] > 0, mask[:, 1:])
        assert np.array_equal(after.read(1)[:, 9:-1], values[:, 10:])


def test_further_pages_of_a_tiff_get_a_note(tmp_path):
    pages = [Image.fromarray(COUNTS)] * 3
    pages[0].save(tmp_path / "a.tif", save_all=True, append_images=pages[1:])
    assert "has 3 pages" in goesreg.read(tmp_path / "a.tif").notes[0]
    with rasterio.open(write_raster(tmp_path / "b.tif", COUNTS), "r+") as out:
        out.build_overviews([2])
    assert not goesreg.read(tmp_path / "b.tif").notes


@pytest.mark.parametrize(
    "text", ["\ufeff" + WORLD, WORLD.replace("\n", " "), WORLD.replace("\n", ",0\r\n")]
)
def test_a_world_file_as_editors_save_it(tmp_path, text):
    (tmp_path / "a.tfw").write_text(text, "utf-8", newline="")
    grid = goesreg.read(write_raster(tmp_path / "a.tif", COUNTS)).grid
    assert grid.transform == tuple(UTM["transform"])[:6]

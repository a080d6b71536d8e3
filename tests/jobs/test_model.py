import json

import pytest

from goesreg.formats.tables.shifts import read_observations
from goesreg.synthetic import Scene
from goesreg.times import format_time
from tests.files import age, write_class, write_raster

SCENE = Scene((96, 128))
NOON = "2014-04-01T12:00Z"


def fit(run, folder, text):
    (folder / "t.csv").write_text(text)
    run("model", "fit", folder / "t.csv", "-o", folder / "m.json", "--overwrite")
    return folder / "m.json"


@pytest.fixture
def model(run, tmp_path):
    """Half a pixel of 128 µrad, in the morning and at noon."""
    rows = "".join(f"GOES-13,{hour}:00,2,0.5,128\n" for hour in range(4, 14))
    return fit(run, tmp_path, "satellite,time,band,dx,pixel_x_urad\n" + rows)


def test_predict_answers_in_pixels_and_angles(run, attempt, model):
    record = run("model", "predict", model, "--band", 2, "--time", NOON, "--json").record
    assert (record["satellite"], record["dx"], record["dx_urad"]) == (
        "GOES-13",
        pytest.approx(0.5),
        pytest.approx(64),
    )
    attempt("model", "predict", model, "--band", 2, "--time", "2014-04-01T21:00").refused(
        3, "no data near 21:00"
    )
    attempt("model", "predict", model, "--band", 3, "--time", NOON).refused(1, "band 3")
    attempt("model", "predict", model, "--band", 2, "--time", NOON, "--satellite", "G15").refused(
        1, "GOES-15"
    )


def test_a_model_corrects_without_a_reference_in_the_files_own_pixels(run, model, tmp_path):
    target, reference = (
        write_class(tmp_path / "in" / f"{b}.nc", SCENE.counts(b, b == 2), b) for b in (2, 4)
    )
    for number, inputs in enumerate(([target], [reference, target], [target.parent])):
        record = run(
            "register", *inputs, "--model", model, "-o", tmp_path / str(number), "--json"
        ).record
        assert (record["source"], record["applied_dx"]) == ("model", pytest.approx(1))
    run("shift", target, "--model", model, "-o", tmp_path / "b.nc")
    assert abs(run("estimate", reference, tmp_path / "b.nc", "--json").record["dx"]) < 0.02
    reference.unlink()
    assert (
        run("batch", target.parent, "--model", model, "-o", tmp_path / "out", "--json").record[
            "source"
        ]
        == "model"
    )


def test_a_model_needs_the_right_satellite_and_hour(attempt, model, tmp_path):
    command = (
        "shift",
        write_raster(tmp_path / "a.tif", SCENE.counts(2)),
        "--model",
        model,
        "-o",
        tmp_path / "b.tif",
    )
    attempt(*command).refused(2, "--band and --time")
    attempt(*command, "--band", 2, "--time", NOON, "--satellite", "GOES-15").refused(
        1, "not for GOES-15"
    )
    attempt(*command, "--band", 2, "--time", "2014-04-01T22:00").refused(3, "no data")
    assert not (tmp_path / "b.tif").exists()


def test_the_fallback_is_used_only_where_measuring_is_refused(run, model, tmp_path):
    target = write_class(tmp_path / "in" / "2.nc", SCENE.counts(2, 0.3), 2)
    reference = write_class(tmp_path / "in" / "4.nc", SCENE.counts(4), 4)
    command = (
        "register",
        reference,
        target,
        "--fallback-model",
        model,
        "-o",
        tmp_path / "out",
        "--overwrite",
        "--json",
    )
    assert run(*command).record["source"] == "measured"
    write_class(reference, SCENE.counts(4) * 0, 4)
    result = run(*command)
    assert (result.record["source"], "blank" in result.err) == ("model", True)
    reference.unlink()
    batch = ("batch", target.parent, "--fallback-model", model, "-o", tmp_path / "late", "--json")
    assert run(*batch).records == []
    age(target)
    assert run(*batch).record["source"] == "model"


def test_a_typed_table_applies_in_pixels_of_any_file(run, tmp_path):
    model = fit(run, tmp_path, "time,band,dx\n11:00,2,0.25\n13:00,2,0.25\n")
    target = write_class(tmp_path / "a.nc", SCENE.counts(2), 2)
    assert run("shift", target, "--model", model, "-o", tmp_path / "b.nc", "--json").record[
        "applied_dx"
    ] == pytest.approx(0.25)


def test_mixed_thinnings_are_fitted_in_native_samples(run, tmp_path):
    rows = "".join(
        f"G13,{h}:00,2,{0.8 / n},{64 * n}\n" for h, n in zip(range(24), [2, 4] * 12, strict=True)
    )
    model = fit(run, tmp_path, "satellite,time,band,dx,pixel_x_urad\n" + rows)
    assert run("model", "predict", model, "--band", 2, "--time", NOON, "--json").record[
        "dx"
    ] == pytest.approx(0.8)


def test_refused_and_modelled_rows_are_not_fitted(run, tmp_path):
    text = (
        "time,band,dx,reliable,source\n12:00,2,0.2,true,measured\n12:10,2,3,false,measured\n"
        "12:20,2,4,true,model\n12:30,2,,,\n"
    )
    (entry,) = json.loads(fit(run, tmp_path, text).read_text())["bands"]
    assert (entry["rows"], entry["dx"]["mean"]) == (1, pytest.approx(0.2))
    again = run("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "again.json")
    assert "3 of 4 rows" in again.err


@pytest.mark.parametrize(
    "content",
    [
        b"time,band,dx\n2014-04-01T06:30:00Z,2,-0.25\n2014-04-01T18:00:00Z,2,1\n",
        "\ufeffsep=;\r\nTime (UTC);Band;dx [px]\r\n"
        "01.04.2014 06:30;2;-0,25\r\n;;\r\n01.04.2014 18:00;2,0;1\r\n".encode(),
        "Shifts, April\n\nBAND\tTime\tDX\tNote\n"
        "ch2\t4/1/14 6:30 AM\t\u22120.25\té\n2\t4/1/14 6:00 PM\t+1\n".encode("utf-16"),
        b"# typed\ntime   band   dx\n2014-04-01 06:30   2   -.25\n2014-04-01 20:00+02:00 2 1.0\n",
        b'time,band,dx,note\r41730.2708333,2,"-0,25",caf\xe9\r1800, 2 , 1e0\r',
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert [(row.hour, row.band, row.dx) for row in read_observations(tmp_path / "t.csv")] == [
        (6.5, 2, -0.25),
        (18, 2, 1),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,band\n06:30,2\n", "columns time, band, dx"),
        ("time,band,dx\n06:30,2,0,25\n", "line 2 has more cells"),
        ("time,band,dx\n\n6.5,2,0.25\n", "line 3: time is '6.5'"),
        ("time,band,dx\n25:70,2,0.25\n", "time is"),
        ("time,band,dx\n06:30,2,a lot\n", "dx is 'a lot'"),
        ("time,band,dx\n,2,1\n", "no time"),
        ("time,band,dx\n", "no reliable measurement"),
        ("time,band,dx,table_version\n06:30,2,1,2\n", "version 2"),
    ],
)
def test_a_table_that_is_unclear_is_refused(attempt, tmp_path, text, words):
    (tmp_path / "t.csv").write_text(text)
    attempt("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "m.json").refused(
        1, "t.csv", words
    )


def test_a_damaged_or_newer_model_is_refused(attempt, model):
    text = model.read_text()
    for changed, words in (
        (text[:-30], "not a whole"),
        ("[]", "not a whole"),
        (text.replace('"version": 1', '"version": 2'), "upgrade"),
    ):
        model.write_text(changed)
        attempt("model", "predict", model, "--band", 2, "--time", NOON).refused(1, words)


@pytest.mark.parametrize(
    ("typed", "moment"),
    [
        ("2014-04-13T06:30:00Z", "2014-04-13T06:30:00Z"),
        ("13.04.2014 06:30", "2014-04-13T06:30:00Z"),
        ("4/13/2014 6:30 AM", "2014-04-13T06:30:00Z"),
        ("2014/04/12 23:30-07:00", "2014-04-13T06:30:00Z"),
        ("1 April 2014 06:30", "2014-04-01T06:30:00Z"),
        ("Tue Apr  1 06:30:00 UTC 2014", "2014-04-01T06:30:00Z"),
        ("41730.2708333", "2014-04-01T06:30:00Z"),
        ("01/02/2024 06:30", None),
        ("01.02.2024 06:30", None),
        ("13/04/14 06:30", None),
        ("06:30", None),
    ],
)
def test_a_date_is_kept_only_where_it_is_sure(tmp_path, typed, moment):
    (tmp_path / "t.csv").write_text(f"time,band,dx\n{typed},2,0.1\n")
    (row,) = read_observations(tmp_path / "t.csv")
    assert (row.hour, format_time(row.moment)) == (6.5, moment)

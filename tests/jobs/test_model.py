import hashlib
import json
from pathlib import Path

import pytest

from goesreg.io.tables.model_file import read_model
from goesreg.io.tables.shifts import read_shifts
from goesreg.synthetic import Scene
from tests.files import age, write_class, write_netcdf, write_raster

SCENE = Scene((96, 128))
STORED = Path(__file__).parents[1] / "stored"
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


def test_mixed_samplings_are_fitted_in_native_samples(run, tmp_path):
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
    rows = read_shifts([tmp_path / "t.csv"])
    assert list(zip(rows.hour, rows.channel, rows.shift[:, 0], strict=True)) == [
        (6.5, 2, -0.25),
        (18, 2, 1),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,band\n06:30,2\n", "columns time, band, dx"),
        ("time,band,dx\n06:30,2,0,25\n", "line 2 has more cells"),
        ("time,band,dx\n\n6.5,2,0.25\n", "line 3: time is '6.5'"),
        ("time,band,dx,dy\n06:30,2,0,25\n", "line 2: dx 0 and dy 25 may be one number"),
        ("time,band,dx,dy,dy\n06:30,2,0,1,2\n", "two columns named dy"),
        ("time,band,dx\n06:00-07:00,2,0.25\n", "time is"),
        ("time,band,dx\n06:00,two,0.25\n", "band is 'two'"),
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
        (text[:-30], "not a valid"),
        ("[]", "not a valid"),
        (text.replace('"version": 1', '"version": 3'), "upgrade"),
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
    rows = read_shifts([tmp_path / "t.csv"])
    assert (*rows.hour, f"{rows.time[0]}Z") == (6.5, moment or "NaTZ")


def test_a_version_1_model_keeps_the_repr_that_archives_hashed():
    bands = read_model(STORED / "v1" / "model.json").bands
    assert hashlib.sha256(ascii(bands).encode()).hexdigest()[:16] == "ae2465d32695b7f0"


def test_a_changed_typed_curve_changes_the_repr(run, tmp_path):
    tables = (f"time,band,dx\n00:00,2,{dx}\n06:00,2,{-dx}\n" for dx in (1, -1))
    assert len({repr(read_model(fit(run, tmp_path, text)).bands) for text in tables}) == 2


def test_the_stored_version_2_model_opens(run):
    def predict(band, time):
        model = STORED / "v2" / "model.json"
        return run("model", "predict", model, "--band", band, "--time", time, "--json").record

    named, numbered = predict("IR_134", "2020-01-20T03:00"), predict(2, "06:00")
    assert (named["dx"], named["band"], named["days_from_data"]) == (pytest.approx(0.3), None, 10)
    assert (numbered["dx"], numbered["time"]) == (pytest.approx(-0.5), "06:00")


def test_a_date_column_and_other_spellings_of_columns(tmp_path):
    text = "Sat,Date,Time,Band,dx,Pixel x (µrad)\n\x1b[32mG13\x1b[0m,2014-04-13,06:30,2,1,64\n"
    (tmp_path / "t.csv").write_bytes(text.encode() + b"# caf\xe9\n")
    rows = read_shifts([tmp_path / "t.csv"])
    assert (*rows.satellite, rows.pixel_urad[0, 0]) == ("GOES-13", 64)
    assert str(rows.time[0]) == "2014-04-13T06:30:00"


@pytest.mark.parametrize(
    ("rows", "served", "refused"),
    [
        ({"00:00": 0.2, "06:00": 0.35, "12:00": 0.3}, {"03:00": 0.275, "09:00": 0.325}, ["18:00"]),
        ({"00:00": 0.2, "08:00": 0.4, "16:00": 0.3}, {"04:00": 0.3, "20:00": 0.25}, []),
        ({"21:00": 0.2, "03:00": 0.4, "06:00": 0.3}, {"00:00": 0.3}, ["13:00"]),
        ({"06:00": 0, "06:30": 1, "18:00": 1, "18:30": 0}, {"12:00": 1, "00:00": 0}, []),
        ({"06:00": 0.2}, {"07:00": 0.2}, ["09:00"]),
    ],
)
def test_a_short_typed_table_serves_the_hours_between(
    run, attempt, tmp_path, rows, served, refused
):
    text = "time,band,dx\n" + "".join(f"{time},2,{dx}\n" for time, dx in rows.items())
    command = "model", "predict", fit(run, tmp_path, text), "--band", 2, "--json", "--time"
    for time, dx in (rows | served).items():
        assert run(*command, time).record["dx"] == pytest.approx(dx)
    for time in refused:
        attempt(*command, time).refused(3, f"no data near {time}")


def test_a_gap_between_measured_rows_is_still_refused(run, attempt, tmp_path):
    text = "time,band,dx,table_version\n00:00,2,0.2,1\n06:00,2,0.35,1\n12:00,2,0.3,1\n"
    model = fit(run, tmp_path, text)
    attempt("model", "predict", model, "--band", 2, "--time", "03:00").refused(3, "3.0 hours")


def test_use_far_from_the_fitted_dates_is_noted(run, tmp_path):
    days = ("2012-04-01", "2012-05-20", "2016-04-01")
    model = fit(run, tmp_path, "time,band,dx\n" + "".join(f"{d}T12:00,2,0.25\n" for d in days))
    record = run("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "n.json", "--json").record
    assert (record["first_date"], record["last_date"]) == (days[0], days[-1])
    for time, away in (("2012-04-25T12:00", 0), ("2016-05-01T12:00", 30), ("12:00", None)):
        done = run("model", "predict", model, "--band", 2, "--time", time, "--json")
        assert (done.record["days_from_data"], done.err) == (away, "")
    target = write_class(tmp_path / "in" / "a.nc", SCENE.counts(2), 2)
    for command in (
        ("model", "predict", model, "--band", 2, "--time", NOON),
        ("shift", target, "--model", model, "-o", tmp_path / "b.nc"),
        ("register", target, "--model", model, "-o", tmp_path / "one"),
        ("batch", target.parent, "--model", model, "-o", tmp_path / "all"),
    ):
        assert "2012-04-01 to 2016-04-01, and 2014-04-01 is 681 days" in run(*command).err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"mean": -0.5', '"mean": "0,9"', 'bands[0].dx.mean is "0,9", not a number'),
        ('"mean": -0.5', '"mean": NaN', "bands[0].dx.mean is NaN"),
        ('"mean": -0.5', '"mean": true', "bands[0].dx.mean is true"),
        ('"mean": -0.5', '"mean": 1, "mean": -0.5', "bands[0].dx.mean is given twice"),
        ('"mean": -0.5', '"maen": -0.5', "bands[0].dx.mean is missing"),
        ('"mean": -0.5', '"mean": -0,5', "line 13,"),
        ('"band": 2', '"band": 2.5', "bands[0].band is 2.5"),
        ('"band": null', '"band": 2', "bands[1] is a second entry for band 2"),
        ('"pixel_x_urad": null', '"pixel_x_urad": -64', "pixel_x_urad is -64"),
        ('"steps": []', '"steps": [[630, 1]]', "steps[0][0] is 630, not from 0 to 24"),
        ('"steps": []', '"steps": [6.5, 1]', "steps[0] is 6.5, not a pair"),
        ('"2020-01-10"', '"10/01/2020"', "dates[0][0]"),
        ('"version": 2', '"version": "two"', 'version is "two"'),
    ],
)
def test_a_mistake_in_a_model_is_given_with_its_key_or_line(attempt, tmp_path, old, new, words):
    text = (STORED / "v2" / "model.json").read_text()
    (tmp_path / "m.json").write_text(text.replace(old, new, 1))
    attempt("model", "predict", tmp_path / "m.json", "--band", 2, "--time", NOON).refused(1, words)


def test_channels_with_a_name_and_no_band_are_modelled(run, attempt, tmp_path):
    model = fit(run, tmp_path, "time,name,dx\n12:00,IR_134,0.25\n12:00,IR_039,-0.5\n")
    predict = "model", "predict", model, "--time", NOON, "--json", "--band"
    assert run(*predict, "ir_039").record["name"] == "IR_039"
    attempt(*predict, "IR_087").refused(2, "IR_039, IR_134")
    for name in ("IR_134", "IR_087"):
        write_netcdf(tmp_path / f"{name}.nc", **{name: SCENE.counts(2)})
    shift = "shift", "--model", model, "--time", NOON, "-o", tmp_path / "out.nc", "--json"
    attempt(*shift, tmp_path / "IR_087.nc").refused(1, "no curve for IR_087")
    assert run(*shift, tmp_path / "IR_134.nc").record["applied_dx"] == pytest.approx(0.25)


def test_a_name_that_identifies_no_channel_is_not_fitted(attempt, tmp_path):
    head = "reference,target,time,band,name,dx,table_version\n"
    for rows, words in (
        (f"r.tif,in/a.tif,{NOON},,a.tif,1,1\n", "no reliable measurement"),
        (f"r.nc,a.nc,{NOON},,data,1,1\nr.nc,b.nc,{NOON},,data,2,1\n", "both a.nc and b.nc"),
    ):
        (tmp_path / "t.csv").write_text(head + rows)
        attempt("model", "fit", tmp_path / "t.csv", "-o", tmp_path / "m.json").refused(1, words)


def test_predict_takes_the_name_of_a_numbered_band(run, tmp_path):
    model = fit(run, tmp_path, "satellite,time,band,dx\nMeteosat-9,12:00,11,0.25\n")
    record = run("model", "predict", model, "--band", "IR_134", "--time", NOON, "--json").record
    assert (record["band"], record["dx"]) == (11, pytest.approx(0.25))

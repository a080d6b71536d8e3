"""Tables that were cut short, or that hold a scene twice."""

import pytest

from goesreg.errors import IncompleteFileError
from goesreg.io.tables.shifts import read_shifts
from goesreg.io.tables.text import read_cells

HEADER = "target,time,band,dx,status,reason,input,table_version,input_stamp,retry\r\n"
NOON = "2014-04-01T12:00:00Z"


def row(target="a/x.nc", time=NOON, dx="0.5", status="written", stamp="", reason=""):
    return f'{target},{time},2,{dx},{status},"{reason}",{target},1,{stamp},\r\n'


def write(folder, text):
    (folder / "shifts.csv").write_text(text, newline="")
    return folder / "shifts.csv"


def test_a_cut_at_any_byte_of_a_row_is_found(tmp_path):
    whole, last = HEADER + row(), row("é/y.nc", reason="two, or\nthree", stamp="7")
    for length in range(1, len(last.encode()) - 2):
        (tmp_path / "t.csv").write_bytes(whole.encode() + last.encode()[:length])
        with pytest.raises(IncompleteFileError, match=r"t\.csv: is truncated at line [34]"):
            read_shifts([tmp_path / "t.csv"])
        cells = read_cells(tmp_path / "t.csv", ("input",), allow_cut=True)
        assert (cells["input"], bool(cells.cut)) == (["a/x.nc"], True)


@pytest.mark.parametrize(
    "text",
    [HEADER + row()[:30], HEADER[:-5], HEADER + row()[:9] + "\0" * 200_000],
    ids=["row", "header", "zeros"],
)
def test_every_reader_names_a_table_that_was_cut_short(attempt, tmp_path, text):
    path = write(tmp_path, text)
    attempt("model", "fit", path, "-o", tmp_path / "m.json").refused(1, "shifts.csv", "truncated")
    attempt("report", path, "-o", tmp_path / "a.html").refused(1, "shifts.csv", "truncated")
    attempt("status", tmp_path).refused(1, "shifts.csv", "truncated")


@pytest.mark.parametrize("last", [row().rstrip(), row().rstrip(",\r\n") + "\r\n"])
def test_an_editor_may_drop_the_last_line_end_or_empty_cells(tmp_path, last):
    assert len(read_shifts([write(tmp_path, HEADER + last)])) == 1


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ([row(), row("b/x.nc")], ["a/x.nc"]),
        ([row(stamp="7"), row("b/x.nc", dx="0.51", stamp="7")], ["a/x.nc"]),
        ([row(dx="", status="failed"), row("b/x.nc")], ["b/x.nc"]),
        ([row(name, dx="", status="refused") for name in ("a/x.nc", "b/x.nc")], ["a/x.nc"]),
        ([row(stamp="7"), row("b/x.nc", dx="0.6", stamp="8")], ["a/x.nc", "b/x.nc"]),  # two sectors
        ([row(), row("a/y.nc")], ["a/x.nc", "a/y.nc"]),
        ([row(), row("b/x.nc", time="2014-04-02T12:00Z")], ["a/x.nc", "b/x.nc"]),
        ([row(time="", stamp="7"), row(time="", dx="0.6", stamp="7")], ["a/x.nc"] * 2),  # two steps
        ([row(name, "", "", "failed") for name in ("a/x.nc", "b/x.nc")], ["a/x.nc", "b/x.nc"]),
    ],
)
def test_a_scene_counts_once(run, tmp_path, rows, kept):
    assert list(read_shifts([write(tmp_path, HEADER + "".join(rows))]).target) == kept
    status = run("status", tmp_path, "--json").record
    assert status["written"] + status["refused"] + status["failed"] == len(kept)


@pytest.mark.parametrize(
    "text",
    [
        "time,band,dx\n2015-02-30T06:00,2,0.1\n",
        "time,band,dx\n31.04.2015 06:00,2,0.1\n",
        "time,band,dx\n2015 366 06:00,2,0.1\n",
        "date,time,band,dx\n2015-02-29,06:00,2,0.1\n",
    ],
)
def test_a_date_that_does_not_exist_is_an_error(attempt, tmp_path, text):
    attempt("model", "fit", write(tmp_path, text), "-o", tmp_path / "m").refused(
        1, "line 2", "valid"
    )

"""`@FILE`, and what the program says of its own faults."""

import logging

import click
import pytest

from goesreg.cli.argument_files import expand_argument_files
from goesreg.cli.main import cli
from goesreg.pipeline.registration import Pipeline
from tests.files import copy

NAMES = "the reference.tif", "cible é.tif"


@pytest.fixture
def folder(sample, tmp_path, monkeypatch):
    for band, name in zip((4, 2), NAMES, strict=True):
        copy(sample[band], tmp_path / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("{}\n{}", "utf-8"),
        ("{}\r\n\r\n{}\r\n", "utf-8-sig"),
        ("{}\r\n{}\r\n", "utf-16"),
        ("{}\r{}\r", "cp1252"),
        ('# a scene\n  {} \t\n"{}"\n', "utf-8"),
        ("--max-shift 3\n{}\n--method\nlocal\n{}\n", "utf-8"),
    ],
)
def test_a_list_is_read_as_people_save_it(run, folder, text, encoding):
    (folder / "list.txt").write_bytes(text.format(*NAMES).encode(encoding))
    record = run("estimate", "@list.txt", "--json").record
    assert (record["reference"], record["target"]) == NAMES


def test_windows_keeps_the_backslashes_of_a_list(folder, monkeypatch):
    (folder / "list.txt").write_text('--mask "C:\\My maps\\land.tif"\nD:\\new\\b2.tif\n')
    with monkeypatch.context() as patch:
        patch.setattr("sys.platform", "win32")
        words = expand_argument_files(click.Context(cli), ["@list.txt"])
    assert words == ["--mask", r"C:\My maps\land.tif", r"D:\new\b2.tif"]


def test_a_name_or_a_value_may_start_with_the_sign(run, folder):
    (folder / NAMES[1]).rename("@target.tif")
    (folder / "target.tif").write_text("another file")
    record = run("register", NAMES[0], "@target.tif", "-o", "@out", "--json").record
    assert record["output"] == "@out/@target.tif"


def test_a_list_that_is_none_is_named(attempt, folder):
    (folder / "blank.txt").write_text("\n \n")
    attempt("estimate", "@missing.txt").refused(1, "missing.txt", "no such file")
    attempt("estimate", "@blank.txt").refused(2, "blank.txt", "no arguments")
    attempt("estimate", f"@{NAMES[0]}").refused(1, NAMES[0], "not a text file")


def test_a_bug_is_one_line_with_a_traceback_under_verbose(attempt, folder, monkeypatch):
    monkeypatch.setattr(Pipeline, "estimate", lambda *_: 1 / 0)
    attempt("estimate", *NAMES).refused(1, NAMES[1], "internal error", "ZeroDivisionError")
    for command in (("estimate",), ("register", "-o", "out")):
        assert attempt(*command, *NAMES, "--json").record["reason_code"] == "internal_error"
    assert "Traceback" in attempt("estimate", *NAMES, "-v").err
    monkeypatch.setattr(Pipeline, "shift", lambda *_, **__: 1 / 0)
    attempt("shift", NAMES[1], "-o", "a.tif").refused(1, "internal error")
    assert "Traceback" in attempt("shift", NAMES[1], "-o", "a.tif", "-v").err


def test_diagnostics_are_logged_only_under_verbose(run, folder):
    assert run("estimate", *NAMES).err == ""
    assert f"reference {NAMES[0]}" in run("-v", "estimate", *NAMES).err
    assert logging.getLogger("goesreg").handlers == []


def test_a_folder_that_is_named_like_a_file_gets_a_note(run, folder):
    assert "-o names a folder" in run("register", *NAMES, "-o", "out.tif").err
    assert "-o names" not in run("register", *NAMES, "-o", "v1.2").err

"""A small synthetic ground station, for the tests of `batch`."""

import csv
import errno
import os
import time

from goesreg.synthetic import Scene
from tests.files import age, snapshot, write_class

SCENE = Scene((64, 96))
COUNTS = {4: SCENE.counts(4), 2: SCENE.counts(2, 0.4), 6: SCENE.counts(6, -0.3)}
BLANK = COUNTS[6] * 0 + 300  # is refused, and so needs a model


def add_scene(folder, minute, bands=(2, 4, 6), second=18, counts=COUNTS):
    """The files are a minute old: young enough to be waited for, and no longer growing."""
    name = f"goes13.2014.091.{minute // 60:02d}{minute % 60:02d}{second:02d}.BAND_{{:02d}}.nc"
    files = {
        b: write_class(folder / name.format(b), counts[b], b, 1396310400 + 60 * minute)
        for b in bands
    }
    age(*files.values(), seconds=60)
    return files


def rows_of(folder):
    with (folder / "shifts.csv").open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def outputs(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*.nc")}


def all_but_the_last_run(folder):
    return {path: state for path, state in snapshot(folder).items() if path.name != "run.json"}


def wait_for(condition):
    deadline = time.monotonic() + 300  # only bounds a failure, on the busiest machine
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def failing(monkeypatch, suffix, code=errno.ENOSPC):
    """Let no file with this suffix be put in place."""
    replace = os.replace

    def refuse(source, target):
        if str(target).endswith(suffix):
            raise OSError(code, os.strerror(code))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)


class Station:
    """An input folder and its archive."""

    def __init__(self, folder, attempt):
        self.folder, self.incoming, self.out = folder, folder / "in", folder / "out"
        self.attempt = attempt
        self.incoming.mkdir()

    def add(self, *arguments, **options):
        return add_scene(self.incoming, *arguments, **options)

    def batch(self, *flags, code=0):
        result = self.attempt("batch", self.incoming, "-o", self.out, "--json", *flags)
        assert code is None or result.code == code, result.err
        return result

    def status(self):
        return self.attempt("status", self.out, "--json").record

    def shifts(self):
        return {r["input"]: (r["status"], r["source"], r["dx"]) for r in rows_of(self.out)}

    def model(self, dx=0.9):
        """Fit the model anew, and return the flag that falls back on it."""
        table, model = self.folder / "typed.csv", self.folder / "model.json"
        rows = (f"{hour:02}:00,{band},{dx}\n" for band in (2, 6) for hour in range(0, 24, 2))
        table.write_text("time,band,dx\n" + "".join(rows))
        assert self.attempt("model", "fit", table, "-o", model, "--overwrite").code == 0
        return "--fallback-model", model

"""Seeded sequences of arrivals, removals, kills, write failures and reruns."""

import errno
import multiprocessing
import os
import random

import pytest

import goesreg
from goesreg.batch.state import Journal
from goesreg.batch.table import Table
from tests.batch.station import BLANK, COUNTS, rows_of

STEPS = 30
TRUTH = {"2": 0.4, "6": -0.3}


def disturb(patch, rng, kill):
    """Die just before or after some change to the disk, or let the disk fill up at one."""
    left, after = rng.randrange(8), rng.random() < 0.5

    def disturbed(change):
        def call(*arguments, **options):
            nonlocal left
            left -= 1
            if left < 0 and not kill:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if left >= 0 or after:
                change(*arguments, **options)
            if left < 0:
                os._exit(9)

        return call

    for name in ("replace", "rename", "unlink") if kill else ("replace",):
        patch.setattr(os, name, disturbed(getattr(os, name)))


class Week:
    def __init__(self, station, seed):
        self.station, self.rng = station, random.Random(seed)
        self.flags = ("--wait", 0, *station.model())
        self.to_come = [(minute, band) for minute in range(0, 120, 15) for band in (2, 4, 6)]
        self.measured = {}  # each output that has ever held a measured shift
        self.kills = self.faults = 0

    def arrive(self):
        for _ in range(min(3, len(self.to_come))):
            minute, band = self.to_come.pop(self.rng.randrange(min(4, len(self.to_come))))
            self.station.add(minute, [band], counts=COUNTS | ({6: BLANK} if minute == 30 else {}))

    def remove(self):
        if files := sorted(self.station.incoming.iterdir()):
            self.rng.choice(files).unlink()

    def refit(self):
        self.station.model(round(self.rng.uniform(0.7, 0.9), 2))

    def rerun(self):
        self.station.batch(*self.flags)

    def fill_the_disk(self):
        with pytest.MonkeyPatch.context() as patch:
            disturb(patch, self.rng, kill=False)
            result = self.station.batch(*self.flags, code=None)
        assert result.code == ("disk is full" in result.err)
        self.faults += result.code

    def kill(self):
        def doomed(rng):
            disturb(pytest.MonkeyPatch(), rng, kill=True)
            self.station.batch(*self.flags)

        rng = random.Random(self.rng.random())
        process = multiprocessing.get_context("fork").Process(target=doomed, args=(rng,))
        process.start()
        process.join(60)
        assert process.exitcode in (0, 9)
        self.kills += process.exitcode == 9

    def check(self):
        """Every measured output is as it first was, and its shift is on record."""
        out = self.station.out
        for path in set(out.glob("*.nc")) - set(self.measured):
            if "source=measured" in goesreg.read(path).history[-1]:
                self.measured[path] = path.read_bytes()
        table = Table(out)
        Journal(out).merge_into(table)
        for path, content in self.measured.items():
            assert path.read_bytes() == content
            (row,) = table.rows(path.name)
            assert (row.status, row.cells["source"]) == ("written", "measured")
            assert float(row.cells["dx"]) == pytest.approx(TRUTH[row.cells["band"]], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("seed", range(int(os.environ.get("WEEKS", 4))))
def test_nothing_is_lost_and_a_clean_run_completes_the_archive(station, seed):
    week = Week(station, seed)
    week.arrive()
    week.rerun()
    deeds = [week.arrive, week.remove, week.kill, week.fill_the_disk, week.refit, week.rerun]
    for deed in week.rng.choices(deeds, [4, 3, 5, 3, 1, 1], k=STEPS):
        deed()
        week.check()
    week.rerun()
    week.check()
    assert week.measured and week.kills + week.faults
    rows = {row["input"]: row for row in rows_of(station.out)}
    assert {path.name for path in station.out.glob("*.nc")} == {
        name for name, row in rows.items() if row["status"] == "written"
    }
    for target in station.incoming.glob("*BAND_0[26].nc"):
        has_reference = target.with_name(target.name[:-4] + "4.nc").exists()
        assert rows[target.name]["status"] == "written"
        if has_reference and "003018.BAND_06" not in target.name:
            assert rows[target.name]["source"] == "measured"
    assert not [p for p in station.out.rglob("*") if "tmp" in p.name or "receipt" in p.name]
    assert station.batch(*week.flags).records == []

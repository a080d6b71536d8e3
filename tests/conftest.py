import json
import os
from dataclasses import dataclass

import pytest
from click.testing import CliRunner
from hypothesis import settings

from benchmarks.truth import DATA
from goesreg.cli import running
from goesreg.jobs.workers import InProcess
from tests.batch.station import Station

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of real satellite files, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip("needs the real satellite files; set GOESREG_TEST_DATA (see CONTRIBUTING.md)")
    return DATA


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def records(self):
        def refuse(word):
            raise AssertionError(f"{word} is not JSON")

        return [json.loads(line, parse_constant=refuse) for line in self.out.splitlines()]

    @property
    def record(self):
        (only,) = self.records
        return only

    def refused(self, code, *words):
        """Check for the exit code, and one line on stderr that holds the words."""
        assert self.code == code, self.err
        assert len(self.err.splitlines()) == 1, self.err
        for word in words:
            assert str(word) in self.err
        return self


@pytest.fixture(scope="session")
def attempt():
    """Run a command, whatever its exit code; an uncaught exception fails the test."""
    from goesreg.cli.main import cli

    def invoke(*arguments):
        result = CliRunner().invoke(
            cli,
            [os.fspath(a) if isinstance(a, os.PathLike) else str(a) for a in arguments],
            catch_exceptions=False,
        )
        return Run(result.exit_code, result.stdout, result.stderr)

    return invoke


@pytest.fixture(scope="session")
def run(attempt):
    """Run a command that must succeed."""

    def invoke(*arguments):
        result = attempt(*arguments)
        assert result.code == 0, result.err
        return result

    return invoke


@pytest.fixture(scope="session")
def sample(run, tmp_path_factory):
    """The synthetic scene's files, by band."""
    folder = tmp_path_factory.mktemp("sample")
    run("sample", folder)
    return {band: folder / f"band_{band:02d}.tif" for band in (2, 3, 4, 6)}


@pytest.fixture(scope="session")
def goes13(data):
    """A real CLASS scene's files, by band."""
    return {int(path.stem[-2:]): path for path in (data / "goes13-scene").glob("*.nc")}


@pytest.fixture(scope="session")
def goes8(data):
    return data / "area" / "cmx3g8_wv_1998.260_0745_mcidas.ara"


@pytest.fixture
def no_workers(monkeypatch):
    """Let `batch` work in this process, where its workers are not the point."""
    monkeypatch.setattr(running, "runner_from", lambda given: InProcess())


@pytest.fixture
def station(tmp_path, attempt, no_workers):
    return Station(tmp_path, attempt)

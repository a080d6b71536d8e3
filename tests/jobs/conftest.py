import pytest

from goesreg.cli import running
from goesreg.jobs.batch.runners import InProcess
from tests.jobs.station import Station


@pytest.fixture
def no_workers(monkeypatch):
    """Let `batch` work in this process, where its workers are not the point."""
    monkeypatch.setattr(running, "runner_from", lambda given: InProcess())


@pytest.fixture
def station(tmp_path, attempt, no_workers):
    return Station(tmp_path, attempt)

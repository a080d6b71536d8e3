"""The rules of `decide`, without any files."""

from pathlib import Path

import pytest

from goesreg.batch.planning import Action, Batch, Facts, Output, decide
from goesreg.batch.table import Origin, Row, Status
from goesreg.jobs.settings import Settings

BEFORE = Origin("b2.nc", "stamp", 1, "b4.nc", "reference", "{}", "fingerprint")
CHANGED = {"input_stamp": "new"}
PRUNED = {"reference_input": "", "reference_stamp": ""}
NATIVE = {"settings": '{"--format": "native"}'}
WINDOW = {"settings": '{"--window": "0 0 9 9"}'}
KEEP, MEASURE, CORRECT, NO_MODEL = Action


@pytest.mark.parametrize(
    ("status", "now", "output", "correcting", "measuring"),
    [
        (None, {}, "INTACT", CORRECT, MEASURE),
        ("written", {}, "INTACT", KEEP, KEEP),
        ("written", CHANGED, "INTACT", CORRECT, MEASURE),
        ("written", {"reference_stamp": "new"}, "INTACT", NO_MODEL, MEASURE),
        ("written", WINDOW, "INTACT", NO_MODEL, KEEP),
        ("written", {}, "DAMAGED", NO_MODEL, KEEP),
        ("written", PRUNED, "MISSING", KEEP, KEEP),
        ("measured", {}, "INTACT", NO_MODEL, KEEP),
        ("measured", WINDOW, "INTACT", NO_MODEL, MEASURE),
        ("measured", PRUNED, "INTACT", KEEP, KEEP),
        ("refused", {}, "INTACT", KEEP, KEEP),
        ("refused", NATIVE, "INTACT", CORRECT, KEEP),
        ("refused", WINDOW | PRUNED, "INTACT", KEEP, KEEP),
        ("failed", CHANGED, "INTACT", CORRECT, MEASURE),
    ],
)
def test_the_action_with_and_without_measure_only(status, now, output, correcting, measuring):
    cells = {"source": "measured", "time": "", "reason": ""}
    rows = [Row(BEFORE, Status(status), None, cells)] if status else []
    facts = Facts(BEFORE._replace(**now), Output[output])
    for measure_only, action in ((False, correcting), (True, measuring)):
        batch = Batch(Path("in"), Path("out"), Settings(), 0, measure_only=measure_only)
        decision = decide(facts, rows, batch)
        assert decision.action == action and (decision.reason or action == KEEP)

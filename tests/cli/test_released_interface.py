"""Everything that a script written against a release may rely on.

released_interface.json holds what `interface`, `printed_keys` and `exit_codes` below gave for
release 1.0.0, and the keywords that its `register` took. Names may be added to the product; none in
that file may change or go.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import goesreg
from tests.cli.test_contract import commands

STORED = Path(__file__).with_name("released_interface.json")


def flags_of(command):
    found = {}
    for position, parameter in enumerate(command.params):
        described = parameter.to_info_dict()
        default = described["default"]
        is_option = described["param_type_name"] == "option"
        for name in parameter.opts if is_option else [f"argument {position}"]:
            found[name] = {
                "values": 0
                if described.get("is_flag") or described.get("count")
                else parameter.nargs,
                "required": parameter.required,
                "multiple": parameter.multiple,
                "default": default if isinstance(default, int | float | str) and default else None,
                "choices": list(described["type"].get("choices", ())),
            }
    return found


def signature_of(thing):
    return [
        [name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(thing).parameters.items()
    ]


def members_of(kind):
    fields = [field.name for field in dataclasses.fields(kind)]
    return sorted({name for name in (*fields, *vars(kind)) if not name.startswith("_")})


def interface():
    things = {name: getattr(goesreg, name) for name in goesreg.__all__}
    kinds = {name: thing for name, thing in things.items() if dataclasses.is_dataclass(thing)}
    functions = {name: thing for name, thing in things.items() if inspect.isfunction(thing)}
    return {
        "flags": {" ".join(path): flags_of(command) for path, command in commands()},
        "names": sorted(things),
        "signatures": {name: signature_of(thing) for name, thing in (functions | kinds).items()},
        "members": {name: members_of(kind) for name, kind in kinds.items()},
    }


def printed_keys(run, folder):
    """Run each command once, and return the keys of its JSON."""
    lines = {
        "sample": "@/in --size 96x128",
        "info": "@/in/band_02.tif",
        "estimate": "@/in",
        "shift": "@/in/band_02.tif --dx 0.5 -o @/shifted.tif",
        "register": "@/in -o @/registered",
        "batch": "@/in -o @/archive --jobs 1",
        "batch --dry-run": "@/in -o @/planned --jobs 1",
        "status": "@/archive",
        "survey": "@/in -o @/survey.csv --jobs 1",
        "model fit": "@/archive/shifts.csv -o @/model.json",
        "model predict": "@/model.json --band 2 --time 2014-04-01T12:00",
        "report": "@/archive/shifts.csv -o @/day.html",
        "transform": "@/in/band_02.tif --zoom 2 -o @/zoomed.tif",
        "fill": "@/in/band_02.tif -o @/filled.tif",
    }
    keys = {}
    for command, line in lines.items():
        words = [word.replace("@", str(folder)) for word in line.split()]
        keys[command] = list(run(*command.split(), *words, "--json").records[0])
    return keys


def exit_codes(attempt, sample, folder):
    """Return the exit code for one run of each kind."""
    pair = "estimate", sample[4], sample[2]
    attempt("batch", sample[4].parent, "-o", folder / "archive", "--jobs", 1)
    runs = {
        "done": pair,
        "missing file": ("estimate", sample[4], "no such file"),
        "output exists": ("shift", sample[2], "-o", sample[3]),
        "output is an input": ("shift", sample[2], "-o", sample[2], "--overwrite"),
        "no archive": ("status", folder / "none"),
        "sound archive": ("status", folder / "archive"),
        "wrong value": (*pair, "--method", "guess"),
        "wrong command": ("frobnicate",),
        "no target": ("estimate", sample[4]),
        "unknown reference": ("estimate", sample[4].parent, "--reference", 9),
        "doubtful": (*pair, "--max-shift", 0.5),
        "highest wins": (*pair, "no such file", "--max-shift", 0.5),
    }
    return {kind: attempt(*words).code for kind, words in runs.items()}


@pytest.fixture(scope="module")
def released():
    return json.loads(STORED.read_text())


def test_every_command_keeps_its_flags(released):
    now = interface()["flags"]
    for command, flags in released["flags"].items():
        for name, then in flags.items():
            flag = now[command][name]
            assert (flag["values"], flag["default"]) == (then["values"], then["default"]), name
            assert flag["required"] <= then["required"] and flag["multiple"] >= then["multiple"]
            assert set(then["choices"]) <= set(flag["choices"]), name
        assert not any(flag["required"] for n, flag in now[command].items() if n not in flags)


def test_every_public_name_keeps_its_signature(released):
    now = interface()
    assert set(released["names"]) <= set(now["names"])
    for name, members in released["members"].items():
        assert set(members) <= set(now["members"][name]), name
    for name, then in released["signatures"].items():
        parameters = now["signatures"][name]
        positional = [p for p in then if p[1] != "KEYWORD_ONLY"]
        assert [p[:2] for p in parameters[: len(positional)]] == [p[:2] for p in positional], name
        added = [p for p in parameters if p[0] not in [old[0] for old in then]]
        assert all(default is not None for _, _, default in added), name
        if name not in released["members"]:
            assert all(p in parameters for p in then), name


def test_every_command_keeps_its_json_keys(released, run, tmp_path):
    now = printed_keys(run, tmp_path)
    for command, keys in released["keys"].items():
        assert set(keys) <= set(now[command]), command


def test_register_keeps_its_keywords(released):
    """None stands for a keyword's default, and an unknown keyword is a TypeError."""
    with pytest.raises(goesreg.GoesregError, match="window channel"):
        goesreg.register({}, **dict.fromkeys(released["keywords"]))
    with pytest.raises(TypeError, match="largest_shift"):
        goesreg.register({}, largest_shift=None)


def test_the_exit_codes_keep_their_meanings(released, attempt, sample, tmp_path):
    assert exit_codes(attempt, sample, tmp_path) == released["exit_codes"]

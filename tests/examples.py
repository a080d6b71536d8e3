"""Run the fenced blocks of a page of the manual, and compare what they print with what it shows.

A page's blocks run in order, in one empty folder, with one Python namespace.

    sh        commands, which must succeed
    console   `$ ` commands, each with its output; one that fails is followed by `$ echo $?`
    python    code
    pycon     `>>> ` statements, each with its output

Words after the language change that:

    real       runs apart from the other blocks, with the folders of REAL_FOLDERS at hand
    unrun      is only parsed, as is every block of another language
    file=NAME  is saved under that name

In a shown output, `…` stands for any text on its line.
"""

import ast
import configparser
import contextlib
import glob
import io
import json
import math
import re
import shlex
import subprocess
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import click
import yaml
from click.testing import CliRunner
from rasterio.rio.main import main_group as rio

from goesreg import GoesregWarning
from goesreg.cli.main import cli

ROOT = Path(__file__).parents[1]
REAL_FOLDERS = {
    "night": "goes17-abi-night",
    "hawaii": "goes15-hawaii-day",
    "hrit": "seviri-hrit",
    "received/pass": "meteor-lrpt/2026-04-26_14-55_meteor_m2-x_lrpt_137.9 MHz",
}
FENCE = re.compile(r"^```(.*)\n((?:.*\n)*?)```$", re.MULTILINE)
STEPS = {
    "console": re.compile(r"^(\$ (?:.*\\\n)*.*\n)((?:(?!\$ ).*\n)*)", re.MULTILINE),
    "pycon": re.compile(r"^(>>> .*\n(?:\.\.\..*\n)*)((?:(?!>>> ).*\n)*)", re.MULTILINE),
}
FIGURE = r"(?<![\w.:/-])[+-]?\d+(?:\.\d+)?(?![\w:/-]|\.\w)"
EXIT_CODE = "echo $?"


@dataclass(frozen=True)
class Block:
    language: str
    marks: tuple[str, ...]
    text: str
    span: tuple[int, int]  # of the text, in its page

    @property
    def runs(self):
        return self.language in ("sh", "python", *STEPS) and "unrun" not in self.marks

    @property
    def saved_as(self):
        return next((mark[5:] for mark in self.marks if mark.startswith("file=")), None)


def blocks_in(page):
    for found in FENCE.finditer(page):
        language, *marks = found[1].split() or [""]
        yield Block(language, tuple(marks), found[2], found.span(2))


def command_lines(text):
    lines = (line.strip() for line in text.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def agree(shown, printed):
    """Words must be the same; a figure may be off by two in its last place, or by 0.2 %."""
    parts = re.split(f"({FIGURE})", _spaced(shown))
    words = (re.escape(part).replace("…", ".*") for part in parts[::2])
    found = re.fullmatch(f"({FIGURE})".join(words), _spaced(printed))
    return bool(found) and all(map(_close, parts[1::2], found.groups()))


def _with_ellipses(printed, shown):
    """Keep the shown lines that hide something, such as the time of the run, if they agree."""
    hiding = [line for line in shown.splitlines(keepends=True) if "…" in line]
    lines = printed.splitlines(keepends=True)
    return "".join(next((old for old in hiding if agree(old, new)), new) for new in lines)


def _spaced(text):
    return "\n".join(" ".join(line.split()) for line in text.strip().splitlines())


def _close(shown, printed):
    places = min(len(shown.partition(".")[2]), 3)
    slack = 2.5 * 10**-places if places else 0
    return math.isclose(float(shown), float(printed), rel_tol=0.002, abs_tol=slack)


@dataclass
class Reader:
    """Types a page's examples into the current folder."""

    names: dict = field(default_factory=dict)
    code: int = 0

    def follow(self, block):
        """Run a block, and return its text with each wrong output replaced by the real one."""
        if block.saved_as:
            Path(block.saved_as).parent.mkdir(parents=True, exist_ok=True)
            Path(block.saved_as).write_text(block.text, "utf-8")
        elif block.language == "python":
            exec(block.text, self.names)
        elif block.language == "sh":
            for line in command_lines(block.text):
                printed = self._command(line)
                assert self.code == 0, f"{line}\n{printed}"
        else:
            assert STEPS[block.language].match(block.text), f"no prompt opens\n{block.text}"
            return STEPS[block.language].sub(self._step, block.text)
        return block.text

    def _step(self, step):
        typed, shown = step.groups()
        if typed.startswith("$"):
            (line,) = command_lines(typed[2:])
            printed = self._command(line)
            told = step.string.startswith(f"$ {EXIT_CODE}", step.end())
            assert told or self.code == 0, f"{line}\n{printed}"
        else:
            printed = self._statement(re.sub(r"(?m)^(>>>|\.\.\.) ?", "", typed))
        return typed + (shown if agree(shown, printed) else _with_ellipses(printed, shown))

    def _statement(self, source):
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always", GoesregWarning)
            exec(compile(source, "<manual>", "single"), self.names)
        ours = (each.message for each in caught if each.category is GoesregWarning)
        return "".join(f"GoesregWarning: {message}\n" for message in ours) + printed.getvalue()

    def _command(self, line):
        """goesreg and rio run in this process, which spares their start; the rest is bash's."""
        if line == EXIT_CODE:
            printed, self.code = f"{self.code}\n", 0
            return printed
        first, _, rest = line.partition(" | ")
        program, *words = shlex.split(first, comments=True)
        if program not in ("goesreg", "rio"):
            return self._bash(line)
        words = [name for word in words for name in sorted(glob.glob(word)) or [word]]
        command = cli if program == "goesreg" else rio
        done = CliRunner().invoke(command, words, catch_exceptions=False, prog_name=program)
        self.code = done.exit_code
        return (
            done.stderr + self._bash(rest, done.stdout) if rest and not self.code else done.output
        )

    def _bash(self, line, given=""):
        done = subprocess.run(
            ["bash", "-c", f"export LC_ALL=C; exec 2>&1; {line}"],
            input=given,
            capture_output=True,
            encoding="utf-8",
        )
        self.code = done.returncode
        return done.stdout


def parse(block):
    """Check a block that cannot be run: its syntax, goesreg command lines and make targets."""
    parsers = {
        "python": ast.parse,
        "json": json.loads,
        "yaml": yaml.compose,
        "ini": configparser.ConfigParser(strict=False, interpolation=None).read_string,
        "sh": lambda text: subprocess.run(["bash", "-n", "-c", text], check=True),
    }
    assert block.language in (*parsers, "text", "csv"), f"an unchecked kind of block\n{block.text}"
    parsers.get(block.language, str)(block.text)
    if block.language in ("sh", "ini", "text"):
        for line in command_lines(block.text):
            for words in re.findall(r"(?:^|[\s=]|bin/)goesreg +([^|;&>\s].*)", line):
                parse_arguments(_up_to_an_operator(words))
            for target in re.findall(r"\bmake ([a-z-]+)", line):
                subprocess.run(["make", "-n", "-C", ROOT, target], check=True, capture_output=True)


def _up_to_an_operator(text):
    words = shlex.split(text, comments=True)
    ends = [n for n, word in enumerate(words) if re.match(r"\d?[|;&>]", word)]
    return words[: min(ends, default=None)]


def parse_arguments(words):
    """Let click read a command line, and run nothing."""
    command, context = cli, click.Context(cli)
    while isinstance(command, click.Group):
        name, command, words = command.resolve_command(context, words)
    command.make_context(name, words, parent=context)

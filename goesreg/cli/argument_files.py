"""`@FILE`: take arguments from a text file, one on each line."""

import os
import shlex
import sys
from pathlib import Path

import click

from goesreg.errors import FileError, UsageError

_USED = "goesreg.argument_files"  # the key in the context's `meta`


def expand_argument_files(context: click.Context, words: list[str]) -> list[str]:
    """Replace each `@FILE` by its lines, unless it is an option's value or a file's own name."""
    command, values_left, expanded = context.command, 0, []
    for word in words:
        new = [word]
        if len(word) > 1 and word.startswith("@") and not values_left and not os.path.lexists(word):
            new = _read_arguments(Path(word[1:]))
            context.meta.setdefault(_USED, []).append(Path(word[1:]))
        for each in new:
            if values_left:
                values_left -= 1
            elif each.startswith("-"):
                values_left = _value_count(command, each)
            elif isinstance(command, click.Group):
                command = command.commands.get(each, command)
        expanded += new
    return expanded


def refuse_argument_file(context: click.Context, output: Path) -> None:
    """Refuse an output that would replace one of the run's argument files."""
    if used := context.meta.get(_USED):
        from goesreg.io.disk.atomic import refuse_inputs

        refuse_inputs(output, used)


def split_words(text: str) -> list[str]:
    """Split as a shell would. On Windows, backslashes are kept and only double quotes group."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def _value_count(command: click.Command, flag: str) -> int:
    options = (p for p in command.params if isinstance(p, click.Option) and flag in p.opts)
    return next((0 if p.is_flag or p.count else p.nargs for p in options), 0)


def _read_arguments(path: Path) -> list[str]:
    from goesreg.io.tables.text import read_text

    text = read_text(path)
    if "\0" in text:
        raise FileError(path, "is not a text file; @FILE takes one argument on each line")
    lines = text.replace("\r", "\n").split("\n")
    try:
        words = [word for line in lines for word in _words_in(line)]
    except ValueError as error:
        raise UsageError(path, f"has a line that cannot be split ({error}); correct it") from None
    if not words:
        raise UsageError(path, "holds no arguments; write one on each line")
    return words


def _words_in(line: str) -> list[str]:
    """A line is one name, spaces included, or an option with its values, or a comment."""
    text = line.strip()
    if text and (name := next(filter(os.path.lexists, (line, text)), None)):
        return [name]
    if not text or text.startswith("#"):
        return []
    if text.startswith("-"):
        return split_words(text)
    is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "\"'"
    return [text[1:-1] if is_quoted else text]

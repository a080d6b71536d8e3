"""`--help` in sections. A click extension for this would slow every start by more than half."""

import click

from goesreg.cli.tables import WIDTH

# An option that is named nowhere here is its command's own, and comes first with the common ones.
COMMON = "Common options"
SECTIONS = {
    COMMON: "--reference --variable --reader --solar --values --format --overwrite --report",
    "Running unattended": (
        "--watch --interval --wait --since --retry-failed --pin --log --exec --timeout --scheduler"
    ),
    "Measuring": "--mask --window --max-shift --method --field --tie-points",
    "Using a model": "--model --fallback-model --reach",
    "Correcting": (
        "--resampling --axis --hot-spots --edges --fill --max-gap --match-grid --no-resample "
        "--min-roundtrip --force"
    ),
    "Describing an input": "--satellite --band --time --pattern --nodata --count-scale",
    "Writing": "--copy-reference --range --co",
    "Limits": "--threads --max-pixels",
    "Printing": "--json --verbose --quiet --version --help",
}
_FLAGS = [(flag, title) for title, flags in SECTIONS.items() for flag in flags.split()]
_PLACES = {flag: (rank, title) for rank, (flag, title) in enumerate(_FLAGS)}
_SHORT_LIST = 8  # so few options read better as one list


class SectionedHelp(click.Context):
    """Lists commands in the order in which they were added, and options by their use."""

    def get_help(self) -> str:
        page = self.make_formatter()
        self.command.format_usage(self, page)
        self.command.format_help_text(self, page)
        for title, rows in {"Commands": self._commands(), **self._options()}.items():
            if rows:
                with page.section(title):
                    page.write_dl(rows, col_max=24)
        return page.getvalue().rstrip("\n")

    def _commands(self) -> list[tuple[str, str]]:
        commands = self.command.commands if isinstance(self.command, click.Group) else {}
        return [(name, command.get_short_help_str(WIDTH)) for name, command in commands.items()]

    def _options(self) -> dict[str, list[tuple[str, str]]]:
        options = [p for p in self.command.get_params(self) if isinstance(p, click.Option)]
        short = len(options) <= _SHORT_LIST
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in options if short else sorted(options, key=_place):
            if row := option.get_help_record(self):
                sections.setdefault("Options" if short else _place(option)[1], []).append(row)
        return sections


def _place(option: click.Option) -> tuple[int, str]:
    return next((_PLACES[flag] for flag in option.opts if flag in _PLACES), (-1, COMMON))


def use_sections(command: click.Command) -> None:
    """Give a command, and those under it, this help."""
    command.context_class = SectionedHelp
    if isinstance(command, click.Group):
        for inner in command.commands.values():
            use_sections(inner)

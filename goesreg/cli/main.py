"""The command group, and the one place where errors become a line and an exit code."""

import sys
from typing import Any

import click

from goesreg.cli import batch, images, model, register, report, status, survey
from goesreg.cli.argument_files import expand_argument_files
from goesreg.cli.help import use_sections
from goesreg.cli.options import VERBOSITY, using
from goesreg.cli.printing import Verbosity, print_error
from goesreg.cli.tables import WIDTH
from goesreg.errors import FILE_PROBLEM, GoesregError, internal_error
from goesreg.version import __version__

INTERRUPTED = 130


class Program(click.Group):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        expanded = args if ctx.resilient_parsing else expand_argument_files(ctx, args)
        return super().parse_args(ctx, expanded)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        verbosity = Verbosity()
        try:
            kwargs.update(standalone_mode=False, obj=verbosity)
            code = super().main(*args, **kwargs)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            code = error.exit_code
        except click.ClickException as error:
            context = getattr(error, "ctx", None)
            hint = f" (see {context.command_path} --help)" if context else ""
            print_error(error.format_message() + hint)
            code = error.exit_code
        except click.Abort:
            code = INTERRUPTED
        except MemoryError:
            print_error("failed: out of memory")
            code = FILE_PROBLEM
        except Exception as error:
            problem = error if isinstance(error, GoesregError) else internal_error("failed", error)
            print_error(problem, verbosity.verbose)
            code = problem.exit_code
        sys.exit(code or 0)


@click.group(
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": WIDTH},
)
@using(VERBOSITY)
@click.version_option(__version__, message="goesreg %(version)s")
def cli() -> None:
    """Co-register the channels of a weather-satellite image.

    A feature at column c of the reference lies at column c + dx of the target.

    Exit codes: 0 done, 1 a problem with a file, 2 wrong arguments, 3 a doubtful result, 4 a
    stated limit is exceeded. An argument @FILE stands for the lines of that file.

    \b
    Example:
      goesreg sample scene
      goesreg register scene -o out
    """


# In the order of the help: one scene, many scenes, then the single steps.
for command in (
    *(register.register, register.estimate, images.info, images.sample),
    *(batch.batch, status.status, survey.survey, model.model, report.report),
    *(register.shift, images.transform, images.fill),
):
    cli.add_command(command)
use_sections(cli)

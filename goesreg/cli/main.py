"""The command group, and the one place where errors become a line and an exit code."""

import sys
from typing import Any

import click

from goesreg.cli import (
    batch,
    estimate,
    info,
    model,
    register,
    report,
    sample,
    shift,
    status,
    survey,
    transform,
)
from goesreg.cli.help import use_sections
from goesreg.cli.options import VOLUME, using
from goesreg.cli.printing import Volume, complain
from goesreg.cli.tables import WIDTH
from goesreg.errors import FILE_PROBLEM, GoesregError
from goesreg.version import __version__

INTERRUPTED = 130


class Program(click.Group):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        volume = Volume()
        try:
            kwargs.update(standalone_mode=False, obj=volume)
            code = super().main(*args, **kwargs)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
            code = error.exit_code
        except click.ClickException as error:
            context = getattr(error, "ctx", None)
            complain(
                error.format_message()
                + (f" (see {context.command_path} --help)" if context else "")
            )
            code = error.exit_code
        except GoesregError as error:
            complain(error)
            code = error.exit_code
        except click.Abort:
            code = INTERRUPTED
        except Exception as error:
            if volume.verbose:
                raise
            cause = (
                "out of memory" if isinstance(error, MemoryError) else f"{error!r}; -v shows where"
            )
            complain(f"failed: {cause}")
            code = FILE_PROBLEM
        sys.exit(code or 0)


@click.group(
    cls=Program,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": WIDTH},
)
@using(VOLUME)
@click.version_option(__version__, message="goesreg %(version)s")
def cli() -> None:
    """Line up the infrared channels of a weather-satellite image.

    A feature at column c of the reference lies at column c + dx of the target.

    Exit codes: 0 done, 1 a problem with a file, 2 wrong arguments, 3 a doubtful result.

    \b
    Example:
      goesreg sample scene
      goesreg register scene -o out
    """


# In the order of the help: one scene, many scenes, then the single steps.
for command in (
    *(register.register, estimate.estimate, info.info, sample.sample),
    *(batch.batch, status.status, survey.survey, model.model, report.report),
    *(shift.shift, transform.transform, transform.fill),
):
    cli.add_command(command)
use_sections(cli)

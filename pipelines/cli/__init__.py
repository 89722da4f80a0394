"""The command line. This module lists the commands, and ``run`` has those that make echoes.

Each command is a thin layer over a public function. Commands import their work only when they are
called, so that ``--help`` and ``design`` start quickly.
"""

import sys
import warnings
from functools import partial
from typing import Annotated

import typer

from pipelines.cli import compare, design, images, missions, run, winds
from pipelines.cli.options import PlainCommand, spell_out_what_cannot_be_printed
from pipelines.engine.clients import exit_if_reimported
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.version import VERSION

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"scatsim {VERSION}")
        raise typer.Exit


@app.callback()
def _scatsim(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Simulate and process the raw echoes of a conically scanning scatterometer."""


_command = partial(app.command, cls=PlainCommand)
_command()(run.simulate)
_command()(run.synthesize)
_command()(run.process)
_command()(winds.winds)
_command()(winds.currents)
_command()(images.reconstruct)
_command()(run.batch)
_command()(compare.compare)
_command()(compare.export)
_command()(compare.side_by_side)
_command()(missions.passes)
_command()(missions.coverage)
_command()(missions.assess)
_command("list")(run.list_built_ins)
_command()(design.design)
_command()(design.ptrf)
_command()(design.template)


def main() -> None:
    """Run a command. Bad input exits 2 with its message and no traceback."""
    exit_if_reimported()
    spell_out_what_cannot_be_printed()
    plain = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest: (  # type: ignore[assignment]
        f"warning: {message}\n" if category is ScatsimWarning else plain(message, category, *rest)
    )
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

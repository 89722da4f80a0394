"""The command line. Its modules import their work lazily, so that --help and design start fast."""

import sys
import warnings

import typer

from pipelines.cli import batch, compare, design, run
from scatsim.exceptions import InputError, ScatsimWarning

app = typer.Typer(
    help="Simulate and process the raw echoes of a conically scanning scatterometer.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


app.command()(run.simulate)
app.command()(run.synthesize)
app.command()(run.process)
app.command()(batch.batch)
app.command()(compare.compare)
app.command()(compare.export)
app.command()(compare.side_by_side)
app.command("list")(run.list_built_ins)
app.command()(design.design)
app.command()(design.ptrf)
app.command()(design.template)


def main() -> None:
    """Run a command. Bad input exits 2 with its message and no traceback."""
    plain = warnings.formatwarning
    warnings.formatwarning = lambda message, category, *rest: (  # type: ignore[assignment]
        f"warning: {message}\n" if category is ScatsimWarning else plain(message, category, *rest)
    )
    try:
        app()
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

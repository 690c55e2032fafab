"""The entry point: finds the sub-command, and turns errors into messages and exit codes."""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module

import typer

from studio import __version__
from studio.cli.common import on_the_command_line, say, with_overwrite
from studio.errors import StudioError

# Each is a module of this package with a function `command`, which imports heavy libraries itself. Its help
# ends with the example; run in this order, they all work.
COMMANDS = {
    "analyze": "examples/data/solar_cell.csv --plot sheet.png",
    "models": "diode",
    "read": "examples/data/diode.csv --meta T=27degC --out tidy.csv",
    "eval": "diode V=0.2:1:81 Is=20f n=1.1 Rs=5,50 --log --plot curves.png",
    "fit": 'diode examples/data/diode.csv --where "V > 0.3" --out fit.json',
    "derive": "examples/data/mosfet_transfer.csv --out gm.csv",
    "spectrum": "examples/data/pin_spectrum.csv --mains 50 --out clean.csv",
    "extract": "cheung examples/data/diode.csv --plot cheung.png",
    "run": "examples/recipes/diode.toml",
    "batch": "examples/recipes/wafer.toml examples/data/wafer --out wafer.xlsx",
    "measure": "examples/plans/diode.toml --simulate --out run.csv",
    "export": "fit.json --to spice --out diode.lib",
    "report": "fit.json --out report.html",
    "app": "--port 8600",
    "examples": "tryout",
}
# Python's own 700 spends a tenth of a command on looking through the objects of JAX and sympy.
_OBJECTS_PER_COLLECTION = 100_000


def _version(asked: bool) -> None:
    if asked:
        print(f"device-studio {__version__}")
        raise typer.Exit


def _about(
    version: bool = typer.Option(False, "--version", callback=_version, help="Print the version."),
) -> None:
    """Turn semiconductor measurements into model parameters.

    Exit codes: 0 done; 1 did not converge, or a measurement was cut short; 2 bad input.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_about)
    for name in arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS:
        epilog = f"\b\nExample:\n  studio {name} {COMMANDS[name]}"  # The \b keeps it from being wrapped.
        app.command(name, epilog=epilog)(with_overwrite(import_module(f"studio.cli.{name}").command))
    try:
        app(list(arguments), prog_name="studio")
    except StudioError as error:
        say(f"Error: {error.worded(on_the_command_line)}", error=True)
        return 2
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 0
    return 0


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # For what `say` does not print, such as help.
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    code = run(sys.argv[1:])
    gc.freeze()  # Collecting JAX's objects on the way out takes longer than a fit.
    sys.exit(code)

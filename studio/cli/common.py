"""Options and printing that sub-commands share."""

import functools
import inspect
import math
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from studio.errors import Remedy, StudioError
from studio.files import check_replaceable, overwriting, to_json
from studio.findings import Finding
from studio.units import spelled_for

JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
FixOption = Annotated[
    list[str] | None,
    typer.Option(
        "--fix", metavar="NAME=VALUE", help="Hold a parameter, or give an input that the data lack."
    ),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME=COLUMN", help="Say which column holds a quantity."),
]
WhereOption = Annotated[
    str | None, typer.Option("--where", help='Use only these points: "V > 0.3 and I < 1e-3".')
]
PlotOption = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw to .png, .svg, .pdf or .html.")
]

_PIPED_WIDTH = 200  # characters, so that a table sent to a file is seldom folded

# The flags that are not simply their keyword with two dashes.
_FLAGS = {
    "fixed": "--fix",
    "columns": "--column",
    "units": "--unit",
    "roles": "--role",
    "ties": "--tie",
    "metadata": "--meta",
}


def on_the_command_line(remedy: Remedy) -> str:
    """Such as: Give it with --fix T=..."""
    flag = _FLAGS.get(remedy.option, "--" + remedy.option.replace("_", "-"))
    if remedy.value == "false":
        return f"{remedy.advice} with --no-{flag[2:]}."
    if remedy.value == "true":
        return f"{remedy.advice} with {flag}."
    argument = f"{remedy.name}={remedy.value or '...'}" if remedy.name else remedy.value or "..."
    if re.search(r"[\s()<>^*|&]", argument):
        argument = f'"{argument}"'
    return f"{remedy.advice} with {flag} {argument}".removesuffix(".") + "."


def option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False)


def pairs(items: Iterable[str] | None, flag: str) -> dict[str, str]:
    """Repeated NAME=VALUE options as a dict."""
    found: dict[str, str] = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise StudioError(f"{flag} takes NAME=VALUE, not '{item}'.")
        if found.setdefault(name, value) != value:
            raise StudioError(f"{flag} gives {name} twice, as {found[name]} and as {value}.")
    return found


def keep_inputs(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, to write over an input, another output, or a file that is not ours to replace."""
    named = [path for path in outputs if path]
    places = Counter(os.path.realpath(path) for path in named)
    if twice := [path for path in named if places[os.path.realpath(path)] > 1]:
        raise StudioError(f"Two outputs would go to {twice[0]}. Give each its own name.")
    existing = [path for path in named if os.path.exists(path)]  # noqa: PTH110
    for source in filter(None, inputs):
        if os.path.exists(source) and any(source.samefile(path) for path in existing):  # noqa: PTH110
            raise StudioError(f"That would overwrite {source}, which is an input. Choose another name.")
    for path in existing:
        check_replaceable(path)


def with_overwrite(command: Callable[..., None]) -> Callable[..., None]:
    """Give --overwrite to a command that has --out or --plot, for every file that it writes."""
    parameters = dict(inspect.signature(command, eval_str=True).parameters)
    if not parameters.keys() & {"out", "plot"}:
        return command
    own_flag = "overwrite" in parameters
    flag = Annotated[
        bool, typer.Option("--overwrite", help="Replace even a file that is not an earlier output.")
    ]
    added = inspect.Parameter("overwrite", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=flag)
    parameters.setdefault("overwrite", added)

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        with overwriting(arguments["overwrite"] if own_flag else arguments.pop("overwrite")):
            command(**arguments)

    wrapper.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return wrapper


def _printable(text: object) -> str:
    """Text from a file must not steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", spelled_for(str(text), sys.stdout))


def say(text: str = "", *, error: bool = False) -> None:
    print(_printable(text), file=sys.stderr if error else sys.stdout)


@contextmanager
def with_verdict(finding: Finding) -> Iterator[None]:
    """Print the title and the verdict, then what the block prints, and then the other remarks."""
    verdict, others = finding.verdict_lines(on_the_command_line)
    say(finding.title)
    say(verdict)
    yield
    for line in others:
        say(line)


def print_json(value: Any) -> None:
    print(to_json(value, indent=2))


def short(value: object) -> str:
    """A table's cell: a number to four digits, and nothing for what is absent."""
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4g}"
    return "" if value is None else str(value)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A table for people. Cells are plain text, and are folded rather than cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(Text(_printable(title)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH, highlight=False).print(table)

"""The options for reading a file, which every command that takes data shares.

Decorate a command with `with_reading_options` and give it a keyword-only parameter
`reading: dict[str, Any]`. It gains the flags below, and receives them as arguments for `studio.read`.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.common import keep_inputs, option, pairs
from studio.files import expand

if TYPE_CHECKING:
    from studio.data.dataset import Dataset


def read_files(
    files: Iterable[Path], reading: dict[str, Any], outputs: Iterable[Path | None]
) -> list["Dataset"]:
    """Each file, or each that a wildcard matches. None of them may be among the command's `outputs`."""
    from studio.data.reading.api import read

    paths = [path for file in files for path in expand(file)]
    keep_inputs(outputs, paths)
    return [read(path, **reading) for path in paths]


def reading_options(
    unit: Annotated[
        list[str] | None, option("--unit", "COLUMN=UNIT", "The unit a column is written in.")
    ] = None,
    role: Annotated[
        list[str] | None,
        option("--role", "COLUMN=ROLE", "A column's terminal: gate, anode, 'drain current', none."),
    ] = None,
    polarity: Annotated[str | None, option("--polarity", "n|p", "Override the polarity found.")] = None,
    pattern: Annotated[
        str | None,
        option("--pattern", "TEXT", "Take values from the file's name: auto, or 'w{W}_l{L}_*T{T}K'."),
    ] = None,
    meta: Annotated[
        list[str] | None, option("--meta", "NAME=VALUE", "What the file lacks: T=27degC, W=10um, Vd=0.05.")
    ] = None,
    names: Annotated[
        str | None, option("--names", "A,B,...", "Names for a table's columns, from the left.")
    ] = None,
    decimal: Annotated[str | None, option("--decimal", ".|,", "The decimal mark.")] = None,
    separator: Annotated[
        str | None, option("--separator", "CHAR", "Between cells; also 'tab' or 'space'.")
    ] = None,
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The text's encoding, such as cp1250.")
    ] = None,
    sheet: Annotated[
        list[str] | None, option("--sheet", "NAME", "Read only this sheet of a workbook.")
    ] = None,
    compliance: Annotated[
        str | None, option("--compliance", "AMPS|none", "The current limit, or none to look for none.")
    ] = None,
    wide: Annotated[
        bool | None,
        typer.Option("--wide/--no-wide", help="Whether columns are curves side by side.", show_default=False),
    ] = None,
) -> dict[str, Any]:
    """The keyword arguments for `studio.read` that these flags give."""
    options = {
        "units": pairs(unit, "--unit") or None,
        "roles": pairs(role, "--role") or None,
        "polarity": polarity,
        "pattern": pattern,
        "metadata": pairs(meta, "--meta") or None,
        "names": [name.strip() for name in names.split(",")] if names else None,
        "decimal": decimal,
        "separator": separator,
        "encoding": encoding,
        "sheet": sheet or None,
        "compliance": compliance,
        "wide": wide,
    }
    return {name: value for name, value in options.items() if value is not None}


def with_reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's parameter `reading` by the flags that it does not define itself."""
    own = [p for p in inspect.signature(command, eval_str=True).parameters.values() if p.name != "reading"]
    flags = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in inspect.signature(reading_options).parameters.values()
        if parameter.name not in {other.name for other in own}
    ]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = reading_options(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, reading=reading)

    wrapper.__signature__ = inspect.Signature([*own, *flags])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *flags]}
    return wrapper

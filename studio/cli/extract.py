"""`studio extract`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.common import (
    ColumnOption,
    FixOption,
    JsonOption,
    PlotOption,
    WhereOption,
    on_the_command_line,
    option,
    pairs,
    print_json,
    print_table,
    say,
    short,
)
from studio.cli.reading import read_files, with_reading_options
from studio.errors import StudioError
from studio.extraction.registry import find_method, methods
from studio.units import engineering

if TYPE_CHECKING:
    from studio.extraction.result import Extraction


@with_reading_options
def command(
    method: Annotated[str | None, typer.Argument(help="A method, or all. Leave out to list them.")] = None,
    files: Annotated[
        list[Path] | None, typer.Argument(help="The data; several files form one series.")
    ] = None,
    fix: FixOption = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    window: Annotated[
        str | None,
        typer.Option(metavar="LOW:HIGH", help="The stretch of the sweep to use, in place of that found."),
    ] = None,
    polarity: Annotated[str | None, option("--polarity", "n|p", "In place of what the data show.")] = None,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Use points at compliance, and others that were flagged.")
    ] = False,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the result, with its data, as JSON.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Extract parameters by a classical method, or by all that apply beside the full fit."""
    if method is None:
        rows = [(each.name, each.device, each.description) for each in methods().values()]
        if as_json:
            print_json([dict(zip(("name", "device", "description"), row, strict=True)) for row in rows])
        else:
            print_table(("Method", "Device", "Gives"), rows)
        return
    name = find_method(method).name
    if not files:
        raise StudioError(f"Name the data too: studio extract {name} FILE.")

    from studio.extraction.api import extract
    from studio.plotting.save import figure_kind, save_figure

    if plot:
        figure_kind(plot)
    datasets = read_files(files, reading, [out, plot])
    result = extract(
        name,
        datasets if len(datasets) > 1 else datasets[0],
        fixed=pairs(fix, "--fix"),
        columns=pairs(column, "--column"),
        where=where,
        window=window,
        polarity=polarity,
        keep_flagged=keep_flagged,
    )
    if out:
        result.save(out)
    if plot:
        save_figure(result.figure(), plot)
    if as_json:
        print_json(result.summary())
    else:
        print_extraction(result)


def print_extraction(result: "Extraction") -> None:
    headline, remarks = result.verdict_lines(on_the_command_line)
    say(f"{result.method}: {result.data.name}")
    say(headline)
    if result.method == "all":
        _print_comparison(result)
    else:
        print_table(("Name", "Value"), [(name, result.formatted(name)) for name in result.values])
        if result.table:
            names = [
                name
                for name in dict.fromkeys(key for row in result.table for key in row)
                if "_stderr" not in name
            ]
            say()
            print_table(names, [[short(row.get(name)) for name in names] for row in result.table])
    if result.window:
        say(f"Window: {_span(*result.window, result.window_unit)}")
    for line in remarks:
        say(line)


def _print_comparison(result: "Extraction") -> None:
    """Estimates of one quantity stand together, so that their spread is seen."""
    units = {name: method.window_unit for name, method in methods().items()}
    windows = {
        row["method"]: _span(row["from"], row["to"], units.get(row["method"], "V"))
        for row in result.table
        if "from" in row
    }
    by_name: dict[str, list[str]] = {}
    for key in result.values:
        method, _, name = key.partition(".")
        by_name.setdefault(name, []).append(method)
    rows = [
        (name if place == 0 else "", method, result.formatted(f"{method}.{name}"), windows.get(method, ""))
        for name, givers in sorted(by_name.items(), key=lambda item: -len(item[1]))
        for place, method in enumerate(givers)
    ]
    print_table(("Name", "Method", "Value", "Window"), rows)
    for row in result.table:
        if "from" not in row and row["status"] != "ok":
            say(f"No result from {row['method']}: {row['status']}")


def _span(low: float, high: float, unit: str) -> str:
    return f"{engineering(low, unit)} to {engineering(high, unit)}"

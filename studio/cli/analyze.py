"""`studio analyze`."""

import math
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
)
from studio.cli.reading import read_files, with_reading_options
from studio.findings import FAILED

if TYPE_CHECKING:
    from studio.extraction.analysis.result import Analysis

_LISTED = 40
_DEVICES = "diode, solar-cell, mosfet, bipolar, capacitor or resistor, in place of what the data show."


@with_reading_options
def command(
    files: Annotated[list[Path], typer.Argument(help="The data; several files form one series.")],
    fix: FixOption = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    device: Annotated[str | None, option("--device", "KIND", _DEVICES)] = None,
    polarity: Annotated[str | None, option("--polarity", "n|p", "In place of what the data show.")] = None,
    plot: PlotOption = None,
    out: Annotated[Path | None, option("--out", "FILE", "Save the analysis, with its data, as JSON.")] = None,
    recipe: Annotated[
        Path | None, option("--recipe", "FILE", "Save its stages as a recipe, to edit.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Recognise the device and give its figures, checked against each other, with one verdict."""
    from studio.plotting.save import figure_kind
    from studio.workflow.analysis import analyze

    if plot:
        figure_kind(plot)
    datasets = read_files(files, reading, [out, plot, recipe])
    found = analyze(
        datasets if len(datasets) > 1 else datasets[0],
        fixed=pairs(fix, "--fix"),
        columns=pairs(column, "--column"),
        where=where,
        device=device,
        polarity=polarity,
    )
    if out:
        found.save(out)
    if recipe:
        from studio.export.replay import as_recipe

        as_recipe(found, recipe).write(recipe)
    if plot and found.values:
        found.plot(plot)
    if as_json:
        print_json(found.summary())
    else:
        print_analysis(found)
    if found.verdict == FAILED:
        raise typer.Exit(1)


def print_analysis(found: "Analysis") -> None:
    headline, remarks = found.verdict_lines(on_the_command_line)
    say(found.title)
    say(headline)
    if found.values:
        rows = [(name, found.formatted(name), found.source_of(name)) for name in found.values]
        print_table(("Figure", "Value", "From"), rows)
    if len(found.rows) > 1:
        say()
        _print_curves(found)
    if found.fit is not None:
        fitted = ", ".join(
            f"{name} = {found.fit.formatted(name)}" for name in found.fit.free if name in found.fit.values
        )
        say(f"\nFit of {found.fit.model.name} ({found.fit.verdict}): {fitted}")
    for line in remarks:
        say(line)


def _print_curves(found: "Analysis") -> None:
    from studio.extraction.figures import FIGURES, customary

    names = [name for name in (FIGURES | found.units) if any(name in row for row in found.rows)]
    turns = any(row["branch"] for row in found.rows)

    def cell(row: dict[str, Any], name: str) -> str:
        unit = found.units[name] if name in found.units else FIGURES[name].unit
        return "" if row.get(name) is None else customary(name, row[name], math.nan, unit)

    def label(row: dict[str, Any]) -> str:
        return f"{row['label']}, {row['direction']}" if turns else str(row["label"])

    rows = [
        [label(row), *(cell(row, name) for name in names), row["verdict"]] for row in found.rows[:_LISTED]
    ]
    print_table(["Curve", *names, "Verdict"], rows)
    if len(found.rows) > _LISTED:
        say(f"... and {len(found.rows) - _LISTED} more, which --json lists.")

"""`studio derive`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.common import (
    ColumnOption,
    JsonOption,
    PlotOption,
    WhereOption,
    pairs,
    print_json,
    print_table,
    say,
)
from studio.cli.reading import read_files, with_reading_options
from studio.errors import StudioError
from studio.files import to_json, write_atomically
from studio.units import engineering

if TYPE_CHECKING:
    from studio.extraction.curve_derivatives import CurveDerivative

_ARRAYS = ("x", "measured", "y", "dydx", "dydx_stderr", "d2ydx2")
_SHOWN_ROWS = 25


@with_reading_options
def command(
    files: Annotated[list[Path], typer.Argument(help="The data.")],
    x: Annotated[
        str | None, typer.Option("--x", metavar="COLUMN", help="By default the swept column.")
    ] = None,
    y: Annotated[
        str | None, typer.Option("--y", metavar="COLUMN", help="By default the main current.")
    ] = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    method: Annotated[str, typer.Option(metavar="auto|roy", help="How the smoothing is chosen.")] = "auto",
    log: Annotated[
        bool, typer.Option("--log", help="Smooth ln|y|, for a current that spans decades.")
    ] = False,
    strength: Annotated[float | None, typer.Option(help="Lambda, in place of the automatic choice.")] = None,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every point to .csv or .json.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Smooth each curve and differentiate it: dI/dV, gm or gds from noisy data."""
    from studio.data.reading.api import as_dataset
    from studio.extraction.curve_derivatives import curve_derivatives, derivatives_figure
    from studio.plotting.save import figure_kind, save_figure

    if plot:
        figure_kind(plot)
    for name, given in pairs(column, "--column").items():
        if name not in ("x", "y") and name[0] not in "VI":
            raise StudioError(
                f"derive takes --column x=... or y=... (or a voltage as x, a current as y), not {name}."
            )
        x, y = (given, y) if name[0] in "xV" else (x, given)
    datasets = read_files(files, reading, [out, plot])
    data = as_dataset(datasets) if len(datasets) > 1 else datasets[0]
    curves = curve_derivatives(data, x, y, where=where, method=method, log=log, strength=strength)
    if out and out.suffix.lower() == ".json":
        write_atomically(out, to_json(_summary(curves)))
    elif out:
        _write_csv(curves, out)
    if plot:
        save_figure(derivatives_figure(f"Derivative: {data.name}", curves), plot)
    if as_json:
        print_json(_summary(curves))
    else:
        _print(curves, with_points=len(curves) == 1 and not out)


def _points(curves: list["CurveDerivative"]) -> dict[str, Any]:
    import numpy as np

    arrays = {name: np.concatenate([getattr(one.derivative, name) for one in curves]) for name in _ARRAYS}
    return {
        **arrays,
        "curve": np.repeat([one.curve for one in curves], [len(one.derivative.x) for one in curves]),
    }


def _summary(curves: list["CurveDerivative"]) -> dict[str, Any]:
    """Python's keys. With several curves, `strength` and `noise` are lists in curve order."""
    each = {name: [getattr(one.derivative, name) for one in curves] for name in ("strength", "noise")}
    return {
        "method": curves[0].derivative.method,
        "columns": {"x": curves[0].x.label, "y": curves[0].y.label},
        **{name: values if len(curves) > 1 else values[0] for name, values in each.items()},
        "warnings": _warnings(curves),
        **_points(curves),
    }


def _warnings(curves: list["CurveDerivative"]) -> list[str]:
    if len(curves) == 1:
        return curves[0].warnings
    return [f"Curve {one.curve}: {text}" for one in curves for text in one.warnings]


def _write_csv(curves: list["CurveDerivative"], path: Path) -> None:
    """The header has fixed names, so no text from the data reaches a spreadsheet."""
    points = _points(curves)
    rows = (
        ",".join("" if math.isnan(cell) else repr(cell) for cell in row)
        for row in zip(*(values.tolist() for values in points.values()), strict=True)
    )
    write_atomically(path, "\n".join([",".join(points), *rows, ""]))


def _print(curves: list["CurveDerivative"], *, with_points: bool) -> None:
    import numpy as np

    from studio.regularization.derivative import slope_unit

    x, y = curves[0].x, curves[0].y
    slope, unit = f"d{y.label}/d{x.label}", slope_unit(x.unit, y.unit)
    rows = []
    for one in curves:
        found = one.derivative
        top = int(np.nanargmax(np.abs(found.dydx)))
        steepest = f"{engineering(found.dydx[top], unit)} at {engineering(found.x[top], x.unit)}"
        rows.append(
            (one.label, len(found.x), f"{found.strength:.3g}", engineering(found.noise, y.unit, 2), steepest)
        )
    print_table(("Curve", "Points", "Strength", "Noise", f"Greatest {slope}"), rows)
    if with_points:
        found = curves[0].derivative
        every = math.ceil(len(found.x) / _SHOWN_ROWS)
        cells = (
            (found.x, x.unit, 4),
            (found.y, y.unit, 4),
            (found.dydx, unit, 4),
            (found.dydx_stderr, unit, 2),
        )
        say()
        print_table(
            (x.label, y.label, slope, "Error"),
            [
                [engineering(values[row], symbol, digits) for values, symbol, digits in cells]
                for row in range(0, len(found.x), every)
            ],
        )
    if not with_points or len(curves[0].derivative.x) > _SHOWN_ROWS:
        say("--out FILE.csv holds every point.")
    for warning in _warnings(curves):
        say(f"Warning: {warning}")

"""`studio eval`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.cards import CardOption, EntryOption, SectionOption
from studio.cli.common import (
    FixOption,
    JsonOption,
    PlotOption,
    keep_inputs,
    pairs,
    print_json,
    print_table,
    say,
)
from studio.errors import Remedy, StudioError

if TYPE_CHECKING:
    from studio.fitting.result import Result
    from studio.modeling.model import Model


def command(
    model: Annotated[str, typer.Argument(help="A built-in model's name, a model file, or a saved fit.")],
    values: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="NAME=VALUES...",
            help="Any input or parameter: Rs=10, a list T=250,300,350, or a sweep V=0:1:101 or Rs=1:1k:31:log. "
            "The first with several values is the x axis.",
        ),
    ] = None,
    fix: FixOption = None,
    output: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help='An output, intermediate or expression such as "diff(I, V)".'),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="NAME", help="Plot against this output instead.")
    ] = None,
    log: Annotated[
        bool | None, typer.Option("--log/--linear", help="The plot's y axes.", show_default=False)
    ] = None,
    polarity: Annotated[
        str | None, typer.Option(metavar="n|p", help="p negates voltages and currents.")
    ] = None,
    plot: PlotOption = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")] = None,
    card: CardOption = None,
    section: SectionOption = None,
    entry: EntryOption = None,
    as_json: JsonOption = False,
) -> None:
    """Evaluate a model, sweeping any of its inputs and parameters."""
    from studio.data.reading.api import from_table
    from studio.data.writing import write_csv
    from studio.fitting.settings import check_settings, tied_to
    from studio.plotting.save import save_figure
    from studio.workflow.sweeps import parse_values, sweep

    keep_inputs([out, plot], [Path(model), card])
    loaded, known, sign, ties = _model(model, card=card, section=section, entry=entry)
    typed = {
        loaded.spelling(name): parse_values(text, loaded, loaded.spelling(name))
        for name, text in pairs([*(values or ()), *(fix or ())], "eval").items()
    }
    wanted = list(
        dict.fromkeys([*map(loaded.spelled, output or loaded.outputs), *([against] if against else [])])
    )
    sign = check_settings({"polarity": polarity}).polarity or sign
    fitted = {name: value for name, value in known.items() if name not in typed}
    _check_single_values(loaded, wanted, fitted | dict.fromkeys(tied_to(ties, typed)))
    single = {name: value for name, value in fitted.items() if value is not None}
    swept = sweep(loaded, typed | single, wanted, sign)
    if plot:
        save_figure(swept.figure(log, against), plot)
    if out:
        units = {name: unit for name, unit in swept.units.items() if unit}
        count = len(swept.columns[wanted[0]])
        write_csv(
            from_table(
                swept.columns, name=loaded.name, units=units, metadata={"simulated": True}, flags=[0] * count
            ),
            out,
        )
    if as_json:
        print_json({"values": swept.columns, "units": swept.units, "warnings": swept.warnings})
    else:
        if not (plot or out):
            header = [
                f"{name} ({swept.units[name]})" if swept.units[name] else name for name in swept.columns
            ]
            rows = zip(*swept.columns.values(), strict=True)
            print_table(
                header, (["no solution" if math.isnan(v) else f"{v + 0.0:.7g}" for v in row] for row in rows)
            )
        for warning in swept.warnings:
            say(f"Warning: {warning}")
    if swept.warnings:
        raise typer.Exit(1)


def _model(name: str, **card: Any) -> tuple["Model", dict[str, float | None], int, dict[str, str]]:
    """The model; and the values, the polarity and the ties that a saved fit supplies."""
    from studio.fitting.result import Result
    from studio.modeling.library import load_model
    from studio.workspace.results import fit_within, load_result

    if not name.lower().endswith(".json"):
        return load_model(name, **card), {}, 1, {}
    if any(card.values()):
        raise StudioError("A saved result holds its own card.")
    result = fit_within(load_result(name))
    if not isinstance(result, Result):
        raise StudioError(f"{name} holds an extraction, which has no model to evaluate.")
    return result.model, _fitted_values(result), result.polarity, result.settings.get("ties", {})


def _fitted_values(result: "Result") -> dict[str, float | None]:
    """None for what differs between curves, or is tied to what is swept."""
    values: dict[str, float | None] = dict.fromkeys(result.settings.get("ties", ()))
    for name, value in result.values.items():
        if name in result.model.given:
            distinct = set(value) if isinstance(value, list) else {value}
            values[name] = distinct.pop() if len(distinct) == 1 else None
    return result.held_inputs | values


def _check_single_values(model: "Model", wanted: list[str], values: dict[str, Any]) -> None:
    """The model's default must not stand in for a parameter of which the fit has several values."""
    extended, names = model.with_expressions(wanted)
    needed = set().union(*(extended.quantities[name].depends for name in names))
    if lacking := [name for name, value in values.items() if value is None and name in needed]:
        remedy = Remedy("Give it", "fixed", lacking[0])
        raise StudioError(f"The fit has no single value of {', '.join(lacking)}.", remedy=remedy)

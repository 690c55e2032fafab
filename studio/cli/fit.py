"""`studio fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

from studio.cli.cards import CardOption, EntryOption, SectionOption, print_card_fit, with_progress
from studio.cli.common import (
    ColumnOption,
    FixOption,
    JsonOption,
    PlotOption,
    WhereOption,
    keep_inputs,
    option,
    pairs,
    print_json,
    print_table,
    say,
    with_verdict,
)
from studio.cli.reading import read_files, with_reading_options
from studio.errors import StudioError

if TYPE_CHECKING:
    from studio.fitting.compact.result import CardResult
    from studio.fitting.result import Result


def _names(items: list[str] | None) -> list[str]:
    return [name.strip() for item in items or () for name in item.split(",") if name.strip()]


def _lists(items: list[str] | None, flag: str) -> dict[str, Any]:
    """A value for each curve is written 1;2;3, as a comma may be a decimal mark."""
    return {name: value.split(";") if ";" in value else value for name, value in pairs(items, flag).items()}


def _bounds(items: list[str] | None) -> dict[str, list[str | None]]:
    bounds = {
        name: [end.strip() or None for end in text.split(":")]
        for name, text in pairs(items, "--bounds").items()
    }
    if any(len(ends) != 2 for ends in bounds.values()):
        raise StudioError("--bounds takes NAME=LOW:HIGH; leave an end empty to open it.")
    return bounds


@with_reading_options
def command(
    model: Annotated[str, typer.Argument(help="A built-in model's name (see `studio models`), or a file.")],
    files: Annotated[list[Path], typer.Argument(help="The data; several files are fitted jointly.")],
    fix: FixOption = None,
    start: Annotated[
        list[str] | None, option("--start", "NAME=VALUE", "A start value; none is needed.")
    ] = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    scale: Annotated[str, typer.Option(help="Of the residuals: auto, linear, log or relative.")] = "auto",
    per_curve: Annotated[list[str] | None, option("--per-curve", "NAME", "Fit this for each curve.")] = None,
    per_group: Annotated[
        list[str] | None, option("--per-group", "NAME=KEY", "Fit this for each value of KEY.")
    ] = None,
    free: Annotated[
        list[str] | None, option("--free", "NAME", "Fit this though the model fixes it; or auto, for a card.")
    ] = None,
    bounds: Annotated[list[str] | None, option("--bounds", "NAME=LOW:HIGH", "Replace a range.")] = None,
    tie: Annotated[
        list[str] | None, option("--tie", "NAME=EXPRESSION", "Give a parameter by others.")
    ] = None,
    output: Annotated[list[str] | None, option("--output", "NAME[=WEIGHT]", "An output to fit.")] = None,
    sigma: Annotated[
        str | None,
        typer.Option(help="The known noise: a value, a percentage or a column; or V=1mV,I=1% by name."),
    ] = None,
    loss: Annotated[
        str, typer.Option(help="squares; or huber, soft_l1 or cauchy against outliers.")
    ] = "squares",
    solver: Annotated[str, typer.Option(help="lm, adam or lbfgs.")] = "lm",
    regularize: Annotated[bool, typer.Option("--regularize", help="Fit the regularized curve.")] = False,
    derivative: Annotated[bool, typer.Option("--derivative", help="Fit the regularized derivative.")] = False,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Use points at compliance too.")
    ] = False,
    seed: Annotated[int, typer.Option(help="Of the start search.")] = 0,
    intervals: Annotated[bool, typer.Option("--intervals", help="Add 95 % profile intervals.")] = False,
    compare: Annotated[
        list[str] | None, option("--compare", "MODEL", "Fit this model too, and rank them.")
    ] = None,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the result, with its model and data.")
    ] = None,
    card: CardOption = None,
    section: SectionOption = None,
    entry: EntryOption = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Fit a model to measured curves. No start values are needed."""
    from studio.data.reading.api import as_dataset
    from studio.fitting.api import fit
    from studio.modeling.library import load_model
    from studio.plotting.save import figure_kind

    if plot:
        figure_kind(plot)
    keep_inputs([out, plot], [Path(model), card, *map(Path, _names(compare))])
    loaded = load_model(model, card=card, section=section, entry=entry)
    rivals = [load_model(name) for name in _names(compare)]
    data = as_dataset(read_files(files, reading, [out, plot]))
    options: dict[str, Any] = {
        "fixed": _lists(fix, "--fix"),
        "start": _lists(start, "--start"),
        "columns": pairs(column, "--column"),
        "per_curve": _names(per_curve),
        "per_group": pairs(per_group, "--per-group"),
        "free": _names(free),
        "bounds": _bounds(bounds),
        "ties": pairs(tie, "--tie"),
        "outputs": pairs([item if "=" in item else f"{item}=1" for item in _names(output)], "--output"),
        "regularize": "derivative" if derivative else regularize,
    }
    noise = pairs(_names([sigma]), "--sigma") if sigma and "=" in sigma else sigma
    options |= {"where": where, "scale": scale, "sigma": noise, "loss": loss, "solver": solver}
    options |= {"keep_flagged": keep_flagged, "seed": seed}

    def fit_all() -> list["Result"]:
        return [fit(each, data, **_known_to(each, [loaded, *rivals], options)) for each in (loaded, *rivals)]

    results = fit_all() if loaded.traceable else with_progress(fit_all)
    result = results[0]
    if out:
        result.save(out)
    if plot:
        result.plot(plot)
    _show(results, {label: result.interval(label) for label in result.free} if intervals else {}, as_json)
    if not result.converged:
        raise typer.Exit(1)


def _known_to(model: Any, models: list[Any], options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the names that belong only to other models of a comparison."""
    foreign = {name for other in models for name in other.quantities} - model.quantities.keys()
    lists = {
        key: [n for n in value if n not in foreign]
        for key, value in options.items()
        if isinstance(value, list)
    }
    tables = {
        key: {n: v for n, v in value.items() if n not in foreign}
        for key, value in options.items()
        if isinstance(value, dict)
    }
    return options | lists | tables


def _show(results: list["Result"], intervals: dict[str, tuple[float, float]], as_json: bool) -> None:
    extra: dict[str, Any] = {"intervals": intervals} if intervals else {}
    if len(results) > 1:
        from studio.fitting.compare import compare

        extra["comparison"] = compare(results).to_dict("records")
    if as_json:
        print_json(results[0].summary() | extra)
        return
    print_result(results[0], intervals)
    if ranking := extra.get("comparison"):
        say()
        print_table(
            ("Model", "Parameters", "rms error", "AIC", "BIC", "Above best AIC", "Status"),
            [
                (
                    r["model"],
                    r["parameters"],
                    f"{r['rmse']:.4g} {r['rmse_unit']}",
                    *(f"{r[k]:.1f}" for k in ("aic", "bic", "delta_aic")),
                    r["status"],
                )
                for r in ranking
            ],
        )


def print_result(result: "Result", intervals: dict[str, tuple[float, float]] | None = None) -> None:
    ranges = [f"{low:.5g} to {high:.5g}" for low, high in (intervals or {}).values()]
    if result.model.kind == "verilog-a":
        print_card_fit(cast("CardResult", result), ranges)
        return
    rows = []
    for i, row in enumerate(result.table()):
        name, value, error, unit = row.cells()
        remark = "derived" if row.role == "derived" else ranges[i] if i < len(ranges) else ""
        rows.append((name, f"{value} {unit}", f"{error} {unit}" if error.startswith("±") else error, remark))
    with with_verdict(result):
        print_table(("Name", "Value", "Standard error", "95 % interval" if ranges else ""), rows)
        say(result.quality())

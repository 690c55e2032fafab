"""`studio measure`: run a plan, or look at what earlier runs left."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from studio.cli.bench_check import logged, print_checks
from studio.cli.common import (
    FixOption,
    JsonOption,
    PlotOption,
    WhereOption,
    on_the_command_line,
    pairs,
    print_json,
    print_table,
    say,
)
from studio.errors import StudioError
from studio.findings import FAILED, Level

if TYPE_CHECKING:
    from studio.acquisition.plan import Plan
    from studio.acquisition.summary import Summary
    from studio.data.dataset import Dataset
    from studio.workflow.measuring import Measurement, Run
    from studio.workflow.stress import Drift


def command(
    plan: Annotated[Path | None, typer.Argument(help="The plan, a TOML file.", show_default=False)] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use the simulated bench.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Check the plan and show what it would do.")
    ] = False,
    check: Annotated[
        bool,
        typer.Option("--check", help="Prove the plan's bench, with 1 kohm from each terminal to ground."),
    ] = False,
    log: Annotated[
        Path | None, typer.Option("--log", metavar="FILE", help="Save the exchange with the instruments.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", metavar="FILE", help="Also write the points as CSV.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Let --out replace a file.")] = False,
    workspace: Annotated[
        Path | None, typer.Option("--workspace", metavar="FILE", help="Keep the run in this workspace.")
    ] = None,
    stored: Annotated[
        str | None,
        typer.Option("--from", metavar="RUN", help="In place of a plan: an earlier run's id, name or file."),
    ] = None,
    track: Annotated[
        str | None,
        typer.Option("--track", metavar="NAME", help="A method or model to apply to each stress cycle."),
    ] = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--parameter", metavar="NAME", help="Plot only this tracked parameter."),
    ] = None,
    fix: FixOption = None,
    where: WhereOption = None,
    plot: PlotOption = None,
    listing: Annotated[
        str | None,
        typer.Option(
            "--list",
            metavar="WHAT",
            help="List runs, instruments (the profiles), or resources (asks VISA what is connected).",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Measure a device. However the run ends, sources are ramped to zero and switched off."""
    if [plan, stored, listing].count(None) != 2:
        raise StudioError("Give one of: a plan, --from RUN, or --list WHAT.")
    if not track and (parameters or fix or where or plot):
        raise StudioError("--parameter, --fix, --where and --plot go with --track.")
    if plan is None and (simulate or dry_run or check or log):
        raise StudioError("--check, --log, --simulate and --dry-run go with a plan.")
    if listing:
        _list(listing, workspace, as_json)
        return
    from studio.acquisition.plan import load_plan
    from studio.workflow.measuring import Run

    options: dict[str, Any] = {"fixed": pairs(fix, "--fix"), "where": where}
    if track:
        _check_tracking(track, plot)
    if plan is None:
        data = _earlier(stored or "", workspace, out, overwrite)
        report: dict[str, Any] = {"points": len(data), "out": out, "warnings": list(data.notes)}
        if not as_json:
            say(f"{data.name}: {len(data)} points{f', written to {out}' if out else ''}.")
    else:
        checked = load_plan(plan)
        if track and not checked.declared.stress:
            raise StudioError(f"--track follows stress cycles, and {plan.name} has no [stress].")
        if dry_run:
            _dry_run(checked, simulate, as_json)
            return
        with logged(log, overwrite) as transcript:
            if check:
                print_checks(checked, transcript, simulate, as_json)
                return
            run = Run(
                checked, simulate=simulate, out=out, overwrite=overwrite, workspace=workspace, analyse=True
            )
            run.transcript = transcript if log else None
            measurement = _carry_out(run)
        data, report = measurement.data, _report(measurement)
        if not as_json:
            _print_measurement(run, measurement)
    if track and report.get("status", "complete") == "complete":
        try:
            _track(track, data, options, parameters, plot, report, as_json)
        except StudioError as error:
            if plan is None:
                raise
            report["warnings"].append(f"The data are kept, but --track failed: {error}")
            report["converged"] = False
    for warning in report["warnings"] if not as_json else ():
        say(f"Warning: {warning}", error=True)
    if as_json:
        print_json(report)
    if report.get("status", "complete") != "complete" or report.get("converged") is False:
        raise typer.Exit(1)


def _list(what: str, workspace: Path | None, as_json: bool) -> None:
    rows: list[list[Any]]
    if what == "runs":
        from studio.workspace.store import Workspace

        header = ["id", "name", "created", "status", "points", "simulated"]
        items = Workspace(workspace).items("measurement")
        rows = [[(item.info | vars(item))[key] for key in header] for item in items]
    elif what == "instruments":
        from studio.acquisition.profile import load_profile, profile_names

        header = ["name", "kind", "description"]
        rows = [[name, (profile := load_profile(name)).kind, profile.description] for name in profile_names()]
    elif what == "resources":
        from studio.acquisition.bench import discover

        header, rows = ["resource"], [[name] for name in discover()]
    else:
        raise StudioError(f"--list takes runs, instruments or resources, not '{what}'.")
    if as_json:
        print_json([dict(zip(header, row, strict=True)) for row in rows])
    elif rows:
        print_table(header, rows)
    else:
        say(f"There are no {what}.")


def _earlier(key: str, workspace: Path | None, out: Path | None, overwrite: bool) -> "Dataset":
    from studio.data.reading.api import read
    from studio.workflow.measuring_csv import check_target, write_run
    from studio.workspace.store import Workspace

    if out:
        check_target(out, overwrite)
    if os.path.lexists(key):
        data = read(key)
    else:
        data = Workspace(workspace).measurement(int(key) if key.isdecimal() else key)
    if out:
        write_run(data, out, overwrite)
    return data


def _dry_run(plan: "Plan", simulate: bool, as_json: bool) -> None:
    from studio.acquisition.simulated.lab import Lab
    from studio.acquisition.summary import summarize
    from studio.workflow.measuring import check_recipe

    check_recipe(plan)
    if simulate:
        Lab(plan)
    summary = summarize(plan)
    if as_json:
        print_json(summary.to_dict())
    else:
        _print_summary(summary)


def _print_summary(summary: "Summary") -> None:
    def shown(voltages: list[float]) -> str:
        words = [f"{volts:g}" for volts in voltages]
        return ", ".join(words if len(words) <= 8 else [*words[:4], "...", *words[-2:]])

    header = [
        "terminal",
        "instrument",
        "resource",
        "job",
        "points",
        "voltages (V)",
        "compliance",
        "stress (V)",
    ]
    rows = [
        [
            each.name,
            f"{each.instrument} {each.channel}",
            each.resource,
            each.job,
            len(each.voltages),
            shown(each.voltages) + (" A" if each.unit == "A" else ""),
            each.limit,
            f"{each.stress or 0:g}",
        ]
        for each in summary.terminals
    ]
    width = len(header) if summary.stress_cycles else -1
    print_table(header[:width], [row[:width] for row in rows])
    cycles = f", with {summary.stress_cycles} stress cycles" if summary.stress_cycles else ""
    curves = f"{summary.curves} curve{'s' * (summary.curves != 1)}"
    say(f"\n{summary.points} points in {curves}{cycles}. Duration: about {summary.duration_text}.")
    say("Dry run: no instrument was opened.")
    for warning in summary.warnings:
        say(f"Warning: {warning}", error=True)


def _carry_out(run: "Run") -> "Measurement":
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    from studio.workflow.measuring import carry_out

    columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty()
    ) as bar:
        task = bar.add_task("", total=run.plan.points)
        return carry_out(run, lambda _: bar.update(task, completed=run.done, description=run.activity))[0]


def _report(measurement: "Measurement") -> dict[str, Any]:
    data, extraction = measurement.data, measurement.extraction
    report = {
        "status": measurement.status,
        "complete": measurement.complete,
        "reason": measurement.reason,
        "outputs_off": measurement.outputs_off,
        "simulated": data.metadata["simulated"],
        "points": len(data),
        "curves": len(data.curves),
        "flagged": int((data.flags != 0).sum()),
        "instruments": data.metadata.get("instruments", []),
        "id": measurement.id,
        "out": measurement.out,
        "warnings": list(measurement.warnings),
    }
    if extraction is not None:
        report |= {
            "values": extraction.values,
            "stderr": extraction.stderr,
            "converged": getattr(extraction, "converged", True),
            "verdict": extraction.verdict,
        }
        report["warnings"] += [
            r.worded(on_the_command_line) for r in extraction.all_remarks if r.level > Level.NOTE
        ]
    elif measurement.recipe_failed:
        report["converged"] = False
    return report


def _print_measurement(run: "Run", measurement: "Measurement") -> None:
    kind = "simulated points" if run.simulate else "points"
    if measurement.complete:
        say(f"{run.plan.name}: measured {run.done} {kind}. Outputs were switched off.")
    else:
        say(f"{run.plan.name}: cut short after {run.done} of {run.plan.points} {kind}. {measurement.reason}")
        say(
            "Outputs were switched off."
            if measurement.outputs_off
            else "THE OUTPUTS COULD NOT BE CONFIRMED OFF."
        )
    if measurement.id:
        say(f"Kept as run {measurement.id} in {run.workspace.path}.")
    if measurement.out:
        say(f"Written to {measurement.out}.")
    if found := measurement.extraction:
        rows = [
            [name, _digits(value, 6), _digits(found.stderr.get(name), 2), found.units[name]]
            for name, value in found.values.items()
        ]
        say(found.verdict_lines(on_the_command_line)[0])
        print_table(["parameter", "value", "standard error", "unit"], rows)


def _digits(value: Any, digits: int) -> str:
    if hasattr(value, "__len__") and not isinstance(value, str):
        return ", ".join(_digits(each, digits) for each in value)
    return f"{value:.{digits}g}" if isinstance(value, float) and value == value else "-"


def _check_tracking(source: str, plot: Path | None) -> None:
    from studio.plotting.save import figure_kind
    from studio.workflow.stress import check_source

    check_source(source)
    if plot:
        figure_kind(plot)


def _track(
    source: str,
    data: "Dataset",
    options: dict[str, Any],
    parameters: list[str] | None,
    plot: Path | None,
    report: dict[str, Any],
    as_json: bool,
) -> None:
    from studio.plotting.save import save_figure
    from studio.workflow.stress import against_stress

    drift = against_stress(source, data, **options)
    figure = drift.figure(parameters)
    report["drift"] = drift.table.to_dict("records")
    report["warnings"] += [remark.worded(on_the_command_line) for remark in drift.remarks]
    if (drift.table["verdict"] == FAILED).any():
        report["converged"] = False
    if not as_json:
        _print_drift(drift, parameters or list(drift.units))
    if plot:
        save_figure(figure, plot)


def _print_drift(drift: "Drift", names: list[str]) -> None:
    header = [
        "stress (s)",
        *(f"{name} ({drift.units[name]})" if drift.units[name] else name for name in names),
    ]
    rows = [
        [
            f"{row['stress_time']:g}",
            *(f"{_digits(row[name], 5)} ± {_digits(row[f'{name}_stderr'], 2)}" for name in names),
            row["status"],
        ]
        for row in drift.table.to_dict("records")
    ]
    print_table([*header, "status"], rows)

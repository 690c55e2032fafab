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
    keep_inputs,
    on_the_command_line,
    pairs,
    print_json,
    print_table,
    say,
)
from studio.cli.measure_printing import print_drift, print_measurement, print_summary
from studio.errors import StudioError
from studio.findings import FAILED, Level

if TYPE_CHECKING:
    from studio.acquisition.plan import Plan
    from studio.data.dataset import Dataset
    from studio.workflow.measuring import Measurement, Run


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
    from studio.workspace.store import workspace_path

    keep_inputs([out, log, plot], [plan, Path(stored) if stored else None, workspace_path(workspace)])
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
            if not as_json:  # Before the log is saved, whose failure must not hide that an output is on.
                print_measurement(run, measurement)
        data, report = measurement.data, _report(measurement, as_json)
    if track and report.get("status", "complete") == "complete":
        try:
            _track(track, data, options, parameters, plot, report, as_json)
        except StudioError as error:
            if plan is None:
                raise
            report["warnings"].append(f"The data are kept, but --track failed: {error}")
            report["converged"] = False
    if as_json:
        print_json(report)
    else:
        for warning in report["warnings"]:
            say(f"Warning: {warning}", error=True)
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
        from studio.acquisition.profiles.loading import load_profile, profile_names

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
        print_summary(summary)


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


def _report(measurement: "Measurement", as_json: bool) -> dict[str, Any]:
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
        if as_json:  # Otherwise they are printed with the figures.
            remarks = [remark for remark in extraction.all_remarks if remark.level > Level.NOTE]
            report["warnings"] += [remark.worded(on_the_command_line) for remark in remarks]
    elif measurement.recipe_failed:
        report["converged"] = False
    return report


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
        print_drift(drift, parameters or list(drift.units))
    if plot:
        save_figure(figure, plot)

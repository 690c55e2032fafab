"""What `studio measure` prints."""

import math
from typing import TYPE_CHECKING, Any

from studio.cli.analyze import print_analysis
from studio.cli.common import (
    on_the_command_line,
    print_table,
    say,
)

if TYPE_CHECKING:
    from studio.acquisition.summary import Summary
    from studio.workflow.measuring import Measurement, Run
    from studio.workflow.stress import Drift


def print_summary(summary: "Summary") -> None:
    def shown(voltages: list[float]) -> str:
        words = [f"{volts:g}" for volts in voltages]
        return ", ".join(words if len(words) <= 8 else [*words[:4], "...", *words[-2:]])

    header = [
        "terminal",
        "instrument",
        "resource",
        "job",
        "points",
        "levels (V)",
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
    curves = f"{summary.curves} curve{'' if summary.curves == 1 else 's'}"
    say(f"\n{summary.points} points in {curves}{cycles}. Duration: about {summary.duration_text}.")
    say("Dry run: no instrument was opened.")
    for warning in summary.warnings:
        say(f"Warning: {warning}", error=True)


def print_measurement(run: "Run", measurement: "Measurement") -> None:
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
    found = measurement.extraction
    if found and not run.plan.recipe:
        print_analysis(found)
        if any(remark.remedy for remark in found.all_remarks):
            say("The options named are those of studio analyze, which takes the file that --out writes.")
    elif found:
        rows = [
            [name, _digits(value, 6), _digits(found.stderr.get(name), 2), found.units[name]]
            for name, value in found.values.items()
        ]
        headline, remarks = found.verdict_lines(on_the_command_line)
        say(headline)
        print_table(["parameter", "value", "standard error", "unit"], rows)
        for line in remarks:
            say(line)


def _digits(value: Any, digits: int) -> str:
    if hasattr(value, "__len__") and not isinstance(value, str):
        return ", ".join(_digits(each, digits) for each in value)
    return f"{value:.{digits}g}" if isinstance(value, float) and not math.isnan(value) else "-"


def print_drift(drift: "Drift", names: list[str]) -> None:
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

"""How the parameters of a method or a model move with stress time."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from studio.acquisition.rows import STRESS_TIME
from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
from studio.errors import StudioError, suggest
from studio.extraction.api import extract
from studio.extraction.method import Method
from studio.extraction.registry import methods
from studio.findings import FAILED, Finding, Level, Remark, caution, judgement, refusal, worst_first
from studio.jobs import checkpoint
from studio.plotting.figure import Axis, Figure, Panel, Series


@dataclass(frozen=True)
class Drift:
    """`table` has a row a cycle: stress_time (s), each parameter and its `_stderr`, `verdict` and
    `status`. `units` has the parameters' units."""

    name: str
    table: pd.DataFrame
    units: dict[str, str]
    remarks: list[Remark]

    def figure(self, parameters: list[str] | None = None) -> Figure:
        """A panel a parameter, with a band of one standard error; the fresh device is the dashed line."""
        for name in parameters or ():
            if name not in self.units:
                raise StudioError(f"There is no parameter '{name}'. {suggest(name, self.units)}")
        return Figure(self.name, [self._panel(name) for name in parameters or self.units])

    def _panel(self, name: str) -> Panel:
        time, value, error = (
            self.table[key].to_numpy(float) for key in (STRESS_TIME, name, f"{name}_stderr")
        )
        stressed = time[time > 0]
        log = len(stressed) > 1 and stressed.max() >= 30 * stressed.min()
        shown = time > 0 if log else time >= 0
        band = (value - error)[shown], (value + error)[shown]
        series = [
            Series(time[shown], value[shown], band=band if np.isfinite(error).any() else None),
            Series(time[shown], value[shown], "after stress", "points"),
        ]
        if time[0] == 0 and np.isfinite(value[0]):
            series.append(Series(time[shown][[0, -1]], value[[0, 0]], "fresh", "dashed", colour=1))
        return Panel(Axis("Stress time", "s", log), Axis(name, self.units[name]), series)


def against_stress(source: Any, data: Any, **options: Any) -> Drift:
    """Apply a method (by name) or fit a model to each cycle of a stress measurement.

    `options` go to `studio.extract` or `studio.fit`. A cycle that fails gets a status, and no numbers.
    """
    dataset = as_dataset(data)
    if dataset.find(STRESS_TIME) is None:
        raise StudioError(f"{dataset.name} has no column {STRESS_TIME}, so it is not a stress measurement.")
    if options.get("per_curve"):
        raise StudioError("A parameter that differs from curve to curve cannot be followed over stress time.")
    times, apply = dataset.column(STRESS_TIME), _analysis(source)
    rows, units, remarks = [], dict[str, str](), dict[str, Remark]()
    for time in np.unique(times[np.isfinite(times)]).tolist():
        checkpoint()
        try:
            result = apply(dataset.select(times == time), **options)
        except StudioError as error:
            rows.append({STRESS_TIME: time} | judgement([refusal(error)]))
            continue
        for remark in result.all_remarks:  # Those that differ only in their numbers are said once.
            if remark.level >= Level.CAUTION:
                remarks.setdefault(re.sub(r"[-+\d.]+", "", remark.text), remark.of(f"First at {time:g} s"))
        if result.verdict == FAILED:
            rows.append({STRESS_TIME: time} | judgement(result.all_remarks))
            continue
        units |= {name: result.units[name] for name in result.reported()}
        rows.append({STRESS_TIME: time} | result.row())
    if not units:
        raise StudioError(
            f"No cycle of {dataset.name} gave a result: {rows[0]['status'] if rows else 'no points'}"
        )
    columns = [
        STRESS_TIME,
        *(f"{name}{end}" for name in units for end in ("", "_stderr")),
        "verdict",
        "status",
    ]
    if dataset.metadata.get("complete") is False:
        text = "The run was cut short, so its last cycle may hold only part of a sweep."
        remarks[text] = caution("cut-short", text)
    name = dataset.name + (" (simulated)" if dataset.metadata.get("simulated") else "")
    return Drift(name, pd.DataFrame(rows, columns=columns), units, worst_first(remarks.values()))


def check_source(source: Any) -> None:
    """Refuse what is neither a method nor a model, before hours go into a stress run."""
    _analysis(source)


def _analysis(source: Any) -> Callable[..., Finding]:
    """A function from one cycle's data to its result."""
    if isinstance(source, Method) or (
        isinstance(source, str) and source.lower().replace("_", "-") in methods()
    ):
        return partial(extract, source)

    from studio.modeling.library import built_in_names, load_model

    if isinstance(source, str) and source not in built_in_names() and not os.path.lexists(source):
        raise StudioError(
            f"'{source}' is no method, model or file. {suggest(source, [*methods(), *built_in_names()])}"
        )
    model = load_model(source)

    def by_fit(data: Dataset, **options: Any) -> Finding:
        from studio.fitting.api import fit  # Only now, since measuring never waits for JAX.

        return fit(model, data, **options)

    return by_fit

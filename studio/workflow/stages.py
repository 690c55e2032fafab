"""Run a recipe: each stage starts from what those before it found."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset, read
from studio.errors import StudioError
from studio.files import PathLike, plain
from studio.fitting.settings import Settings, apply_ties, check_settings
from studio.modeling.model import Model
from studio.units import parse_unit
from studio.workflow.recipes import Recipe, Stage, load_recipe
from studio.workspace.results import value_on_curve

if TYPE_CHECKING:
    from studio.extraction.result import Extraction
    from studio.fitting.result import Result


@dataclass(frozen=True)
class RecipeRun:
    """What `studio.run_recipe` found.

    `results` has a Result or an Extraction for each of `stages` (their names). `values`, `stderr`
    and `units` hold each quantity from the last stage that determined it. `determined` names
    those that some stage found from the data, rather than held fixed.
    """

    stages: list[str]
    results: "list[Result | Extraction]"
    values: dict[str, Any]
    stderr: dict[str, Any]
    units: dict[str, str]
    warnings: list[str]
    converged: bool
    determined: list[str]

    @property
    def rmse(self) -> float | None:
        """Of the last fit, if there was one."""
        return next((result.rmse for result in reversed(self.results) if hasattr(result, "rmse")), None)

    def data_warnings(self) -> list[str]:
        """Those of `warnings` that belong to no stage: files that have changed."""
        return self.warnings[: len(self.warnings) - sum(len(result.warnings) for result in self.results)]

    def summary(self) -> dict[str, Any]:
        """The numbers, in JSON's own types."""
        stages = [
            {"stage": name, **result.summary()}
            for name, result in zip(self.stages, self.results, strict=True)
        ]
        keys = ("values", "stderr", "units", "rmse", "converged", "warnings")
        return {**{key: plain(getattr(self, key)) for key in keys}, "stages": stages}


def _carried(model: Model, values: Mapping[str, Any], units: Mapping[str, str]) -> dict[str, Any]:
    """Earlier stages' values of this model's parameters, in its units."""
    carried = {}
    for name in model.parameters.keys() & values.keys():
        quantity, theirs, value = (
            model.quantities[name],
            parse_unit(units[name]),
            np.asarray(values[name], dtype=float),
        )
        if np.isfinite(value).all() and (theirs.dimension == quantity.unit.dimension or not quantity.symbol):
            carried[name] = value if theirs == quantity.unit else quantity.unit.from_si(theirs.to_si(value))
    return carried


def stage_settings(stage: Stage, values: Mapping[str, Any], units: Mapping[str, str]) -> Settings:
    """A fit starts from the values so far. If it lists `free`, it holds every other parameter at them."""
    assert stage.model
    settings = check_settings(stage.options)
    model = apply_ties(stage.model, settings)
    carried, fixed, start = _carried(model, values, units), dict(settings.fixed), dict(settings.start)
    several = (*settings.per_curve, *settings.per_group)
    needed = set().union(
        *(model.quantities[name].depends for name in settings.outputs or list(model.outputs)[:1])
    )
    for name, entry in model.parameters.items():
        if name in fixed:
            continue
        if name in (*settings.free, *several) or not (settings.free or entry.fixed):
            if name in carried and name not in start and name not in settings.bounds:
                value = carried[name] if name in settings.per_curve else np.median(carried[name])
                inside = entry.min <= np.min(value) and np.max(value) <= entry.max
                start |= {name: value} if inside else {}
        elif name in carried:
            fixed[name] = carried[name]
        elif not entry.fixed and entry.value is not None:
            fixed[name] = entry.value
        elif not entry.fixed and name in needed:
            raise StudioError(
                f"'{name}' is not free, and no earlier stage gives it a value. Fix it or free it."
            )
    return check_settings(stage.options | {"fixed": fixed, "start": start})


def _by_curve(result: "Result") -> dict[str, dict[int, float]]:
    """The values that differ between curves or groups, by the number of each curve."""
    several = [name for name, value in result.values.items() if isinstance(value, list)]
    return {name: {curve: value_on_curve(result, name, curve) for curve in result.curves} for name in several}


def _fit_stage(
    stage: Stage, data: Dataset, run: RecipeRun, by_curve: Mapping[str, dict[int, float]]
) -> "Result":
    """Values that differ between curves go on with their curves, though this stage's window may hold others."""
    from studio.fitting.api import fit_with

    assert stage.model
    values = dict(run.values)
    if several := [name for name in by_curve if name in stage.model.parameters]:
        curves = _curves_in_window(stage, data)
        for name in several:
            values[name] = [by_curve[name].get(curve, np.nan) for curve in curves]
    return fit_with(stage.model, data, stage_settings(stage, values, run.units))


def _curves_in_window(stage: Stage, data: Dataset) -> list[int]:
    from studio.fitting.binding import Binder
    from studio.fitting.points import all_inputs, choose_rows

    assert stage.model
    settings = check_settings(stage.options)
    model = apply_ties(stage.model, settings)
    unasked = settings.model_copy(update={"free": list(model.parameters)})  # Only the inputs matter here.
    inputs = all_inputs(model, data, settings, Binder(model, data, unasked).bind(), data.polarity)
    curves: list[int] = np.unique(
        data.column("curve")[choose_rows(model, data, settings, inputs).used]
    ).tolist()
    return curves


def _as_before(run: RecipeRun, result: "Result | Extraction", name: str) -> bool:
    if name not in run.values or np.shape(run.values[name]) != np.shape(result.values[name]):
        return False
    before, now = (parse_unit(r.units[name]).to_si(np.asarray(r.values[name])) for r in (run, result))
    return bool(np.allclose(before, now, rtol=1e-12, atol=0))


def run_recipe(recipe: Recipe | PathLike, data: Any = None) -> RecipeRun:
    """Run a recipe file's stages in turn, on its own data or on `data` (anything that `studio.fit` takes)."""
    from studio.extraction.api import extract

    recipe = load_recipe(recipe)
    if data is None:
        dataset, warnings = recipe.dataset()
    else:
        parts = data if isinstance(data, list | tuple) else [data]
        dataset, warnings = (
            as_dataset([read(p, **recipe.read) if isinstance(p, str | Path) else p for p in parts]),
            [],
        )
    run = RecipeRun([], [], {}, {}, {}, warnings, True, [])
    by_curve: dict[str, dict[int, float]] = {}
    for stage in recipe.stages:
        result: Result | Extraction
        try:
            if stage.model:
                result = _fit_stage(stage, dataset, run, by_curve)
                varying = _by_curve(result)
                held = {row.name for row in result.table() if row.role == "fixed"}
            else:
                result, held, varying = extract(str(stage.method), dataset, **stage.options), set(), {}
        except StudioError as error:
            raise StudioError(f"{stage.name}: {error}") from None
        run.stages.append(stage.name)
        run.results.append(result)
        run.warnings.extend(
            f"{stage.name}: {text}" if len(recipe.stages) > 1 else text for text in result.warnings
        )
        for name in result.values:
            # A held value keeps the error of the stage that fitted it.
            if name not in held and name not in run.determined:
                run.determined.append(name)
            carried = name in by_curve and name not in stage.options["fixed"]
            if name not in held or not (carried or _as_before(run, result, name)):
                by_curve.pop(name, None)
                by_curve |= {name: varying[name]} if name in varying else {}
                run.values[name], run.stderr[name], run.units[name] = (
                    result.values[name],
                    result.stderr[name],
                    result.units[name],
                )
    return RecipeRun(
        **{**vars(run), "converged": all(getattr(result, "converged", True) for result in run.results)}
    )

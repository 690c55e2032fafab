"""Run a recipe: each stage starts from what those before it found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.names import unique
from studio.data.reading.api import as_dataset, read
from studio.data.selection import Selection
from studio.errors import StudioError
from studio.extraction.analysis.result import Analysis
from studio.files import PathLike, plain
from studio.findings import Finding, Remark, caution
from studio.fitting.needs import dependencies, select_for
from studio.fitting.result import Result
from studio.fitting.settings import AUTO, Settings, apply_ties, check_settings
from studio.jobs import checkpoint
from studio.modeling.model import Model
from studio.units import parse_unit
from studio.workflow.analysis import run_analysis
from studio.workflow.recipes import Recipe, Stage, load_recipe
from studio.workspace.results import value_on_curve

if TYPE_CHECKING:
    from studio.extraction.result import Extraction


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RecipeRun(Finding):
    """What `studio.run_recipe` found.

    `results` has a Result or an Extraction for each of `stages` (their names). `values`, `stderr`
    and `units` hold each quantity from the last stage that determined it. `determined` names
    those that some stage found from the data, rather than held fixed.
    Of a recipe with the key `analyze`, the one result is the analysis.
    """

    name: str
    stages: list[str]
    results: "list[Result | Extraction | Analysis]"
    determined: list[str]

    @property
    def title(self) -> str:
        return self.name

    @property
    def fits(self) -> list[Result]:
        return [result for result in self.results if isinstance(result, Result)]

    @property
    def last_fit(self) -> Result | None:
        return self.fits[-1] if self.fits else None

    @property
    def converged(self) -> bool:
        return all(result.converged for result in self.fits)

    @property
    def rmse(self) -> float | None:
        """Of the last fit, if there was one."""
        return self.last_fit.rmse if self.last_fit else None

    def data_warnings(self) -> list[str]:
        """Those of `warnings` that belong to no stage: files that have changed."""
        return [remark.worded() for remark in self.remarks]

    def reported(self) -> list[str]:
        return self.determined

    def row(self) -> dict[str, Any]:
        return super().row() | ({} if self.rmse is None else {"rmse": self.rmse})

    def _repr_html_(self) -> str:
        return super()._repr_html_() + (self.last_fit._repr_html_() if self.last_fit else "")

    def summary(self) -> dict[str, Any]:
        """The numbers, in JSON's own types."""
        stages = [
            {"stage": name, **result.summary()}
            for name, result in zip(self.stages, self.results, strict=True)
        ]
        return super().summary() | {"rmse": plain(self.rmse), "converged": self.converged, "stages": stages}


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


def stage_settings(
    stage: Stage, values: Mapping[str, Any], units: Mapping[str, str], data: Dataset | None = None
) -> Settings:
    """A fit starts from the values so far. If it lists `free`, it holds every other parameter at them.

    One that no stage has given is held at its declared value, with the sign of the device in `data`.
    """
    assert stage.model
    settings = check_settings(stage.options)
    model = apply_ties(stage.model, settings)
    carried, fixed, start = _carried(model, values, units), dict(settings.fixed), dict(settings.start)
    several = (*settings.per_curve, *settings.per_group)
    needed = dependencies(model, settings.outputs or list(model.outputs)[:1])
    for name, entry in model.parameters.items():
        if name in fixed:
            continue
        if name in (*settings.free, *several) or not (settings.free or entry.fixed):
            if name in carried and name not in start and name not in settings.bounds:
                value = carried[name] if name in settings.per_curve else np.median(carried[name])
                if entry.min <= np.min(value) and np.max(value) <= entry.max:
                    start[name] = value
        elif name in carried and not model.traceable:
            # A card has hundreds of values. Those that have moved stay there, unless they are chosen again.
            if not np.allclose(carried[name], entry.value or 0.0, rtol=1e-14, atol=0):
                (start if AUTO in settings.free else fixed).setdefault(name, carried[name])
        elif name in carried:
            fixed[name] = carried[name]
        elif not entry.fixed and entry.value is not None:
            fixed[name] = entry.value
            if entry.value and model.quantities[name].mirror and data is not None:
                fixed[name] *= _selection(stage, data).polarity
        elif not entry.fixed and name in needed:
            raise StudioError(
                f"'{name}' is not free, and no earlier stage gives it a value. Fix it or free it."
            )
    return check_settings(stage.options | {"fixed": fixed, "start": start})


def _by_curve(result: Result) -> dict[str, dict[int, float]]:
    """The values that differ between curves or groups, by the number of each curve."""
    several = [name for name, value in result.values.items() if isinstance(value, list)]
    return {name: {curve: value_on_curve(result, name, curve) for curve in result.curves} for name in several}


def _selection(stage: Stage, data: Dataset) -> Selection:
    assert stage.model
    settings = check_settings(stage.options)
    model = apply_ties(stage.model, settings)
    unasked = settings.model_copy(update={"free": list(model.parameters)})  # Only the inputs matter here.
    return select_for(model, data, unasked)


@dataclass
class _SoFar:
    """What the stages have found. `by_curve` has the values that differ between curves, by their numbers."""

    values: dict[str, Any] = field(default_factory=dict)
    stderr: dict[str, Any] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    determined: list[str] = field(default_factory=list)
    by_curve: dict[str, dict[int, float]] = field(default_factory=dict)

    def run(self, stage: Stage, data: Dataset) -> "Result | Extraction":
        from studio.extraction.api import extract
        from studio.fitting.api import fit_with

        if stage.model is None:
            return extract(str(stage.method), data, **stage.options)
        # Values that differ between curves go on with their curves, though this window may hold others.
        values = dict(self.values)
        if several := [name for name in self.by_curve if name in stage.model.parameters]:
            curves = np.unique(_selection(stage, data).curve).tolist()
            for name in several:
                values[name] = [self.by_curve[name].get(curve, np.nan) for curve in curves]
        return fit_with(stage.model, data, stage_settings(stage, values, self.units, data))

    def take(self, stage: Stage, result: "Result | Extraction") -> None:
        """A held value keeps the error of the stage that fitted it."""
        found = result.reported()
        varying = _by_curve(result) if isinstance(result, Result) else {}
        self.determined += [name for name in result.values if name in found and name not in self.determined]
        for name in result.values:
            carried = name in self.by_curve and name not in stage.options["fixed"]
            if name in found or not (carried or self._has(result, name)):
                self.by_curve.pop(name, None)
                if name in varying:
                    self.by_curve[name] = varying[name]
                self.values[name], self.stderr[name] = result.values[name], result.stderr[name]
                self.units[name] = result.units[name]

    def _has(self, result: Finding, name: str) -> bool:
        if name not in self.values or np.shape(self.values[name]) != np.shape(result.values[name]):
            return False
        before, now = (
            parse_unit(own.units[name]).to_si(np.asarray(own.values[name])) for own in (self, result)
        )
        return bool(np.allclose(before, now, rtol=1e-12, atol=0))


def _as_run(name: str, found: Analysis, remarks: tuple[Remark, ...]) -> RecipeRun:
    return RecipeRun(
        name=name,
        stages=["analysis"],
        results=[found],
        values=found.values,
        stderr=found.stderr,
        units=found.units,
        determined=list(found.values),
        remarks=remarks,
        parts={"analysis": found},
    )


def run_recipe(recipe: Recipe | PathLike, data: Any = None) -> RecipeRun:
    """Run a recipe file's stages in turn, on its own data or on `data` (anything that `studio.fit` takes)."""
    recipe = load_recipe(recipe)
    changed: list[str] = []
    if data is None:
        dataset, changed = recipe.dataset()
    else:
        parts = data if isinstance(data, list | tuple) else [data]
        dataset = as_dataset(
            [read(part, **recipe.read) if isinstance(part, str | Path) else part for part in parts]
        )
    remarks = tuple(caution("file-changed", text) for text in changed)
    if recipe.analyze:
        return _as_run(recipe.name, run_analysis(recipe, dataset), remarks)
    found = _SoFar()
    results: list[Result | Extraction | Analysis] = []
    for stage in recipe.stages:
        checkpoint()
        try:
            result = found.run(stage, dataset)
        except StudioError as error:
            raise StudioError(f"{stage.name}: {error.cause}", remedy=error.remedy) from None
        found.take(stage, result)
        results.append(result)
    names = [stage.name for stage in recipe.stages]
    return RecipeRun(
        name=recipe.name,
        stages=names,
        results=results,
        values=found.values,
        stderr=found.stderr,
        units=found.units,
        determined=found.determined,
        remarks=remarks,
        parts=dict(zip(unique(names), results, strict=True)),
    )

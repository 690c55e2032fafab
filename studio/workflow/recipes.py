"""Recipes: data, a model and stages in one TOML file, replayed to the same numbers."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from studio.data.dataset import Dataset
from studio.data.options import check_options
from studio.data.reading import as_dataset, read
from studio.errors import StudioError, suggest
from studio.extraction.registry import find_method
from studio.files import PathLike, expand, parse_toml, plain, read_text
from studio.fitting.settings import Settings, apply_ties, check_settings, numbers
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model, from_dict
from studio.units import parse_unit, parse_value
from studio.workflow.results import value_on_curve

if TYPE_CHECKING:
    from studio.extraction.result import Extraction
    from studio.fitting.result import Result

_METHOD_KEYS = ("method", "fixed", "columns", "where", "window", "polarity")
_FIT_KEYS = ("model", *Settings.model_fields)


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class DataFile(_Table):
    path: str
    sha256: str | None = None
    read: dict[str, Any] = {}

    @field_validator("path")
    @classmethod
    def _portable(cls, path: str) -> str:
        """A recipe written on Windows runs anywhere."""
        return path.replace("\\", "/")


class _File(_Table):
    version: Literal[1] = 1
    name: str = ""
    description: str = ""
    model: str | dict[str, Any] | None = None
    data: list[DataFile] = []
    read: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    columns: dict[str, str] = {}
    where: str | None = None
    stages: list[dict[str, Any]] = Field(min_length=1, max_length=100)


@dataclass(frozen=True)
class Stage:
    """A classical `method`, or else a fit of `model`. `options` are the keywords of `extract` or `fit`."""

    name: str
    method: str | None
    model: Model | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Recipe:
    """Paths in it are relative to `folder`. `read` holds the options for reading any of its files."""

    name: str
    folder: Path
    files: list[DataFile]
    read: dict[str, Any]
    stages: list[Stage]

    def dataset(self) -> tuple[Dataset, list[str]]:
        """The recipe's own data, and warnings about files that have changed."""
        if not self.files:
            raise StudioError(f"The recipe '{self.name}' names no data. Give the files to run it on.")
        parts, warnings = [], []
        for file in self.files:
            for path in expand(file.path, self.folder):
                parts.append(read(path, **(self.read | file.read)))
                if file.sha256 not in (None, parts[-1].sources[0]["sha256"]):
                    warnings.append(f"{path.name} has changed since the recipe was written.")
        return as_dataset(parts), warnings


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


def _model(declared: Any, folder: Path) -> Model:
    if isinstance(declared, dict):
        return from_dict(declared)
    if not isinstance(declared, str):
        raise StudioError(
            'a fit needs a model, such as model = "diode"; a classical method needs method = "...".'
        )
    # For an unknown name, the nearest built-in one is offered.
    unknown = declared.isidentifier() and not (folder / declared).exists()
    return load_model(declared if declared in built_in_names() or unknown else folder / declared)


def _stage(number: int, entry: dict[str, Any], file: _File, folder: Path) -> Stage:
    options = dict(entry)
    name = str(options.pop("name", f"stage {number}"))
    keys = _METHOD_KEYS if "method" in options else _FIT_KEYS
    for key in options.keys() - set(keys):
        if key in ("data", "read", "description"):
            raise StudioError(f"'{key}' must stand above the first [[stages]].")
        window = ' A fit\'s window is a condition, such as where = "V > 0.3".' if key == "window" else ""
        raise StudioError(
            f"'{key}' is not a key of this stage.{window or ' ' + suggest(key, (*keys, 'method'))}"
        )
    if not all(isinstance(options.get(key, {}), dict) for key in ("fixed", "columns")):
        raise StudioError("fixed and columns are tables, such as fixed = { T = 300 }.")
    if not isinstance(options.get("where", ""), str):
        raise StudioError('where is a condition in quotes, such as where = "V > 0.3".')
    conditions = [text for text in (file.where, options.pop("where", None)) if text]
    if conditions:
        options["where"] = (
            conditions[0] if len(conditions) == 1 else " and ".join(f"({text})" for text in conditions)
        )
    method = find_method(options.pop("method")).name if "method" in options else None
    model = None if method else _model(options.pop("model", file.model), folder)
    own = check_settings({} if method else options)
    freed = (*own.free, *own.per_curve, *own.per_group, *own.ties)
    # What is fixed for the whole recipe goes to each stage that knows the name.
    shared = {key: value for key, value in file.fixed.items() if key in _known(model) and key not in freed}
    options |= {
        "fixed": shared | options.get("fixed", {}),
        "columns": file.columns | options.get("columns", {}),
    }
    _check_values(model, options)
    return Stage(name, method, model, options)


def _check_values(model: Model | None, options: dict[str, Any]) -> None:
    """A slip must show now, and not once for each device of a batch or after a measurement."""
    from studio.extraction.request import CONSTANTS
    from studio.fitting.sharing import check_names

    if model is None:
        for name, value in options["fixed"].items():
            if name not in CONSTANTS:
                raise StudioError(f"No method takes a fixed '{name}'. {suggest(name, CONSTANTS)}")
            parse_value(value, CONSTANTS[name], name)
        return
    settings = check_settings(options)
    tied = apply_ties(model, settings)
    check_names(tied, settings)
    for name, value in (*settings.fixed.items(), *settings.start.items()):
        numbers(value, tied, name)


def _known(model: Model | None) -> tuple[str, ...]:
    from studio.extraction.request import CONSTANTS

    return model.given if model else tuple(CONSTANTS)


def parse_recipe(text: str, label: str = "The recipe", folder: Path = Path()) -> Recipe:
    """Check a recipe's text whole, without reading its data or compiling anything."""
    raw = parse_toml(text, label)
    if isinstance(raw.get("version"), int) and raw["version"] > 1:
        raise StudioError(f"{label} has format {raw['version']}, which needs a newer device-studio.")
    if not raw.get("stages") or not isinstance(raw["stages"], list):
        raise StudioError(f"{label} needs one or more stages, each under its own [[stages]] line.")
    files = raw.get("data", [])
    raw["data"] = [
        {"path": item} if isinstance(item, str) else item
        for item in (files if isinstance(files, list) else [files])
    ]
    try:
        file = _File.model_validate(raw)
    except ValidationError as error:
        fault = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        known = DataFile.model_fields if fault["loc"][0] == "data" else _File.model_fields
        reason = (
            f"not a known key. {suggest(fault['loc'][-1], known)}"
            if fault["type"] == "extra_forbidden"
            else f"{fault['msg']}."
        )
        raise StudioError(f"{label}: {'.'.join(map(str, fault['loc']))}: {reason}") from None
    for path in (entry.path for entry in file.data):
        # In double quotes, TOML reads the \t and \n of lot\test\new.csv as escapes.
        if re.search(r"[\x00-\x1f]", path):
            raise StudioError(f"{label}: write the path {path!r} with / or in single quotes.")
    for options in (file.read, *(entry.read for entry in file.data)):
        try:
            check_options(options)
        except StudioError as error:
            raise StudioError(f"{label}: {error}") from None
    stages = []
    for number, entry in enumerate(file.stages, 1):
        try:
            stages.append(_stage(number, entry, file, folder))
        except StudioError as error:
            raise StudioError(f"{label}, stage {number}: {error}") from None
    names = [name for stage in stages for name in _known(stage.model)]
    for name in file.fixed.keys() - set(names):
        raise StudioError(f"{label}: no stage has a '{name}' to fix. {suggest(name, names)}")
    return Recipe(file.name or Path(label).stem, folder, file.data, file.read, stages)


def load_recipe(recipe: Recipe | PathLike) -> Recipe:
    if isinstance(recipe, Recipe):
        return recipe
    if str(recipe) in built_in_names() and not Path(recipe).is_file():
        raise StudioError(
            f"{recipe} is a model, and a recipe's file is needed. "
            f'The shortest has two lines: model = "{recipe}" and [[stages]].'
        )
    return parse_recipe(read_text(recipe, 20_000_000), str(recipe), Path(recipe).parent)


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

"""Batches from the workspace: a recipe from an interactive fit, and the way back from a row to its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import tomli_w

from studio.extraction.registry import find_method
from studio.jobs import checkpoint
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.workflow.batch import Task, as_table, chunks, run_chunks
from studio.workflow.batch_summary import outliers
from studio.workflow.recipes import Recipe
from studio.workflow.stages import run_recipe, stage_settings
from studio.workspace.store import Item, Workspace

_CHUNK = 16  # Small enough for progress to show.


def fit_recipe(model: Model, options: Mapping[str, Any]) -> str:
    """The text of a recipe that fits any device as `studio.fit(model, data, **options)` does."""
    stage = {key: value for key, value in options.items() if key != "start"}
    if "free" in stage:  # In a recipe, the list is complete.
        usual = (n for n, entry in model.parameters.items() if not entry.fixed)
        held = (*stage.get("fixed", ()), *stage.get("ties", ()))
        stage["free"] = [name for name in dict.fromkeys([*usual, *stage["free"]]) if name not in held]
    built_in = model.name in built_in_names() and load_model(model.name).to_dict() == model.to_dict()
    head = tomli_w.dumps({"version": 1, "model": model.name if built_in else model.to_dict()})
    stages = tomli_w.dumps({"stage": stage}).replace("[stage]\n", "").replace("[stage.", "[stages.")
    return f"{head}\n[[stages]]\n{stages}"


def method_recipe(method: str) -> str:
    return f'version = 1\n\n[[stages]]\nmethod = "{find_method(method).name}"\n'


@dataclass(frozen=True)
class Batch:
    """`table` has a row for each of `items`. `attention` says, by row, why a device failed or stands out."""

    items: list[Item]
    recipe: Recipe
    table: pd.DataFrame
    units: dict[str, str]
    attention: dict[int, str]


def run_batch(workspace: Workspace, items: Sequence[Item], recipe: Recipe) -> Batch:
    parts = []
    for part in run_chunks(Task.of_recipe(recipe), chunks(map(workspace.measurement, items), _CHUNK)):
        parts.append(part)
        checkpoint(sum(map(len, parts)), len(items))
    table = as_table(parts)
    reasons = (
        odd if status == "ok" else status
        for status, odd in zip(table["status"], outliers(table), strict=True)
    )
    attention = {row: reason for row, reason in enumerate(reasons) if reason}
    return Batch(
        list(items), recipe, table, {"T": "K", "W": "m", "L": "m"} | table.attrs.get("units", {}), attention
    )


def last_fit(workspace: Workspace, item: Item, recipe: Recipe) -> tuple[Model, dict[str, Any]] | None:
    """The model and options of the recipe's last fit of one device; None if it has only methods."""
    fits = [k for k, stage in enumerate(recipe.stages) if stage.model]
    if not fits:
        return None
    stage = recipe.stages[fits[-1]]
    before = run_recipe(replace(recipe, stages=recipe.stages[: fits[-1]]), workspace.measurement(item))
    assert stage.model
    return stage.model, stage_settings(stage, before.values, before.units).given()

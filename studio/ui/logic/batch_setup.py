"""Batches from the workspace: a recipe from an interactive fit, and the way back from a row to its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
import tomli_w

from studio.extraction.registry import find_method
from studio.files import plain
from studio.jobs import checkpoint
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.workflow.batch import Task, as_table, chunks, run_chunks
from studio.workflow.batch_summary import outliers
from studio.workflow.recipes import Recipe, parse_recipe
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


ANALYSIS_RECIPE = "version = 1\nanalyze = true\n"


@dataclass(frozen=True)
class Batch:
    """`table` has a row for each of the measurements `ids`. `recipe` is its text."""

    ids: list[int]
    recipe: str
    table: pd.DataFrame

    @property
    def units(self) -> dict[str, str]:
        return {"T": "K", "W": "m", "L": "m", **self.table.attrs.get("units", {})}

    @cached_property
    def attention(self) -> dict[int, str]:
        """By row, why a device failed or stands out."""
        pairs = zip(self.table["status"], outliers(self.table), strict=True)
        reasons = (odd if status == "ok" else status for status, odd in pairs)
        return {row: reason for row, reason in enumerate(reasons) if reason}

    def dies(self) -> list[dict[tuple[float, float], int]]:
        """For each wafer of a map, the row at each die. Of several, it is one that needs attention."""
        places = self.table[["die_x", "die_y"]].apply(pd.to_numeric, errors="coerce")
        places = places.assign(wafer=self.table.get("wafer", "")).fillna({"wafer": ""}).dropna()
        wafers = []
        for _, own in places.groupby("wafer", sort=False):
            rows = sorted(own.index, key=lambda row: row in self.attention)
            wafers.append({(float(own.die_x[row]), float(own.die_y[row])): int(row) for row in rows})
        return wafers


def run_batch(workspace: Workspace, items: Sequence[Item], recipe: str) -> None:
    """The outcome becomes the workspace's last batch."""
    task, parts = Task.of_recipe(parse_recipe(recipe)), []
    for part in run_chunks(task, chunks(map(workspace.measurement, items), _CHUNK)):
        parts.append(part)
        checkpoint(sum(map(len, parts)), len(items))
    table = as_table(parts)
    columns = [[name, values.dtype.kind == "f", values.tolist()] for name, values in table.items()]
    stored = {"ids": [item.id for item in items], "recipe": recipe, "columns": columns, "attrs": table.attrs}
    workspace.set_setting("app.batch", plain(stored))
    workspace.set_setting("app.batch.number", batch_number(workspace) + 1)


def batch_number(workspace: Workspace) -> int:
    """How many batches have ended in this workspace."""
    return int(workspace.setting("app.batch.number", 0))


def last_batch(workspace: Workspace) -> Batch | None:
    stored = workspace.setting("app.batch")
    if not stored:
        return None
    columns = {
        name: pd.Series(cells, dtype=float if real else None) for name, real, cells in stored["columns"]
    }
    table = pd.DataFrame(columns)
    table.attrs = stored["attrs"]
    return Batch(stored["ids"], stored["recipe"], table)


def last_fit(workspace: Workspace, item: Item, recipe: Recipe) -> tuple[Model, dict[str, Any]] | None:
    """The model and options of the recipe's last fit of one device; None if it has only methods."""
    fits = [k for k, stage in enumerate(recipe.stages) if stage.model]
    if not fits:
        return None
    stage, data = recipe.stages[fits[-1]], workspace.measurement(item)
    before = run_recipe(replace(recipe, stages=recipe.stages[: fits[-1]]), data)
    assert stage.model
    return stage.model, stage_settings(stage, before.values, before.units, data).given()

"""What a model needs of the data, put to the selection step."""

from collections.abc import Collection, Iterable

import numpy as np

from studio.data.dataset import Dataset
from studio.data.matching import Matcher
from studio.data.selection import Need, Selection, select
from studio.devices.table import condition_units
from studio.errors import StudioError, fix, suggest
from studio.fitting.complex_parts import part_readings
from studio.fitting.histories import ROW
from studio.fitting.settings import Settings
from studio.modeling.model import Array, Model


def dependencies(model: Model, outputs: Iterable[str]) -> set[str]:
    """The inputs and parameters that these outputs follow."""
    return set().union(*(model.quantities[name].depends for name in outputs))


def outputs_of(selection: Selection) -> tuple[str, ...]:
    return tuple(name for name, need in selection.needs.items() if need.measured)


def _need(model: Model, name: str, *, measured: bool = False, optional: bool = False) -> Need:
    quantity = model.quantities[name]
    default = model.inputs[name].default if name in model.inputs else None
    return Need(quantity.symbol, default, quantity.mirror, measured, optional)


def _outputs(model: Model, data: Dataset, settings: Settings, parts: Collection[str]) -> list[str]:
    """Those asked for; else those that the data hold by name; else the first."""
    known = (*model.outputs, *model.intermediates)
    for name, weight in settings.outputs.items():
        if name not in known:
            raise StudioError(f"{model.name} has no output '{name}'. {suggest(name, known)}")
        if not 0 < weight < float("inf"):
            raise StudioError(f"The weight of {name} must be a positive number.")
    if settings.outputs:
        return list(settings.outputs)
    held = [name for name in known if name in settings.columns or name in parts]
    if held or len(model.outputs) > 1:
        needs = {name: _need(model, name, measured=True, optional=True) for name in model.outputs}
        matcher = Matcher(data, needs, model.device)
        held = [name for name in known if name in held or (name in needs and matcher.by_name(name))]
    return held or [next(iter(model.outputs))]


def select_for(model: Model, data: Dataset, settings: Settings) -> Selection:
    """The outputs to fit, every input, and the parameters that the data or the user give as conditions."""
    for name in settings.columns.keys() - model.quantities.keys():
        raise StudioError(
            f"{model.name} has no '{name}' to take from a column. {suggest(name, model.quantities)}"
        )
    parts = part_readings(model, data, settings)
    outputs = _outputs(model, data, settings, parts)
    needed = dependencies(model, outputs)
    needs = {name: _need(model, name, measured=True) for name in outputs}
    needs |= {name: _need(model, name, optional=name not in needed) for name in model.inputs}
    # A parameter's list has a value for each curve that is fitted, which is not known yet.
    fixed = {
        name: value
        for name, value in settings.fixed.items()
        if name not in model.parameters or (name in condition_units() and not isinstance(value, list))
    }
    lacking = [
        name
        for name, entry in model.parameters.items()
        if entry.fixed and entry.value is None
        if name not in settings.fixed and name not in settings.free
    ]
    for name in (*lacking, *settings.columns, *fixed):
        if name in model.quantities:
            needs.setdefault(name, _need(model, name, optional=True))
    sigmas = settings.sigma.values() if isinstance(settings.sigma, dict) else [settings.sigma]
    selection = select(
        data,
        needs,
        device=model.device,
        asker=model.name,
        columns=settings.columns,
        worked_out=parts,
        fixed=fixed,
        where=settings.where,
        polarity=settings.polarity,
        keep_flagged=settings.keep_flagged,
        besides=[text for text in (*sigmas, *settings.per_group.values()) if isinstance(text, str)],
    )
    for name in lacking:
        if name in needed and name not in selection:
            unit = f" in {model.parameters[name].unit}" if model.parameters[name].unit else ""
            raise StudioError(f"{model.name} needs a value for {name}{unit}.", remedy=fix(name))
    return selection


def input_rows(model: Model, selection: Selection) -> Array:
    """(inputs, rows) for every row of the data. An input that the fit does not need, and nobody gave, is 1."""
    rows = np.ones((len(model.inputs), len(selection.used)))
    for place, name in enumerate(model.inputs):
        if name in selection:
            rows[place] = selection.every_row(name)
        elif name == ROW:
            rows[place] = np.arange(len(selection.used))
    return rows

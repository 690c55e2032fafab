"""From measured files to a compact model's Problem: the readings to fit, and each file's instance parameters."""

import re
from dataclasses import replace

import numpy as np

from studio.data.dataset import Dataset
from studio.data.selection import Need, Selection, select
from studio.data.table import is_text
from studio.errors import StudioError, choose_column, fix, suggest
from studio.findings import Remark, doubt, note
from studio.fitting import scales
from studio.fitting.points import objective_rows
from studio.fitting.prepare import prepare
from studio.fitting.problem import Index, Problem
from studio.fitting.settings import Settings
from studio.fitting.solvers.records import Points
from studio.modeling.model import Array, Model
from studio.modeling.verilog_a.model import CompactModel
from studio.units import engineering, parse_value

AT_NO_BIAS = "at zero bias, where the reading is only an offset"
_CHANNEL_BIAS = {"Ids": "Vds", "I": "V"}
_NO_BIAS = 1e-6  # V
_LEAST_OF_START = 1e-3
_FLOORED_DECADES = 3.0  # A curve that spans so many reaches down towards the instrument's floor.
_ABOVE_THE_NOISE = 10.0  # Within a decade of that floor, the leakage of probes and cables rules the reading.
_CAPACITANCE = re.compile(r"c_?([a-z])_?([a-z]+)")


def _capacitance_named(column: str, model: CompactModel) -> str:
    """Cgd for c_g_d; Cgc for cg_sd, against source and drain; Cgg for cg_sdb, against all the rest."""
    match = _CAPACITANCE.fullmatch(re.split(r"[\s(\[]", column.lower())[0])
    if match is None:
        return "C"
    at, others = match[1], set(match[2])
    if {at, *others} == set("gdsb"):
        return f"C{at}{at}"
    return "Cgc" if (at, others) == ("g", {"d", "s"}) else f"C{at}{match[2]}"


def _readings(model: CompactModel, data: Dataset, settings: Settings) -> tuple[list[str], dict[str, str]]:
    """The outputs to fit, and the columns of those that are no signal: capacitances, noise and ports' currents."""
    known = (*model.outputs, *model.intermediates)
    for name, weight in settings.outputs.items():
        if name not in known:
            raise StudioError(f"{model.name} has no output '{name}'. {suggest(name, known)}")
        if not 0 < weight < float("inf"):
            raise StudioError(f"The weight of {name} must be a positive number.")
    columns: dict[str, str] = {}
    for column in data.columns.values():
        name = model.spelling(column.name)
        if name not in model.intermediates and column.quantity == "capacitance":
            name = _capacitance_named(column.name, model)
        elif name not in known and column.unit == "A^2/Hz" and model.terminals.currents:
            name = f"S_{model.terminals.currents[0]}"
        if name in model.intermediates and column.name not in settings.columns.values():
            columns.setdefault(name, column.name)
    told = [name for name in known if name in settings.columns]
    customary = [name for name in model.terminals.currents if name in told or data.signal_columns(name)]
    by_port = [name for name in model.outputs if name.startswith("I_") and name in data.columns]
    currents = [] if set(told) & model.outputs.keys() - set(customary) else customary or by_port
    outputs = list(settings.outputs or dict.fromkeys([*currents, *told, *columns])) or list(known[:1])
    return outputs, {name: column for name, column in columns.items() if name in outputs}


def _stated_sizes(model: CompactModel, data: Dataset, names: list[str]) -> dict[str, list[float]]:
    """For each instance parameter that some header states, a value a curve in SI; NaN where it is not stated."""
    stated: dict[str, list[float]] = {}
    for place, curve in enumerate(data.curves):
        for key, value in (data.metadata | curve.metadata).items():
            if isinstance(value, int | float) and (name := model.spelling(key)) in names:
                stated.setdefault(name, [np.nan] * len(data.curves))[place] = float(value)
    return stated


def _bias_needs(
    model: CompactModel, data: Dataset, settings: Settings, outputs: list[str]
) -> dict[str, Need]:
    terminals = model.terminals
    told = {*settings.columns, *settings.fixed}
    own_ports = terminals.port_biases.keys() - set(model.extra_biases)
    first = next(iter(terminals.biases), None)
    by_port = (
        first is None
        or own_ports & told
        or (own_ports & data.columns.keys() and not data.signal_columns(first))
    )
    ports = [name for name in terminals.port_biases if name in (*told, *data.columns)]
    if by_port:
        if not ports:
            name = next(iter(terminals.port_biases))
            raise StudioError(
                f"No column of {data.name} is named after a port of {model.name}.", remedy=choose_column(name)
            )
        return {name: Need("V") for name in ports}
    # A capacitance meter's file often holds the swept voltage only.
    lenient = any(model.quantities[name].symbol == "F" for name in outputs) and first != "V"
    needs = {name: Need("V", optional=lenient or name == "Vbs") for name in terminals.biases}
    return needs | {name: Need("V") for name in ports if name in model.extra_biases}


def select_compact(model: CompactModel, data: Dataset, settings: Settings) -> Selection:
    """Every input gets a value at every row. Signs stay as measured, since the card says the device's type."""
    for name in settings.columns.keys() - model.quantities.keys():
        raise StudioError(
            f"{model.name} has no '{name}' to take from a column. {suggest(name, model.quantities)}"
        )
    outputs, columns = _readings(model, data, settings)
    needs = {name: Need(model.quantities[name].symbol, measured=True) for name in outputs}
    needs |= _bias_needs(model, data, settings, outputs)
    needs[model.temperature] = Need("K", default=model.inputs[model.temperature].default)
    if any(name.startswith("S_") for name in outputs):
        needs[model.frequency] = Need("Hz", optional=len(outputs) > 1)
    # A header's area is in square metres. A module's may be a plain factor.
    sizes = [*model.sizes, *filter(None, [model.multiplier])]
    sizes = [
        name
        for name in sizes
        if name.lower() != "area" or model.quantities[name].symbol or name in settings.fixed
    ]
    columns |= {
        name: column
        for column in data.columns
        if (name := model.spelling(column)) in sizes and not is_text(data.column(column))
    }
    told = {*settings.fixed, *settings.columns, *columns}
    stated = _stated_sizes(model, data, [name for name in sizes if name not in told])
    needs |= {
        name: Need(model.quantities[name].symbol)
        for name in model.inputs
        if name in told and name not in needs
    }
    needs |= {name: Need("m", optional=True) for name in ("W", "L") if name in stated}
    sigmas = settings.sigma.values() if isinstance(settings.sigma, dict) else [settings.sigma]
    selection = select(
        data,
        needs,
        device=model.device,
        asker=model.name,
        columns=columns | settings.columns,
        fixed={name: value for name, value in settings.fixed.items() if name in model.inputs},
        where=settings.where,
        polarity=1,
        keep_flagged=settings.keep_flagged,
        besides=[text for text in (*sigmas, *settings.per_group.values()) if isinstance(text, str)],
    )
    of_curve = np.unique(data.contents.curve, return_inverse=True)[1]
    values = {name: np.array(own)[of_curve] for name, own in stated.items()} | dict(selection.as_measured)
    return _without_offsets(_completed(model, replace(selection, as_measured=values), outputs), settings)


def _completed(model: CompactModel, selection: Selection, outputs: list[str]) -> Selection:
    values, remarks = dict(selection.as_measured), list[Remark]()
    by_port = not values.keys() & model.terminals.biases
    is_current = np.any([np.isfinite(values[name]) for name in outputs if name in model.outputs], axis=0)
    for name, entry in model.inputs.items():
        own = values.get(name, np.full(len(selection.used), np.nan))
        lacking, default = np.isnan(own), model.quantities[name].to_equations(entry.default or 0.0)
        if entry.default is None and not by_port:
            selection = selection.without(lacking & is_current, f"with no value for {name}")
        values[name] = np.where(lacking, default, own)
        if not (lacking & selection.used).any():
            continue
        which = "Some of the data do" if (~lacking & selection.used).any() else "The data do"
        text = f"{which} not give {name}, so {engineering(entry.default or 0.0, entry.unit)} is assumed."
        if name.upper() in ("W", "L") and name in model.sizes:
            remarks.append(doubt("assumed-size", text, name, remedy=fix(name), brief=f"{name} is not known"))
        elif name in model.terminals.biases and not by_port:
            remarks.append(note("assumed", text, name))
    needs = {name: Need(model.quantities[name].symbol) for name in model.inputs} | dict(selection.needs)
    return replace(selection, needs=needs, as_measured=values, about_data=(*selection.about_data, *remarks))


def _without_offsets(selection: Selection, settings: Settings) -> Selection:
    """With no voltage across it a channel carries nothing, so on a logarithmic scale the offset would rule the fit."""
    values = selection.as_measured
    readings = [name for name, need in selection.needs.items() if need.measured]
    for current, bias in _CHANNEL_BIAS.items():
        if (
            current in readings
            and bias in selection.sources
            and settings.scale != "linear"
            and settings.sigma is None
        ):
            others = np.any([np.isfinite(values[name]) for name in readings if name != current], axis=0)
            selection = selection.without((np.abs(values[bias]) < _NO_BIAS) & ~others, AT_NO_BIAS)
    return selection


def noise_level(readings: Array, orders: list[Index]) -> float:
    """One level for all curves, since one instrument read them. An output curve that is all noise cannot show it."""
    curves = [readings[None, order] for order in orders if np.isfinite(readings[order]).sum() > 1]
    wide = [own for own in curves if scales.decades(own)[0] >= _FLOORED_DECADES]
    if wide:
        return _ABOVE_THE_NOISE * float(np.nanquantile([scales.noise_floor(own)[0, 0] for own in wide], 0.75))
    largest = np.fmax.reduce(np.abs(readings), initial=0.0)
    return float(np.fmin.reduce([scales.noise_floor(own)[0, 0] for own in curves], initial=largest))


def _clear_of_zero(model: Model, settings: Settings) -> Settings:
    """At exactly zero a source leaves out a resistance or a knee, and no slope would lead back from there."""
    bounds = {}
    for name in settings.start.keys() & model.parameters.keys():
        entry = model.parameters[name]
        if entry.value == entry.min == 0 and not isinstance(start := settings.start[name], list):
            bounds[name] = (_LEAST_OF_START * parse_value(start, entry.unit, name), entry.max)
    return settings.model_copy(update={"bounds": bounds | settings.bounds})


def card_problem(tied: Model, settings: Settings, selection: Selection) -> Problem:
    """Sizes differ by decades, so the automatic scale is logarithmic down to the noise, whatever one curve spans."""
    problem = replace(prepare(tied, _clear_of_zero(tied, settings), selection), settings=settings)
    if settings.scale != "auto" or settings.sigma is not None:
        return problem
    table = problem.table.copy()
    points = Points.of(table, len(tied.inputs))
    for k, name in enumerate(problem.outputs):
        readings = problem.measured[k]
        floor = noise_level(readings, problem.orders)
        if floor > 0:
            points.target[k], weight, points.floor[k] = objective_rows(
                readings, np.array(floor), "auto", None
            )
            points.weight[k] = weight * settings.outputs.get(name, 1.0)
    return replace(problem, table=table)

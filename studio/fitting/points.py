"""Which points a scale can take, and with what weight. Arrays are (devices or outputs, points)."""

from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.selection import Selection
from studio.data.table import is_text, rows_by_curve
from studio.errors import StudioError, suggest
from studio.fitting import scales
from studio.fitting.scales import Mask
from studio.fitting.settings import Settings
from studio.fitting.solvers.residuals import shaped, slope_of_shape
from studio.modeling.model import Array, Model
from studio.units import parse_unit, parse_value

# The dimensions of A, A/m^2, A/m, S, A^2/Hz and V^2/Hz, written out so that pint need not start.
_RANGED = {
    (0, 0, 0, 1, 0),
    (-2, 0, 0, 1, 0),
    (-1, 0, 0, 1, 0),
    (-2, -1, 3, 2, 0),
    (0, 0, 1, 2, 0),
    (4, 2, -5, -2, 0),
}


def known_sigma(name: str, model: Model, data: Dataset, settings: Settings, y: Array) -> Array | None:
    """Each row's standard deviation in SI, from a number, a percentage, an array or a column."""
    sigma: Any = settings.sigma
    if isinstance(sigma, dict):
        for other in sigma.keys() - (model.quantities.keys() - model.parameters.keys()):
            hint = suggest(other, [*model.outputs, *model.inputs])
            raise StudioError(f"sigma names '{other}', which is no output or input. {hint}")
        if name in model.parts and model.parts[name].of in sigma:
            sigma = {name: sigma[model.parts[name].of], **sigma}
        if name not in sigma:
            raise StudioError(f"sigma gives nothing for {name}. Give it for every fitted output.")
        sigma = sigma[name]
    if sigma is None:
        return None
    quantity = model.quantities[name]
    if isinstance(sigma, list):
        if len(sigma) != len(data):
            raise StudioError(f"sigma has {len(sigma)} values, and the data have {len(data)} rows.")
        typed = [np.nan if item == "nan" else parse_value(item, quantity.symbol, "sigma") for item in sigma]
        return np.asarray(np.array(typed) * quantity.unit.factor)
    if isinstance(sigma, str) and (column := data.find(sigma)) and column in data.columns:
        if is_text(data.column(column)):
            raise StudioError(f"The column '{column}' holds text, so it cannot give sigma.")
        return np.asarray(data.column(column) * (1 if data.columns[column].stated else quantity.unit.factor))
    if isinstance(sigma, str) and sigma[:1].isalpha():
        raise StudioError(f"{data.name} has no column '{sigma}' for sigma. {suggest(sigma, data.columns)}")
    relative = isinstance(sigma, str) and sigma.endswith("%")
    size = (
        parse_value(sigma[:-1], "", "sigma") / 100
        if relative
        else parse_value(sigma, quantity.symbol, "sigma")
    )
    if not 0 < size < np.inf:
        raise StudioError(f"sigma must be positive, not {sigma}.")
    return np.asarray(np.abs(y) * size if relative else np.full(y.shape, size * quantity.unit.factor))


def decades_for_log(name: str, model: Model, selection: Selection) -> float:
    """The span from which "auto" takes the logarithm of an output."""
    preferred = model.outputs[name].scale if name in model.outputs else None
    if preferred:
        return -1.0 if preferred == "log" else np.inf
    quantity = model.quantities[name]
    stated = (
        [] if quantity.symbol else [_dimension_of(selection.data, own) for own in selection.sources[name]]
    )
    ranged = _RANGED.intersection([quantity.unit.dimension, *stated])
    return scales.DECADES_FOR_RANGED if ranged else scales.DECADES_FOR_OTHERS


def _dimension_of(data: Dataset, column: str) -> Any:
    return parse_unit(data.columns[column].unit).dimension if column in data.columns else None


def unusable(y: Array, scale: str, sigma: Array | None) -> dict[str, Mask]:
    """The readings of one curve that cannot be weighed, by reason."""
    reasons = {} if sigma is None else {"with no positive sigma": ~(sigma > 0)}
    if scale == "log":
        reasons["zero, with no logarithm"] = y == 0
        reasons["of the other sign, with no logarithm"] = scales.other_sign(y)
    elif scale == "relative":
        reasons["zero, with no relative error"] = y == 0
    return reasons


def floors(y: Array, scale: str, logarithmic: Any) -> Array:
    """For each device, the floor of its asinh, or 0 for plain differences. `logarithmic` is auto's choice."""
    if scale == "log":
        return np.fmax(scales.logarithm_floor(y), 0.0)
    if scale == "auto" and np.any(logarithmic):
        return np.where(np.reshape(logarithmic, (-1, 1)), np.fmax(scales.noise_floor(y), 0.0), 0.0)
    return np.zeros((len(y), 1))


def objective_rows(y: Array, floor: Array, scale: str, sigma: Array | None) -> tuple[Array, Array, Array]:
    """Target, weight and floor of each point, as the kernels take them."""
    weight: Any = 1.0
    if sigma is not None:
        weight = 1 / (sigma * slope_of_shape(y, floor))
    elif scale == "relative":
        weight = 1 / np.abs(y)
    used = ~np.isnan(y)
    return np.where(used, shaped(y, floor), 0.0), np.where(used, weight, 0.0), np.broadcast_to(floor, y.shape)


def sweep_orders(inputs: Array, curve: Array) -> tuple[list[Any], int]:
    """Each curve's points in the order of the swept input, and which input that is."""
    groups = list(rows_by_curve(curve).values())
    if not len(inputs):
        return groups, 0
    ordered = np.sort(inputs.take(max(groups, key=len), axis=1))
    swept = int((ordered[:, 1:] != ordered[:, :-1]).sum(1).argmax())
    return [rows[inputs[swept].take(rows).argsort(kind="stable")] for rows in groups], swept

"""The remarks on fits: what went wrong, causes before symptoms. One fit and a batch get the same checks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.devices.plausibility import implausible, limit_for, outside
from studio.devices.table import devices, lineage
from studio.errors import choose_points
from studio.findings import Level, Remark, doubt, failure
from studio.fitting import determinacy, misfit
from studio.fitting.evidence import Evidence, Said, listing, marked
from studio.fitting.problem import Problem
from studio.modeling.model import Array
from studio.units import engineering

_LEAST_EXPLAINED = 0.5
_SAME_BIAS = 1e-3  # V


def _is_poor(evidence: Evidence) -> Any:
    """Whether a fit explains too little. A constant explains nothing, and a robust fit ignores outliers."""
    like = evidence.like
    varies = any(like.model.quantities[name].depends & like.model.inputs.keys() for name in like.outputs)
    return ~(evidence.share >= _LEAST_EXPLAINED) & (varies and like.settings.loss == "squares")


def _is_deaf(evidence: Evidence) -> Any:
    idle = evidence.inverse.idle
    return (
        idle.any(1) & (idle.all(1) | _is_poor(evidence))
        if idle.any()
        else np.zeros(len(evidence), dtype=bool)
    )


def converged(evidence: Evidence) -> Any:
    return evidence.settled.all(1) & ~_is_deaf(evidence)


def _no_result(evidence: Evidence) -> Said:
    """At most one remark, the one that is nearest to the cause."""
    poor, deaf, reached = _is_poor(evidence), _is_deaf(evidence), converged(evidence)
    for device in marked(poor | ~reached):
        problem = evidence.problem(device)
        clues = _clues(problem)
        if deaf[device]:
            text = (
                f"The model does not respond to its parameters here, so these values are not a result.{clues}"
            )
            brief = "the model does not describe the data" if poor[device] else "did not converge"
            yield device, failure("no-response", text, brief=brief)
        elif poor[device]:
            text = (
                f"The model accounts for only {max(evidence.share[device], 0):.0%} of the variation in the data."
                f"{clues} Check the columns, the polarity and the window, or whether there is a signal at all."
            )
            make = doubt if reached[device] else failure
            yield device, make("poor-fit", text, brief="the model does not describe the data")
        else:
            parts = evidence.settled[device]
            curves = [f"curve {problem.curves[place]}" for place in np.flatnonzero(~parts)]
            which = f" on {listing(curves)}" if len(parts) > 1 else ""
            text = (
                f"The fit did not converge{which}, so these values are not a result.{clues} "
                "Fix a parameter, narrow the window or try another model."
            )
            yield device, failure("not-converged", text, brief="did not converge")


def _clues(problem: Problem) -> str:
    """Sentences on what may be the cause of a fit that went wrong."""
    model, kind = problem.model, problem.data.kind
    clues = list(model.notes)
    if model.constants and not model.device and not model.remarks:
        clues.append(f"It uses the built-in {'; '.join(model.constants.values())}.")
    if model.device and kind in devices() and kind != model.device:
        clues.insert(0, f"The data look like those of {devices()[kind].description}.")
    return "".join(f" {clue}" for clue in clues)


def _slips_in_the_declaration(evidence: Evidence) -> Said:
    for remark in evidence.like.model.remarks:
        for device in range(len(evidence)):
            yield device, remark


def _unlike_curves(evidence: Evidence) -> Said:
    """Values that are a compromise between curves that differ in something that the model does not know."""
    for device in marked(evidence.curve.max(1) > 0) if evidence.like.layout.shared.all() else ():
        problem = evidence.problem(device)
        if stepped := listing(_unmodelled_biases(problem)):
            text = (
                f"The curves differ in {stepped}, which {problem.model.name} does not depend on, "
                "yet they share all parameters."
            )
            remedy = choose_points("Fit parameters per curve, or choose curves")
            yield device, doubt("unlike-curves", text, remedy=remedy, brief=f"the curves differ in {stepped}")


def _unmodelled_biases(problem: Problem) -> list[str]:
    data = problem.data
    taken = {column for columns in problem.selection.sources.values() for column in columns}
    curves = [curve for curve in data.curves if curve.index in set(problem.curves)]
    stepped = [
        name
        for name in curves[0].biases
        if name not in taken
        and data.columns[name].quantity in ("voltage", "current")
        and np.ptp([curve.biases.get(name, np.nan) for curve in curves])
        > (_SAME_BIAS if data.columns[name].unit == "V" else 0)
    ]
    modelled = {
        name for name in ("T", "W", "L", "area") if problem.model.spelling(name) in problem.model.given
    }
    if {"W", "L"} <= modelled:
        modelled.add("area")
    return stepped + [
        name
        for name in ("T", "W", "L", "area")
        if name not in modelled and len({curve.metadata.get(name) for curve in curves}) > 1
    ]


def _no_errors(evidence: Evidence) -> Said:
    if evidence.like.settings.sigma is None:
        text = "There are no more points than parameters, so there are no errors."
        for device in marked(evidence.freedom <= 0):
            yield device, doubt("no-errors", text, brief=f"not determined: {listing(evidence.like.labels)}")


def _to_be_checked(evidence: Evidence) -> tuple[dict[str, Array], dict[str, str]]:
    """Values (devices, ...) and their units: what was found, the temperature, and the largest readings."""
    like, model = evidence.like, evidence.like.model
    values = dict(evidence.values)
    units = {name: model.quantities[name].symbol for name in values}
    if "T" in model.inputs:
        kelvin = evidence.inputs[:, list(model.inputs).index("T")]
        values["T"], units["T"] = np.array([kelvin.min(1), kelvin.max(1)]).T, "K"
    for k, name in enumerate(like.outputs):
        if limit_for(model.device, name, "A"):
            values[name], units[name] = np.fmax.reduce(np.abs(evidence.measured[:, k]), axis=1), "A"
            if "area" in values:
                area = model.quantities["area"].unit.to_si(values["area"].reshape(len(evidence), -1).max(1))
                values["J"], units["J"] = values[name] / area, "A/m^2"
    return values, units


def _outside_physics(evidence: Evidence) -> Said:
    kind = evidence.like.model.device
    if not lineage(kind):
        return
    values, units = _to_be_checked(evidence)
    stderr = {name: np.zeros(value.shape) for name, value in values.items()} | evidence.stderr
    kelvin = (
        values["T"][:, 0] if "T" in evidence.like.model.inputs else np.full(len(evidence), ROOM_TEMPERATURE)
    )
    suspect = np.zeros(len(evidence), dtype=bool)
    for name, value in values.items():
        if limit := limit_for(kind, name, units[name]):
            found, error = (own.reshape(len(evidence), -1) for own in (value, stderr[name]))
            suspect |= outside(limit, found, error, units[name], kelvin[:, None]).any(1)
    for device in marked(suspect):
        own, errors = ({name: each[device] for name, each in table.items()} for table in (values, stderr))
        assumed = evidence.problem(device).selection.assumed
        for remark in implausible(kind, own, errors, units, temperature=kelvin[device], assumed=assumed):
            yield device, remark


def _outside_validity(evidence: Evidence) -> Said:
    """A declaration may say within which values of a parameter its equations mean what they should."""
    model = evidence.like.model
    for name, entry in model.parameters.items():
        valid = entry.valid
        if valid is None or name not in evidence.values:
            continue
        values, errors = (
            table[name].reshape(len(evidence), -1) for table in (evidence.values, evidence.stderr)
        )
        n_type = values * (evidence.like.polarity if model.quantities[name].mirror else 1)
        beyond = (n_type + 2 * errors < valid[0]) | (n_type - 2 * errors > valid[1])
        for device in marked(beyond.any(1)):
            shown = engineering(values[device][beyond[device]][0], entry.unit, 3)
            text = f"{name} = {shown} is outside {valid[0]:g} to {valid[1]:g}, where {model.name} holds."
            brief = f"outside the model's validity: {name}"
            yield device, doubt("outside-validity", f"{text} {model.validity}".strip(), name, brief=brief)


Check = Callable[[Evidence], Said]
# In order. Once a device has a doubt from one group, the later groups would only list its symptoms.
_CHECKS: tuple[tuple[Check, ...], ...] = (
    (_slips_in_the_declaration, _no_result),
    (_no_errors, _unlike_curves),
    (misfit.wide_miss, misfit.systematic_residuals),
    (misfit.missed_curves,),
    (
        misfit.outliers,
        _outside_physics,
        _outside_validity,
        determinacy.bounds_reached,
        determinacy.undetermined,
        determinacy.close_pairs,
        misfit.sigma_too_small,
        misfit.unequal_weights,
    ),
)


def judge(evidence: Evidence) -> dict[int, list[Remark]]:
    """The remarks on each device that has any."""
    remarks: dict[int, list[Remark]] = {}
    explained: set[int] = set()
    for group in _CHECKS:
        said = [(int(device), remark) for check in group for device, remark in check(evidence)]
        for device, remark in said:
            if device not in explained:
                remarks.setdefault(device, []).append(remark)
        explained |= {device for device, remark in said if remark.level >= Level.DOUBT}
    return remarks


def in_order_of_cause(about_data: Sequence[Remark], about_fit: Sequence[Remark]) -> tuple[Remark, ...]:
    """A doubt of the reader's may be the cause of the fit's. Its cautions, on points left out, matter less."""
    later = [remark for remark in about_data if remark.level == Level.CAUTION]
    return (*(remark for remark in about_data if remark.level != Level.CAUTION), *about_fit, *later)

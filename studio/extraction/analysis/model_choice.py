"""The simplest built-in model that follows some data, found from the declarations and by trying them."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from studio.devices.table import devices
from studio.errors import StudioError
from studio.extraction import shapes
from studio.extraction.figures import ruled_out
from studio.extraction.planning import levels
from studio.extraction.registry import NOISE, methods_for
from studio.extraction.request import Request
from studio.extraction.sweep import CLEAR_OF_FLOOR, FEWEST_POINTS, SAME_TEMPERATURE, Sweep
from studio.findings import GOOD, Remark, note
from studio.jobs import checkpoint

if TYPE_CHECKING:
    from studio.fitting.result import Result

# Misses are rms, in decades. The limits come from our trials on measured devices.
FOLLOWS = 0.087  # 20 %. A model that misses by more does not describe the device.
_CLOSE = 0.01  # 2 %. No more parameters are tried once a model is this near,
_OVER_NOISE = 1.8  # or within this many times the noise.
_ORDINARY = 0.03  # Real devices miss their simplest law by this much, so then only one more model is tried.
_LARGE = 14  # A model with this many parameters is slow, and is not tried at all then.
_WORTH_MORE_PARAMETERS = 2  # The factor by which a larger model must lower the miss.
_CHANNEL_CURRENT = 1e-8  # A. A transistor's model is held to all above it, unless that is noise.
_LINEAR_BELOW = 0.3  # Of the greatest reading. On a linear scale, smaller ones count as that large.
_MANY_DECADES = 300  # The ratio of readings from which a curve is judged in the logarithm.
_FAINTEST = 0.05  # The share of readings, such as that at 0 V, whose logarithm does not count in full.
_MOST_STEPS = 0.98  # The share of the second differences that the noise is found from.
_STEADY_LEAKAGE = 10  # Times its scatter.
_NO_BIAS = 1e-3  # V


@dataclass(frozen=True)
class Candidate:
    """What a model's declaration says, read without compiling it."""

    name: str
    device: str | None
    inputs: Mapping[str, Mapping[str, Any]]
    outputs: tuple[str, ...]
    free: tuple[str, ...]
    held: tuple[str, ...]


@dataclass(frozen=True)
class Choice:
    """A model with the keywords of its fit, the result, and its `miss` and the readings' `noise` in decades.

    where_for_all: the fit's condition without its choice of one device and direction.
    """

    model: str
    options: dict[str, Any]
    result: "Result"
    miss: float
    noise: float
    where_for_all: str = ""

    @property
    def follows(self) -> bool:
        return self.miss <= max(FOLLOWS, _OVER_NOISE * self.noise)

    @property
    def is_close(self) -> bool:
        return self.miss <= max(_CLOSE, _OVER_NOISE * self.noise)

    @property
    def is_exact(self) -> bool:
        """Whether nothing but noise, or rounding, is left."""
        return self.miss <= max(_CLOSE / 20, _OVER_NOISE * self.noise) and self.result.verdict == GOOD


@cache
def _declared() -> list[Candidate]:
    """The simplest first."""
    from studio.modeling.library import built_in_declaration, built_in_names

    found = []
    for model in built_in_names():
        declared = built_in_declaration(model)
        held = [name for name, entry in declared["parameters"].items() if entry.get("fixed")]
        candidate = Candidate(
            name=model,
            device=declared.get("device"),
            inputs=declared["inputs"],
            outputs=tuple(declared["outputs"]),
            free=tuple(name for name in declared["parameters"] if name not in held),
            held=tuple(held),
        )
        found.append(candidate)
    return sorted(found, key=lambda one: (len(one.free), len(one.inputs) + len(one.held)))


@dataclass(frozen=True)
class _Task:
    """What a model must do: take the `swept` voltages as inputs, and account for all else that is `varying`.

    options: further keywords of the fit. floor: the size of the readings that are only noise or offset.
    ruled_out: parameters that this device cannot have.
    """

    swept: frozenset[str] = frozenset()
    varying: frozenset[str] = frozenset()
    options: Mapping[str, Any] = field(default_factory=dict)
    floor: float = 0.0
    ruled_out: frozenset[str] = frozenset()


def _candidates(request: Request, device: str, task: _Task) -> Iterator[Candidate]:
    """The device's models that give what was measured, take all that varies, and need nothing else."""
    if device not in devices():
        spectra = [
            one for one in _declared() if one.outputs[0].startswith("S_") and list(one.inputs) == ["f"]
        ]
        yield from spectra if device == NOISE else ()
        return
    kind = devices()[device]

    def is_known(name: str) -> bool:
        return name in request.fixed or request.signal(name) is not None

    for one in _declared():
        if one.device != device or not is_known(one.outputs[0]) or task.ruled_out & set(one.free):
            continue
        if not (task.swept <= one.inputs.keys() and task.varying <= {*one.inputs, *one.outputs}):
            continue
        # Room temperature and a bias of zero are fair guesses; a size or a light level is not.
        guessed = [name for name in one.inputs if not is_known(name)]
        if not all("default" in one.inputs[name] and name in ("T", *kind.voltages) for name in guessed):
            continue
        # On one device at one temperature, a model with sizes is only a simpler one under other names.
        sizes = _sizes_in_law(one, kind.conditions.keys() - {"T"})
        if not sizes or (task.varying & kind.conditions.keys() and all(map(is_known, sizes))):
            yield one


def _sizes_in_law(one: Candidate, sizes: set[str]) -> set[str]:
    """Those that its output depends on, and not only what is derived from its parameters."""
    from studio.modeling.library import load_model

    if sizes & one.inputs.keys() or not sizes & set(one.held):
        return sizes & one.inputs.keys()
    return sizes & set(load_model(one.name).quantities[one.outputs[0]].depends)


def _sweeps(request: Request, device: str) -> list[Sweep]:
    """Every branch that one of the device's methods could work on."""
    pairs = dict.fromkeys(
        tuple(one.needs)[:2] for one in methods_for(device) if len(one.needs) > 1 and one.window_unit == "V"
    )
    found: dict[tuple[int, int], Sweep] = {}
    for x_name, y_name in pairs:
        try:
            branches = request.branches(x_name, y_name)
        except StudioError:
            continue
        for sweep in branches:
            if request.is_driven(x_name, sweep.index) or len(pairs) == 1:
                found.setdefault((sweep.index, sweep.branch), sweep)
    return list(found.values())


def _setting(sweep: Sweep, names: list[str]) -> tuple[Any, ...]:
    return sweep.x_name, *(float(f"{sweep.constants.get(name, 0.0):.3g}") for name in names)


def _one_device(
    sweeps: list[Sweep], quoted: Sweep, device: str, differing: list[str]
) -> tuple[str, list[Sweep]]:
    """A condition that keeps one curve for each setting, and those curves.

    Curves at one setting are other pixels, runs or directions, which no one set of values follows.
    Of conditions that are not `differing`, only the quoted curve's are kept.
    """
    kind = devices()[device]
    alike = [name for name in kind.conditions if name not in (*differing, "T")]
    names = [*kind.voltages, *differing, "Ib"]
    kept: dict[tuple[Any, ...], Sweep] = {}
    for sweep in sorted(
        sweeps, key=lambda sweep: (sweep.index, sweep.branch) != (quoted.index, quoted.branch)
    ):
        as_warm = "T" in differing or abs(sweep.temperature - quoted.temperature) <= SAME_TEMPERATURE
        if as_warm and _setting(sweep, alike)[1:] == _setting(quoted, alike)[1:]:
            # Two files may hold a diode's forward and reverse side.
            kept.setdefault((*_setting(sweep, names), sweep.x[-1] > 0), sweep)
    chosen, conditions = list(kept.values()), []
    curves = sorted({sweep.index for sweep in chosen})
    if len(curves) < len({sweep.index for sweep in sweeps}):
        conditions.append(f"curve == {curves[0]}" if len(curves) == 1 else f"curve in {curves}")
    if any(sweep.branch for sweep in sweeps):
        conditions.append(f"branch == {quoted.branch}")
    return " and ".join(conditions), chosen


def _channel(request: Request, sweeps: list[Sweep]) -> list[str]:
    """Conditions that keep a transistor's currents clear of the floor, which no model of a channel has to follow."""
    name = sweeps[0].y_name
    turning_on = [sweep for sweep in sweeps if sweep.x_name == sweeps[0].x_name]
    starts = [sweep.y[: max(10, len(sweep.y) // 10)] for sweep in turning_on if sweep.floor > 0]
    noise = max(map(shapes.scatter, starts), default=0.0)
    floor = CLEAR_OF_FLOOR * max(sweep.floor for sweep in turning_on)
    level = min(floor, max(_CHANNEL_CURRENT, 3 * noise))
    conditions = [f"abs({name}) > {level:.1g}"] if level else []
    if name == "Ids" and (drain := request.signal("Vds")) is not None and (np.abs(drain) < _NO_BIAS).any():
        conditions.append(f"abs(Vds) > {_NO_BIAS:g}")  # There the current is only an offset.
    if name == "Ic" and sweeps[0].x_name == "Vbe":
        conditions = _forward_gummel(request, turning_on)
    return conditions


def _forward_gummel(request: Request, sweeps: list[Sweep]) -> list[str]:
    """From where both currents are clear of their floors, or either is clear and over 10 nA."""
    starts, conducts = [], [math.inf]
    try:
        bases = [
            base for base in request.branches("Vbe", "Ib") if base.index in {one.index for one in sweeps}
        ]
        for sweep in (*sweeps, *bases):
            forward = sweep.part(sweep.x > 0)
            clear = forward.above_floor
            # The collector junction's leakage is a floor too, but a steady one, which is the device's own.
            if forward.y.min() > max(_CHANNEL_CURRENT, _STEADY_LEAKAGE * shapes.scatter(forward.y[:5])):
                conducts.append(forward.x[0])
            starts.append(clear.x[0])
            conducts.append(clear.x[clear.y > _CHANNEL_CURRENT].min(initial=math.inf))
    except StudioError:
        starts.append(0.0)
    start = math.floor(1e3 * min(max(starts), *conducts)) / 1e3
    return [f"Vbe >= {start:g}" if sweeps[0].polarity > 0 else f"Vbe <= {-start:g}"]


def _spans_decades(sweep: Sweep) -> bool:
    size = np.abs(sweep.y[sweep.x != 0])
    return bool(size.max() > _MANY_DECADES * np.quantile(size, _FAINTEST)) or sweep.x_name == "Vgs"


def judged(model: str, options: dict[str, Any], result: "Result", floor: float = 0.0) -> Choice:
    """A fit with its miss: the rms difference of asinh(reading/knee), which is that of logarithms above the knee."""
    misses, noises = [], []
    curve = result.data.column("curve")[result.rows]
    for name, everywhere in result.fitted.items():
        known = np.isfinite(everywhere + result.residuals[name])
        fitted, measured = everywhere[known], (everywhere + result.residuals[name])[known]
        size = np.abs(measured)
        knee = _LINEAR_BELOW * size.max()
        if result.scale == "log":
            knee = max(CLEAR_OF_FLOOR * floor, np.quantile(size[size > 0], _FAINTEST))
        miss = (np.arcsinh(measured / knee) - np.arcsinh(fitted / knee)) / math.log(10)
        misses.append(miss)
        noises.append(np.diff(miss, 2)[curve[known][2:] == curve[known][:-2]] / math.sqrt(6))
    total = float(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
    # A corner in the misses is no noise, so the largest second differences are left out.
    steps = np.sort(np.abs(np.concatenate(noises)))
    noise = float(np.sqrt(np.mean(steps[: math.ceil(_MOST_STEPS * len(steps))] ** 2)))
    return Choice(
        model, options, result, total if result.converged and math.isfinite(total) else math.inf, noise
    )


def _floor(sweep: Sweep) -> float:
    """Of a diode, from its forward side, as the reverse current is signal."""
    forward = sweep.part(sweep.x > sweep.vt / 2)
    return forward.floor if len(forward.x) >= FEWEST_POINTS else 0.0


def _simplest(request: Request, device: str, task: _Task) -> Choice | None:
    from studio.fitting.api import fit

    tried: list[Choice] = []
    for one in _candidates(request, device, task):
        checkpoint()
        if len(one.free) >= _LARGE and any(choice.miss <= _ORDINARY for choice in tried):
            break
        known = (*one.inputs, *one.held, *(devices()[device].conditions if device in devices() else ()))
        fixed = {name: value for name, value in request.fixed.items() if name in known}
        fixed = {
            name: value if np.ndim(value) else f"{value!r} {request.constants[name].unit}".strip()
            for name, value in fixed.items()
        }
        columns = {name: text for name, text in request.columns.items() if name in (*known, *one.outputs)}
        settings = request.settings | dict(task.options) | {"fixed": fixed, "columns": columns}
        options: dict[str, Any] = {key: value for key, value in settings.items() if value and key != "window"}
        try:
            result = fit(one.name, request.data, **options)
        except StudioError:
            continue
        tried.append(judged(one.name, options, result, task.floor))
        if tried[-1].is_close:
            return tried[-1]
        is_ordinary = tried[0].miss <= _ORDINARY and tried[0].result.verdict == GOOD
        if is_ordinary and len(tried) == 2 and _WORTH_MORE_PARAMETERS * tried[1].miss > tried[0].miss:
            return tried[0]
    # A model whose extra parameters sit at a bound or mean nothing has only bent itself to the data.
    sound = [choice for choice in tried if choice.follows and choice.result.verdict == GOOD]
    tried = sound or [choice for choice in tried if choice.miss < math.inf]
    if not tried:
        return None
    best = min(choice.miss for choice in tried)
    enough = max(best, min(_WORTH_MORE_PARAMETERS * best, FOLLOWS / 2))
    return next(choice for choice in tried if choice.miss <= enough)


def choose_model(
    request: Request, device: str, quoted: Sweep | None = None, figures: Collection[str] = ()
) -> tuple[Choice | None, list[Remark]]:
    """The simplest model that follows the data, or else the nearest, and a note if it is of only some curves.

    A series of sizes or temperatures is tried whole first. `quoted` is a curve of the device to fall back on,
    and `figures` are those that the methods found.
    """
    if device not in devices():
        return (_simplest(request, device, _Task()) if len(request.data.curves) == 1 else None), []
    sweeps, kind = _sweeps(request, device), devices()[device]
    if not sweeps:
        return None, []
    quoted = quoted or sweeps[0]
    series = [name for name in kind.conditions if len(levels(request, name)) > 1]
    choice, remarks = None, []
    for differing in (series, []) if series else ([],):
        part, chosen = _one_device(sweeps, quoted, device, differing)
        biases = [name for name in kind.voltages if len({sweep.bias(name) for sweep in chosen}) > 1]
        logarithmic = not kind.delivers and chosen[0].y_unit == "A" and any(map(_spans_decades, chosen))
        logarithmic &= any(sweep.x_name == next(iter(kind.voltages)) for sweep in chosen)
        conditions = [f"({request.where})" if request.where else ""]
        own: dict[str, Any] = {}
        if len(kind.terminals) > 2 and logarithmic:
            conditions += _channel(request, chosen)
            own["scale"] = "log"
        task = _Task(
            swept=frozenset(sweep.x_name for sweep in chosen),
            varying=frozenset([*differing, *biases]),
            options=own | {"where": " and ".join(filter(None, [*conditions, part]))},
            floor=max(map(_floor, chosen)) if len(kind.terminals) == 2 else 0.0,
            ruled_out=ruled_out(figures),
        )
        choice = _simplest(request, device, task)
        if choice:
            choice = replace(choice, where_for_all=" and ".join(filter(None, conditions)))
        if part:
            remarks = [
                note(
                    "fit-of-part",
                    f"The curves are not all of one device and direction, so the fit is of: {part}.",
                )
            ]
        if choice and choice.follows:
            break
    return choice, remarks

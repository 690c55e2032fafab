"""An interactive fit of one Dataset: its settings, values moved by hand, earlier fits, and undo."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.fitting.api import fit_with
from studio.fitting.result import Result
from studio.fitting.settings import apply_ties, check_settings
from studio.modeling.model import Model
from studio.plotting.figure import Figure
from studio.ui.logic import tuning
from studio.ui.logic.tuning import Overlay, Slider, Value, Window
from studio.units import parse_value

SHARED, FIXED, PER_CURVE, TIED, PER = "fit", "fixed", "per curve", "tied", "per "
_KEPT_STEPS, _KEPT_FITS = 100, 20
_FOR_ANY_MODEL = ("scale", "loss", "keep_flagged", "regularize")


@dataclass(frozen=True)
class Step:
    """One state. `result` is set only while the options and values are exactly that fit's.

    `name` is the model's in the library or workspace. `centres` are where the sliders rest. `moved`: a
    value was set by hand, so the next fit starts there. `last` is this model's latest fit.
    """

    name: str
    model: Model
    options: dict[str, Any]
    values: dict[str, Value] = field(default_factory=dict)
    centres: dict[str, Value] = field(default_factory=dict)
    moved: bool = False
    result: Result | None = None
    last: Result | None = None
    error: StudioError | None = None

    @cached_property
    def figure(self) -> Figure | None:
        return self.result.figure() if self.result else None


def _solve(step: Step, data: Dataset, start: Mapping[str, float] | None) -> Result:
    """From the values set by hand, if any. Where that ends badly, the start search gets its turn."""
    by_hand = None
    if start is not None:
        with suppress(StudioError):
            by_hand = fit_with(step.model, data, check_settings(step.options | {"start": start}))
    if by_hand and by_hand.status == "ok":
        return by_hand
    searched = fit_with(step.model, data, check_settings(step.options))
    return by_hand if by_hand and by_hand.aic < searched.aic else searched


class FitSession:
    """`due` is true from when a fit is wanted until it has ended or is given up."""

    def __init__(self, data: Dataset, name: str, model: Model, options: Mapping[str, Any]) -> None:
        self.data, self.due, self._asked = data, True, False
        self.step = Step(name, model, check_settings(options).given())
        self.fits: list[Step] = []
        self._history: list[Step] = []
        self._match: tuple[Step, Overlay | StudioError] | None = None

    def go_to(self, step: Step, due: bool = False) -> None:
        self._history = [*self._history, self.step][-_KEPT_STEPS:]
        self.step, self.due, self._asked = step, due, False

    @property
    def can_undo(self) -> bool:
        return bool(self._history)

    def undo(self) -> None:
        if self._history:
            self.step, self.due = self._history.pop(), False

    def use_model(self, name: str, model: Model, options: Mapping[str, Any] | None = None) -> None:
        """Without `options`, what still applies is kept, so that the fits can be compared."""
        if options is None:
            old = self.step.options
            options = {key: old[key] for key in (*_FOR_ANY_MODEL, "where", "polarity") if key in old}
            for key, names in (("fixed", model.inputs), ("columns", model.quantities)):
                options[key] = {k: v for k, v in old.get(key, {}).items() if k in names}
            if (window := self.window) and window.name not in model.inputs:
                options["where"] = self.condition or None
        self.go_to(Step(name, model, check_settings(options).given()), due=True)

    def _changed(self, options: Mapping[str, Any], **fields: Any) -> None:
        given = check_settings(self.step.options | dict(options)).given()
        given.pop("start", None)
        self.go_to(replace(self.step, options=given, result=None, error=None, **fields))

    def set_option(self, key: str, value: Any) -> None:
        """Any keyword of `studio.fit`; None restores its default."""
        self._changed({key: value})

    def set_entry(self, key: str, name: str, value: Any) -> None:
        """One entry of an option that is a table; None removes it."""
        table = {k: v for k, v in self.step.options.get(key, {}).items() if k != name}
        self._changed({key: table if value is None else table | {name: value}})

    def _where(self) -> tuple[Window | None, str]:
        """Only the swept input has a window, since no other can be seen or cleared on the plot."""
        swept = self.overlay.swept if self.overlay else None
        return tuning.split_where(self.step.options.get("where", ""), [swept] if swept else [])

    @property
    def window(self) -> Window | None:
        return self._where()[0]

    @property
    def condition(self) -> str:
        return self._where()[1]

    def set_where(self, window: Window | None, condition: str) -> None:
        if window and not window.low < window.high:
            raise StudioError("The window's lower end must be below its upper end.")
        if window and window.low == -math.inf and window.high == math.inf:
            window = None
        self.set_option("where", tuning.join_where(window, condition.strip()) or None)

    def _matched(self) -> Overlay | StudioError:
        if self._match is None or self._match[0] is not self.step:
            step = self.step
            known = step.last.polarity if step.last and "polarity" not in step.options else None
            try:
                self._match = step, Overlay(step.model, self.data, check_settings(step.options), known)
            except StudioError as error:
                self._match = step, error
        return self._match[1]

    @property
    def overlay(self) -> Overlay | None:
        """None if the data cannot be matched to the model as things are set; `fault` then says why."""
        return match if isinstance(match := self._matched(), Overlay) else None

    @property
    def fault(self) -> StudioError | None:
        return match if isinstance(match := self._matched(), StudioError) else None

    @property
    def polarity(self) -> int:
        return self.overlay.polarity if self.overlay else self.data.polarity

    def open_inputs(self) -> list[str]:
        """The model's inputs that the data do not give."""
        inputs, data = self.step.model.inputs, self.data
        if self.overlay:
            return [name for name in inputs if name not in self.overlay.selection.sources]
        return [name for name in inputs if data.find(name) is None and data.signal(name) is None]

    def role(self, name: str) -> str:
        """SHARED, FIXED, PER_CURVE, TIED, or PER followed by what the curves are grouped by."""
        options = self.step.options
        if name in options.get("per_group", {}):
            return PER + str(options["per_group"][name])
        for key, role in (("ties", TIED), ("fixed", FIXED), ("per_curve", PER_CURVE), ("free", SHARED)):
            if name in options.get(key, ()):
                return role
        return FIXED if self.step.model.parameters[name].fixed else SHARED

    def _without(self, name: str) -> dict[str, Any]:
        """The options that give roles, with none for this parameter."""
        old = self.step.options
        new: dict[str, Any] = {
            key: [k for k in old.get(key, []) if k != name] for key in ("per_curve", "free")
        }
        for key in ("fixed", "per_group", "ties"):
            new[key] = {k: v for k, v in old.get(key, {}).items() if k != name}
        return new

    def set_tie(self, name: str, expression: str) -> None:
        """No text unties it."""
        new = self._without(name)
        new["bounds"] = {k: v for k, v in self.step.options.get("bounds", {}).items() if k != name}
        new["ties"] |= {name: expression.strip()} if expression.strip() else {}
        apply_ties(self.step.model, check_settings(new))
        self._changed(new)

    def set_role(self, name: str, role: str) -> None:
        new, entry, values = self._without(name), self.step.model.parameters[name], dict(self.step.values)
        if role in (FIXED, SHARED) and isinstance(each := values.get(name), dict):
            values[name] = sorted(each.values())[len(each) // 2]
        if role == FIXED:
            new["fixed"][name] = values.get(name, tuning.typical_value(self.step.model, name, self.polarity))
        elif role == PER_CURVE:
            new["per_curve"].append(name)
        elif role.startswith(PER):
            new["per_group"][name] = role.removeprefix(PER)
        elif entry.fixed:
            new["free"].append(name)
        self._changed(new, values=values)

    def value(self, name: str) -> Value | None:
        """Of a parameter or an open input, as it is on show; None if none is known yet."""
        step = self.step
        held, unit = step.options.get("fixed", {}).get(name), step.model.quantities[name].symbol
        if held is not None and not isinstance(held, list):
            return parse_value(held, unit, name)
        if name in step.model.inputs:
            return step.model.inputs[name].default
        if name in step.values or step.model.parameters[name].value is None:
            return step.values.get(name)
        return tuning.typical_value(step.model, name, self.polarity)

    def set_value(self, name: str, typed: float | str, *, recentre: bool = False) -> None:
        """Hold a fixed parameter or an input there, or start a free one there."""
        step = self.step
        value = parse_value(typed, step.model.quantities[name].symbol, name)
        held = name in step.model.inputs or self.role(name) == FIXED
        if not held and not (bounds := self.bounds(name))[0] <= value <= bounds[1]:
            raise StudioError(f"{name} must lie within its bounds, {bounds[0]:g} to {bounds[1]:g}.")
        before = self.value(name)
        centre = value if recentre or not isinstance(before, float) else step.centres.get(name, before)
        self._changed(
            {"fixed": step.options.get("fixed", {}) | {name: value}} if held else {},
            values=step.values | {name: value},
            centres=step.centres | {name: centre},
            moved=step.moved or not held,
        )

    def bounds(self, name: str) -> tuple[float, float]:
        model, given = self.step.model, self.step.options.get("bounds", {}).get(name)
        if given is None:
            return tuning.declared_range(model, name, self.polarity)
        low, high = (parse_value(end, model.quantities[name].symbol, name) for end in given)
        return low, high

    def set_bound(self, name: str, side: int, typed: str) -> None:
        """`side` is 0 for the lower bound and 1 for the upper. No text restores the declared one."""
        model, ends = self.step.model, list(self.bounds(name))
        declared = tuning.declared_range(model, name, self.polarity)
        unit = model.quantities[name].symbol
        ends[side] = parse_value(typed, unit, f"A bound of {name}") if typed.strip() else declared[side]
        if not ends[0] < ends[1]:
            raise StudioError(f"The lower bound of {name} must be below the upper. To hold it, fix it.")
        self.set_entry("bounds", name, None if tuple(ends) == declared else ends)

    def slider(self, name: str) -> Slider | None:
        """None unless the parameter has one finite value that can be moved."""
        value = self.value(name)
        centre = self.step.centres.get(name)
        centre = centre if isinstance(centre, float) else value
        if not (isinstance(value, float) and isinstance(centre, float) and math.isfinite(centre)):
            return None
        return Slider.around(self.step.model, name, centre, self.bounds(name))

    def figure(self, trial: Mapping[str, float] | None = None) -> Figure | None:
        """Of the fit; or of the values on show, once anything has changed or a `trial` value is given."""
        if (self.step.figure and not trial) or not self.overlay:
            return self.step.figure
        step = self.step
        values = {name: value for name in step.model.parameters if (value := self.value(name)) is not None}
        scale = step.options.get("scale") or (step.last.scale if step.last else None)
        return self.overlay.figure(values | dict(trial or {}), None if scale is None else "log" in scale)

    def _start(self) -> dict[str, float]:
        start = {}
        for name in self.step.model.parameters:
            if isinstance(value := self.value(name), float) and self.role(name) not in (FIXED, TIED):
                low, high = self.bounds(name)
                start[name] = min(max(value, low), high)
        return start

    def ask(self) -> None:
        """A fit that was asked for can be undone, unlike the one that comes with a model."""
        self.due = self._asked = True

    def give_up(self) -> None:
        self.due = False

    def fit(self, run: Callable[[Callable[[], Result]], Result]) -> None:
        """`run` does the work, in any thread. A failure is kept in the step's `error`, in place of a result."""
        step, start = self.step, self._start() if self.step.moved else None
        try:
            result = run(lambda: _solve(step, self.data, start))
        except Exception as error:
            self.due = False
            if not isinstance(error, StudioError):
                raise
            self.step = replace(step, result=None, error=error)
            return
        self.take(result)
        if self.overlay:  # Compiled now, so that the first move of a slider does not wait.
            self.overlay.figure(self.step.values)

    def take(self, result: Result) -> None:
        """Show a fit of the present model, made here or elsewhere."""
        self.due = False
        values = tuning.parameter_values(result)
        fitted = Step(
            self.step.name, self.step.model, dict(result.settings), values, values, False, result, result
        )
        if self._asked and not self.step.result:
            self.go_to(fitted)
        else:
            self.step = fitted
        others = [old for old in self.fits if (old.model, old.options) != (fitted.model, fitted.options)]
        self.fits = [*others, fitted][-_KEPT_FITS:]

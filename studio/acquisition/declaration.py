"""The tables and keys of a measurement plan, each checked by itself."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

import math
import re
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, field_validator, model_validator

from studio.acquisition.profiles.common import Connection
from studio.acquisition.tables import (
    Amperes,
    Count,
    Positive,
    Seconds,
    Table,
    Volts,
    difference_in,
    number_in,
    typed,
)
from studio.devices.table import devices
from studio.errors import suggest

MOST_POINTS = 1_000_000
_OPTIONAL = ("bulk",)  # Terminals that a plan may leave grounded, as it may the reference.

# Text with a unit is a voltage. Levels of other quantities have been made numbers by then.
Level = Annotated[float, Field(ge=-1e9, le=1e9), typed("V")]
Kelvin = Annotated[float, Field(gt=0), typed("K")]


class Sweep(Table):
    """Levels: start and stop with a step or a number of points, or a list of values."""

    start: Level | None = None
    stop: Level | None = None
    step: Level | None = None
    points: Annotated[Count, Field(le=MOST_POINTS)] | None = None
    scale: Literal["linear", "log"] = "linear"
    values: Annotated[list[Level], Field(min_length=1)] | None = None
    back: StrictBool = False

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if len(self.levels) > MOST_POINTS:
            raise ValueError(f"has more than {MOST_POINTS} points")
        return self

    @cached_property
    def levels(self) -> list[float]:
        """The levels in order. Out and back, the turning point is measured once."""
        out = self._outward()
        return out + out[-2::-1] if self.back else out

    def _outward(self) -> list[float]:
        start, stop = self.start, self.stop
        if self.values is not None:
            if self.model_fields_set - {"values", "back"}:
                raise ValueError("takes either values, or start and stop")
            return self.values
        if start is None or stop is None or (self.step is None) == (self.points is None):
            raise ValueError("needs start, stop and one of step and points; or else values")
        if self.points == 1 and start != stop:
            raise ValueError("needs at least 2 points to go from start to stop")
        if self.scale == "log":
            if self.points is None or start * stop <= 0:
                raise ValueError("a logarithmic sweep needs points, and a start and stop of one sign, not 0")
            return [float(f"{level:.6g}") for level in np.geomspace(start, stop, self.points)]
        if self.step is None:
            levels = np.linspace(start, stop, self.points or 1)
        else:
            levels = start + math.copysign(self.step, stop - start) * np.arange(
                _count(start, stop, self.step)
            )
        # Twelve digits of the largest level, so that steps of picoamperes survive as steps of volts do.
        digits = 12 - min(math.ceil(math.log10(max(abs(start), abs(stop)) or 1)), 0)
        return [round(float(level), digits) + 0.0 for level in levels]


def _count(start: float, stop: float, step: float) -> int:
    """How many levels fit without passing `stop`."""
    if step == 0 or (step < 0 and stop > start):
        raise ValueError(f"a step of {step:g} never gets from {start:g} to {stop:g}")
    steps = abs((stop - start) / step)
    if steps >= MOST_POINTS:
        raise ValueError(f"a step of {step:g} makes more than {MOST_POINTS} points")
    return math.floor(steps + 1e-9) + 1


def _listed(given: Any) -> Any:
    return {"values": given} if isinstance(given, list) else given


def _lower_case(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _terminal_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name):
        raise ValueError("a terminal's name is a letter followed by at most 30 letters, digits or _")
    return name


def _in_unit(given: Any, unit: str) -> Any:
    """A level, a list of them or a sweep, with its typed values as numbers in `unit`."""
    if isinstance(given, list):
        return [_in_unit(item, unit) for item in given]
    if isinstance(given, dict):
        numbers = {key: _in_unit(given[key], unit) for key in ("start", "stop", "values") if key in given}
        if "step" in given:
            numbers["step"] = difference_in(unit, given["step"])
        return given | numbers
    return number_in(unit, given) if isinstance(given, str) else given


def _levels_in(unit: str) -> BeforeValidator:
    return BeforeValidator(
        lambda given: _listed(_in_unit(given if isinstance(given, list | dict) else [given], unit))
    )


def terminals_of(kind: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The terminals that a plan for this kind of device must have, and those that it may have."""
    *driven, reference = devices()[kind].terminals
    shields = ("guard", "substrate") if len(driven) == 1 else ()
    needed = tuple(name for name in driven if name not in _OPTIONAL)
    return needed, (reference, *(name for name in driven if name in _OPTIONAL), *shields)


def _known_device(name: str) -> str:
    if name not in (known := [*devices(), "custom"]):
        raise ValueError(f"'{name}' is not a kind of device. {suggest(name, known)}")
    return name


class Pulse(Table):
    """Each level of a sweep is applied for `width`, once every `period`, from `base`."""

    width: Annotated[Seconds, Field(gt=0)]
    period: Annotated[Seconds, Field(gt=0)]
    base: Volts = 0.0

    @model_validator(mode="after")
    def _rests(self) -> Self:
        if self.period <= self.width:
            raise ValueError("the period must be longer than the width")
        return self


class Instrument(Table):
    instrument: str
    resource: str
    connection: Connection = Connection()


class Terminal(Instrument):
    channel: Annotated[str, BeforeValidator(str)] | None = None
    sweep: Annotated[Sweep, BeforeValidator(_listed)] | None = None
    step: Annotated[Sweep, BeforeValidator(_listed)] | None = None
    hold: Volts | None = None
    compliance: Amperes | None = None  # A voltage, where a current is forced. An LCR meter has none.
    force: Annotated[Literal["voltage", "current"], BeforeValidator(_lower_case)] = "voltage"
    four_wire: StrictBool = False
    rear: StrictBool = False
    buffered: StrictBool = False
    pulse: Pulse | None = None

    @model_validator(mode="before")
    @classmethod
    def _units_of_forced_current(cls, given: Any) -> Any:
        if not isinstance(given, dict) or _lower_case(given.get("force")) != "current":
            return given
        units = {"sweep": "A", "step": "A", "hold": "A", "compliance": "V"}
        return {key: _in_unit(item, units[key]) if key in units else item for key, item in given.items()}

    @property
    def forces_current(self) -> bool:
        return self.force == "current"

    @property
    def in_one_go(self) -> bool:
        """Whether the instrument runs the sweep by itself."""
        return self.buffered or self.pulse is not None

    @model_validator(mode="after")
    def _one_job(self) -> Self:
        if [self.sweep, self.step, self.hold].count(None) != 2:
            raise ValueError("needs exactly one of sweep, step and hold")
        return self

    @property
    def levels(self) -> list[float]:
        moving = self.sweep or self.step
        return moving.levels if moving else [self.hold or 0.0]


class Stress(Table):
    """Voltages to hold between measurements, until each of `times` in all, or `cycles` times `duration`."""

    voltages: Annotated[dict[str, Volts], Field(min_length=1)]
    times: Annotated[list[Seconds], Field(min_length=1)] | None = None
    duration: Seconds | None = None
    cycles: Annotated[Count, Field(le=MOST_POINTS)] | None = None

    @model_validator(mode="after")
    def _has_times(self) -> Self:
        if self.model_fields_set - {"voltages"} not in ({"times"}, {"duration", "cycles"}):
            raise ValueError("needs either times, or duration and cycles")
        if min(self.durations, default=0) <= 0:
            raise ValueError("stress times are totals since the start, so they must be above 0 and rise")
        return self

    @property
    def durations(self) -> list[float]:
        """How long each stress lasts, in seconds."""
        if self.times is None:
            return [self.duration or 0.0] * (self.cycles or 0)
        return [later - earlier for earlier, later in pairwise([0.0, *self.times])]


class Noise(Table):
    terminal: str | None = None
    span: Annotated[float, Field(gt=0), typed("Hz")] = 1600
    lines: Count = 400
    averages: Count = 100


class Capacitance(Table):
    """What an LCR meter measures. `amplitude` is rms, and `cable` the length of the leads in m."""

    frequency: Annotated[Sweep, _levels_in("Hz")] = Sweep(values=[1e5])
    amplitude: Annotated[Volts, Field(gt=0)] = 0.03
    circuit: Literal["parallel", "series"] = "parallel"
    averages: Annotated[Count, Field(le=128)] = 1
    cable: Literal[0, 1, 2, 4] = 0
    corrections: list[Literal["open", "short"]] = []


class Thermostat(Instrument):
    """The outer loop. A temperature is steady once it has stayed within `tolerance` for `steady`.

    `ramp` is in K/min. Above `limit`, by default 10 K over the highest, the controller cuts its heaters.
    """

    temperatures: Annotated[Sweep, _levels_in("K")]
    heater: Literal["low", "medium", "high"]
    end: Literal["off", "hold"]
    sensor: Literal["A", "B", "C", "D"] = "A"
    output: Literal[1, 2] = 1
    ramp: Annotated[float, Field(ge=0.1, le=100), typed("K/min")] | None = None
    tolerance: Annotated[float, Field(gt=0), BeforeValidator(lambda value: difference_in("K", value))] = 0.1
    steady: Seconds = 60
    patience: Seconds = 3600
    limit: Kelvin | None = None

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        if min(self.temperatures.levels) <= 0:
            raise ValueError('temperatures are in kelvin, or carry their unit, as "-40 degC" does')
        if self.limit and max(self.temperatures.levels) >= self.limit:
            raise ValueError("limit must be above every temperature")
        return self


class Fault(Table):
    """Something that goes wrong with a simulated instrument, at its nth reading or nth command."""

    kind: Literal["timeout", "late", "garbage", "error", "overflow", "output-off", "disconnect", "dead"]
    at: str | None = None
    reading: Count | None = None
    command: Count | None = None

    @model_validator(mode="after")
    def _has_moment(self) -> Self:
        if (self.reading is None) == (self.command is None):
            raise ValueError("needs exactly one of reading and command")
        return self


class Simulation(Table):
    model: str | None = None
    parameters: dict[str, Any] = {}
    polarity: Literal[1, -1] | None = None
    wiring: dict[str, str] = {}
    noise: Annotated[float, Field(ge=0, le=1)] = 1e-3
    noise_floor: Annotated[float, Field(ge=0), typed("A")] = 1e-13
    flicker: Annotated[float, Field(ge=0)] = 1e-10
    drift: dict[str, Any] | None = None
    drift_exponent: Annotated[Positive, Field(le=4)] = 0.25
    seed: Annotated[int, Field(ge=0)] = 0
    pace: Annotated[Seconds, Field(le=60)] = 0
    left_on: dict[str, Volts] = {}
    baud_rates: dict[str, Count] = {}
    interlock_open: StrictBool = False
    lead_resistance: Annotated[float, Field(ge=0), typed("ohm")] = 0
    faults: list[Fault] = []


class Declaration(Table):
    version: Literal[1] = 1
    device: Annotated[str, BeforeValidator(_lower_case), AfterValidator(_known_device)]
    name: str | None = None
    notes: str = ""
    temperature: Kelvin | None = None
    W: Annotated[float, Field(gt=0), typed("m")] | None = None
    L: Annotated[float, Field(gt=0), typed("m")] | None = None
    area: Annotated[float, Field(gt=0), typed("m^2")] | None = None
    settling: Seconds = 0.01
    nplc: Annotated[float, Field(gt=0)] = 1  # With no unit: "20 ms" must not pass for 0.02 cycles.
    ramp_step: Annotated[float, Field(ge=1e-3), typed("V")] | None = None
    recipe: str | None = None
    terminals: Annotated[dict[Annotated[str, AfterValidator(_terminal_name)], Terminal], Field(min_length=1)]
    voltmeter: Instrument | None = None
    switch: Instrument | None = None
    analyser: Instrument | None = None
    stress: Stress | None = None
    noise: Noise | None = None
    capacitance: Capacitance | None = None
    thermostat: Thermostat | None = None
    simulation: Simulation = Simulation()

    @field_validator("version", mode="before")
    @classmethod
    def _not_newer(cls, version: Any) -> Any:
        if isinstance(version, int) and version > 1:
            raise ValueError(f"Written by a newer release: {version} is newer than this release reads")
        return version

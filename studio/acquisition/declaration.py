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

from studio.acquisition.profile import Connection
from studio.acquisition.tables import Amperes, Count, Positive, Seconds, Table, Volts, typed

MOST_POINTS = 1_000_000


class Sweep(Table):
    """Voltages: start and stop with a step or a number of points, or a list of values."""

    start: Volts | None = None
    stop: Volts | None = None
    step: Volts | None = None
    points: Annotated[Count, Field(le=MOST_POINTS)] | None = None
    scale: Literal["linear", "log"] = "linear"
    values: Annotated[list[Volts], Field(min_length=1)] | None = None
    back: StrictBool = False

    @model_validator(mode="after")
    def _has_levels(self) -> Self:
        if len(self.levels) > MOST_POINTS:
            raise ValueError(f"has more than {MOST_POINTS} points")
        return self

    @cached_property
    def levels(self) -> list[float]:
        """The voltages in order. Out and back, the turning point is measured once."""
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
        return [round(float(level), 12) + 0.0 for level in levels]


def _count(start: float, stop: float, step: float) -> int:
    """How many levels fit without passing `stop`."""
    if step == 0 or (step < 0 and stop > start):
        raise ValueError(f"a step of {step:g} V never gets from {start:g} V to {stop:g} V")
    steps = abs((stop - start) / step)
    if steps >= MOST_POINTS:
        raise ValueError(f"a step of {step:g} V makes more than {MOST_POINTS} points")
    return math.floor(steps + 1e-9) + 1


def _listed(given: Any) -> Any:
    return {"values": given} if isinstance(given, list) else given


def _lower_case(given: Any) -> Any:
    return given.strip().lower() if isinstance(given, str) else given


def _terminal_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name):
        raise ValueError("a terminal's name is a letter followed by at most 30 letters, digits or _")
    return name


class Instrument(Table):
    instrument: str
    resource: str
    connection: Connection = Connection()


class Terminal(Instrument):
    channel: Annotated[str, BeforeValidator(str)] | None = None
    sweep: Annotated[Sweep, BeforeValidator(_listed)] | None = None
    step: Annotated[Sweep, BeforeValidator(_listed)] | None = None
    hold: Volts | None = None
    compliance: Amperes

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
    faults: list[Fault] = []


class Declaration(Table):
    version: Literal[1] = 1
    device: Annotated[Literal["diode", "mosfet", "bipolar", "custom"], BeforeValidator(_lower_case)]
    name: str | None = None
    notes: str = ""
    temperature: Annotated[float, Field(gt=0), typed("K")] | None = None
    W: Annotated[float, Field(gt=0), typed("m")] | None = None
    L: Annotated[float, Field(gt=0), typed("m")] | None = None
    area: Annotated[float, Field(gt=0), typed("m^2")] | None = None
    settling: Seconds = 0.01
    nplc: Positive = 1
    ramp_step: Annotated[float, Field(ge=1e-3), typed("V")] | None = None
    recipe: str | None = None
    terminals: Annotated[dict[Annotated[str, AfterValidator(_terminal_name)], Terminal], Field(min_length=1)]
    voltmeter: Instrument | None = None
    switch: Instrument | None = None
    analyser: Instrument | None = None
    stress: Stress | None = None
    noise: Noise | None = None
    simulation: Simulation = Simulation()

    @field_validator("version", mode="before")
    @classmethod
    def _not_newer(cls, version: Any) -> Any:
        if isinstance(version, int) and version > 1:
            raise ValueError(f"Written by a newer release: {version} is newer than this release reads")
        return version

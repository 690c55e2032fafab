"""What a plan will do, worked out without touching an instrument."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

from studio.acquisition.limits import applied_bias, at_sensitivity
from studio.acquisition.plan import Plan
from studio.acquisition.profiles.amplified import AmplifierProfile
from studio.acquisition.source import RAMP_PAUSE, ramp_steps
from studio.units import engineering

_CYCLE = 2 / 50  # s; a line cycle at 50 Hz, doubled by autozero
_EXCHANGES = 0.03  # s a reading, for the commands around it
_READINGS_A_POINT = 1.2  # An amplifier's range is sometimes wrongly predicted.
_LIKELY_CELSIUS = 70  # K. A bare temperature below this is more often a slip than a cryostat.
_SAFE_TO_TOUCH = 42  # V, above which instruments ask for their interlock.


@dataclass(frozen=True)
class TerminalSummary:
    """`job` is "sweep", "step" or "hold". `voltages` are the levels really applied, in `unit`.

    `compliance` is in A, or in V where a current is forced.
    """

    name: str
    instrument: str
    resource: str
    channel: str
    job: str
    voltages: list[float]
    compliance: float | None
    stress: float | None
    unit: str

    @property
    def limit(self) -> str:
        return engineering(self.compliance, "A" if self.unit == "V" else "V") if self.compliance else "none"


@dataclass(frozen=True)
class Summary:
    """`points` counts biases; `duration` is an estimate in s for real instruments; `temperature` is in K."""

    name: str
    device: str
    terminals: list[TerminalSummary]
    points: int
    curves: int
    stress_cycles: int
    duration: float
    temperature: float | None
    warnings: list[str]

    @property
    def duration_text(self) -> str:
        for unit, seconds in (("days", 86400), ("h", 3600), ("min", 60)):
            if self.duration >= 2 * seconds:
                return f"{self.duration / seconds:.1f} {unit}"
        return f"{self.duration:.0f} s"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def summarize(plan: Plan) -> Summary:
    """The dry run of a plan."""
    terminals = [_terminal(plan, name) for name in plan.sources]
    along = plan.declared.terminals[plan.swept].levels if plan.swept else plan.frequencies
    per_curve = 1 if plan.noise else len(along)
    return Summary(
        name=plan.name,
        device=plan.declared.device,
        terminals=terminals,
        points=plan.points,
        curves=plan.points // per_curve,
        stress_cycles=len(plan.stress_durations),
        duration=_duration(plan),
        temperature=plan.declared.temperature,
        warnings=plan_warnings(plan) + _slow_ranges(plan),
    )


def _applied(plan: Plan, name: str, levels: list[float]) -> list[float]:
    profile = plan.sources[name].profile
    return [applied_bias(profile, v) for v in levels] if isinstance(profile, AmplifierProfile) else levels


def _terminal(plan: Plan, name: str) -> TerminalSummary:
    wire, terminal = plan.sources[name], plan.declared.terminals[name]
    job = "sweep" if terminal.sweep else "step" if terminal.step else "hold"
    channel = wire.channel if len(wire.profile.channels) > 1 or name in plan.amplifiers else ""
    stress = _applied(plan, name, [plan.stress_voltages[name]])[0] if plan.declared.stress else None
    return TerminalSummary(
        name=name,
        instrument=wire.instrument,
        resource=wire.resource,
        channel=channel,
        job=job,
        voltages=_applied(plan, name, terminal.levels),
        compliance=terminal.compliance,
        stress=stress,
        unit="A" if terminal.forces_current else "V",
    )


def _duration(plan: Plan) -> float:
    declared = plan.declared
    point, start = declared.settling, 1.0
    for wire in plan.sources.values():
        reading = declared.nplc * _CYCLE + _EXCHANGES
        if isinstance(wire.profile, AmplifierProfile):
            settling = at_sensitivity(wire.profile.settling, wire.profile.sensitivities[-1])
            reading = _READINGS_A_POINT * (reading + settling)
        point += reading
    if plan.analyser and plan.noise:
        point += plan.noise.averages * plan.noise.lines / plan.noise.span + 1
        start += plan.analyser.profile.reset_time
    path = [plan.stress_voltages, *(bias for sweep in plan.sweeps() for bias in sweep), plan.stress_voltages]
    moves = (max(abs(b[name] - a[name]) for name in a) for a, b in pairwise(path))
    ramps = RAMP_PAUSE * sum(ramp_steps(move, declared.ramp_step) - 1 for move in moves)
    stresses = plan.stress_durations
    if loop := declared.thermostat:  # The time to get there is the cryostat's own, unless a ramp sets it.
        travel = sum(abs(b - a) for a, b in pairwise(plan.temperatures))
        start += len(plan.temperatures) * loop.steady + (60 * travel / loop.ramp if loop.ramp else 0)
    return start + plan.points * point + (1 + len(stresses)) * ramps + sum(stresses)


def _slow_ranges(plan: Plan) -> list[str]:
    profiles = [wire.profile for wire in plan.sources.values() if isinstance(wire.profile, AmplifierProfile)]
    slowest = sum(profile.settling[0][1] - profile.settling[-1][1] for profile in profiles)
    if not slowest:
        return []
    return [f"Amplifiers settle slowly on their finest ranges: up to {slowest:.0f} s more a point."]


def plan_warnings(plan: Plan) -> list[str]:
    """What is allowed, but may not be what was meant."""
    found = []
    for name in plan.amplifiers:
        levels = plan.declared.terminals[name].levels
        moved = sum(abs(a - b) > 1e-9 for a, b in zip(levels, _applied(plan, name, levels), strict=True))
        if moved:
            found.append(
                f"The amplifier on {name} cannot apply {moved} of its voltages exactly. "
                "It applies the nearest, and that is what is recorded."
            )
    kelvin = plan.declared.temperature
    if kelvin is not None and kelvin < _LIKELY_CELSIUS:
        found.append(f'The temperature is {kelvin:g} K. For Celsius, write temperature = "{kelvin:g} degC".')
    for name, terminal in plan.declared.terminals.items():
        if terminal.in_one_go and len(plan.sources) > 1:
            found.append(
                f"{name} sweeps by itself, so the other terminals are not read along the way. "
                "If one of them reaches its compliance, no point is flagged for it."
            )
        if terminal.four_wire:
            found.append(f"Check the sense leads of {name}: with a loose one the output runs away.")
    if any(plan.most_volts(name) > _SAFE_TO_TOUCH for name in plan.sources):
        found.append(
            f"The plan goes above {_SAFE_TO_TOUCH} V, which is dangerous to touch and needs the interlock closed."
        )
    return found

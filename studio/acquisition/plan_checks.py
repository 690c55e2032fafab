"""What a plan must satisfy as a whole, before any instrument is opened."""

from typing import TYPE_CHECKING

from studio.acquisition.declaration import MOST_POINTS, Capacitance, terminals_of
from studio.acquisition.limits import check_abilities, check_cycles, check_meter, check_terminal
from studio.acquisition.profiles.common import Profile
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.resources import instrument_key
from studio.devices.table import devices
from studio.errors import StudioError, suggest

if TYPE_CHECKING:
    from studio.acquisition.plan import Plan, Wire

MOST_ROWS = 2_000_000


def check_plan(plan: "Plan") -> None:
    _check_terminals(plan)
    _check_sharing(plan)
    _check_amplifiers(plan)
    _check_noise(plan)
    _check_outer_loops(plan)
    _check_limits(plan)


def _check_terminals(plan: "Plan") -> None:
    terminals, device = plan.declared.terminals, plan.declared.device
    if device in devices():
        needed, optional = terminals_of(device)
        for name in terminals:
            if name not in needed + optional:
                raise StudioError(
                    f"A {device} has no terminal '{name}'. {suggest(name, needed + optional)} "
                    'With device = "custom" any name will do.'
                )
        for name in needed:
            if name not in terminals and not (len(needed) == 1 and optional[0] in terminals):
                raise StudioError(f"A {device} plan needs [terminals.{name}].")
    if len({wire.place.lower() for wire in plan.wires}) < len(plan.wires):
        raise StudioError(
            "Terminals need names that differ by more than case, from the other instruments' too."
        )
    for job in ("sweep", "step"):
        having = [name for name, terminal in terminals.items() if getattr(terminal, job)]
        if len(having) > 1:
            raise StudioError(f"Only one terminal can have a {job}, but {' and '.join(having)} do.")
    if plan.swept is None and plan.analyser is None and len(plan.frequencies) < 2:
        raise StudioError("One terminal needs a sweep. For a single point, write sweep = [0.5].")
    for name in plan.declared.stress.voltages if plan.declared.stress else ():
        if name not in terminals:
            raise StudioError(f"stress.voltages: there is no terminal '{name}'. {suggest(name, terminals)}")
        if terminals[name].forces_current:
            raise StudioError(f"stress.voltages: {name} forces a current, so it cannot hold a voltage.")
    if plan.points > MOST_POINTS:
        raise StudioError(f"The plan has {plan.points} points, and the limit is {MOST_POINTS}.")


def _check_sharing(plan: "Plan") -> None:
    seen: dict[str, list[Wire[Profile]]] = {}
    for wire in plan.wires:
        for other in seen.setdefault(instrument_key(wire.resource), []):
            both = f"{other.place} and {wire.place} are both at {wire.resource}"
            if other.profile != wire.profile or other.connection != wire.connection:
                raise StudioError(f"{both}, but with different instruments or connections.")
            if len(wire.profile.channels) == 1:
                raise StudioError(f"{both}, which has only one output.")
            if other.channel == wire.channel:
                raise StudioError(f"{both}, on channel {wire.channel}. Give each its own channel.")
        seen[instrument_key(wire.resource)].append(wire)


def _check_amplifiers(plan: "Plan") -> None:
    amplifiers = plan.amplifiers
    if not amplifiers and (plan.voltmeter or plan.switch):
        raise StudioError("[voltmeter] and [switch] serve amplifiers, and this plan has none.")
    if amplifiers and plan.voltmeter is None:
        raise StudioError(f"The amplifier on {amplifiers[0]} needs a [voltmeter] to read its output.")
    if len(amplifiers) > 1 and plan.switch is None:
        raise StudioError("Several amplifiers need a [switch] between them and the voltmeter.")
    if len({plan.sources[name].channel for name in amplifiers}) < len(amplifiers):
        raise StudioError("Each amplifier needs a channel of the switch to itself.")


def _check_noise(plan: "Plan") -> None:
    noise = plan.noise
    if plan.analyser is None or noise is None:
        if plan.declared.noise:
            raise StudioError("[noise] needs an [analyser].")
        return
    profile, label = plan.analyser.profile, plan.analyser.label
    if noise.terminal not in plan.amplifiers:
        raise StudioError(
            "Spectra are taken behind an amplifier: noise.terminal must be a terminal with one."
        )
    if noise.span > profile.greatest_span:
        raise StudioError(f"{label}: a span of {noise.span:g} Hz is beyond its {profile.greatest_span:g} Hz.")
    if noise.lines not in profile.lines:
        raise StudioError(f"{label}: lines must be one of {', '.join(map(str, profile.lines))}.")
    if not profile.averages[0] <= noise.averages <= profile.averages[1]:
        raise StudioError(f"{label}: averages must be from {profile.averages[0]} to {profile.averages[1]}.")
    if plan.points * noise.lines > MOST_ROWS:
        raise StudioError(f"{plan.points} spectra of {noise.lines} lines are more than {MOST_ROWS} rows.")


def _check_outer_loops(plan: "Plan") -> None:
    declared = plan.declared
    meters = [name for name, wire in plan.sources.items() if isinstance(wire.profile, LcrProfile)]
    if len(meters) > 1 or (meters and plan.analyser):
        raise StudioError("A plan takes one LCR meter, and no analyser beside it.")
    if declared.capacitance and not meters:
        raise StudioError("[capacitance] needs a terminal whose instrument is an LCR meter.")
    if plan.thermostat and declared.thermostat:
        if declared.temperature or declared.stress:
            raise StudioError("A plan with a [thermostat] takes neither temperature nor [stress].")
        if declared.thermostat.sensor not in (sensors := plan.thermostat.profile.sensors):
            raise StudioError(f"{plan.thermostat.label}: its sensors are {', '.join(sensors)}.")


def _check_limits(plan: "Plan") -> None:
    for name, wire in plan.sources.items():
        terminal, profile = plan.declared.terminals[name], wire.profile
        check_abilities(wire.label, profile, terminal)
        if isinstance(profile, LcrProfile):
            check_meter(wire.label, profile, plan.peak(name), plan.capacitance or Capacitance())
            continue
        if terminal.compliance is None:
            raise StudioError(f"terminals.{name}.compliance is required.")
        check_terminal(
            wire.label, profile.limits, plan.peak(name), terminal.compliance, terminal.forces_current
        )
        check_cycles(wire.label, profile.limits.nplc, plan.declared.nplc)
        if terminal.in_one_go and (plan.analyser or plan.meter or plan.amplifiers):
            raise StudioError(
                f"{wire.label}: a buffered or pulsed sweep goes with source-measure units only."
            )
    if plan.voltmeter:
        check_cycles(plan.voltmeter.label, plan.voltmeter.profile.nplc, plan.declared.nplc)

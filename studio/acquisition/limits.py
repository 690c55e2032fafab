"""What a plan asks of an instrument, against what its profile allows."""

import re

import numpy as np

from studio.acquisition.declaration import Capacitance, Terminal
from studio.acquisition.profiles.amplified import AmplifierProfile
from studio.acquisition.profiles.common import Cycles, Limits, Profile
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.profiles.smu import SmuProfile
from studio.errors import StudioError
from studio.units import engineering


def _check_forced_voltage(label: str, limits: Limits, peak: float, compliance: float) -> None:
    currents = [amperes for volts, amperes in limits.envelope if peak <= volts]
    if not currents:
        raise StudioError(f"{label}: {peak:g} V is beyond its limit of ±{limits.envelope[-1][0]:g} V.")
    asked = f"{label}: a compliance of {engineering(compliance, 'A')}"
    if compliance > max(currents):
        raise StudioError(f"{asked} is beyond its limit of {engineering(max(currents), 'A')} at {peak:g} V.")
    if compliance < limits.least_compliance:
        raise StudioError(f"{asked} is below its least, {engineering(limits.least_compliance, 'A')}.")


def _check_forced_current(label: str, limits: Limits, peak: float, compliance: float) -> None:
    most = max((amperes for volts, amperes in limits.envelope if compliance <= volts), default=0)
    if not limits.least_voltage_compliance <= compliance <= limits.envelope[-1][0]:
        allowed = f"{limits.least_voltage_compliance:g} to {limits.envelope[-1][0]:g} V"
        raise StudioError(f"{label}: a compliance of {compliance:g} V is outside its {allowed}.")
    if peak > most:
        raise StudioError(
            f"{label}: {engineering(peak, 'A')} is beyond its limit of {engineering(most, 'A')} at {compliance:g} V."
        )


def check_terminal(label: str, limits: Limits, peak: float, compliance: float, forces_current: bool) -> None:
    """Refuse a level or a compliance that the source cannot give. Nothing is ever clipped.

    `peak` and `compliance` are in V and A, or the other way round where a current is forced.
    """
    check = _check_forced_current if forces_current else _check_forced_voltage
    check(label, limits, peak, compliance)


def check_abilities(label: str, profile: Profile, terminal: Terminal) -> None:
    """Refuse what a terminal asks for and its instrument's profile does not offer."""
    smu = profile if isinstance(profile, SmuProfile) else None
    asked = {
        "force a current": (terminal.forces_current, smu and smu.current),
        "switch to four wires": (terminal.four_wire, smu and smu.commands.four_wire is not None),
        "switch to rear terminals": (terminal.rear, smu and smu.commands.rear),
        "run a buffered sweep": (terminal.buffered, smu and smu.buffered),
        "pulse": (terminal.pulse, smu and smu.pulsed),
    }
    for ability, (wanted, offered) in asked.items():
        if wanted and not offered:
            raise StudioError(f"{label}: it cannot {ability}, by its profile.")
    if isinstance(profile, LcrProfile) and terminal.compliance:
        raise StudioError(f"{label}: an LCR meter has no compliance to set.")
    if smu and terminal.in_one_go:
        _check_sweep_in_one_go(label, smu, terminal)


def _check_sweep_in_one_go(label: str, smu: SmuProfile, terminal: Terminal) -> None:
    steps = np.diff(terminal.levels)
    even = len(steps) > 0 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=1e-6, atol=0)
    if not terminal.sweep or not even or terminal.forces_current:
        raise StudioError(f"{label}: a buffered or pulsed sweep goes one way, in even steps of voltage.")
    table = smu.pulsed if terminal.pulse else smu.buffered
    if table and len(terminal.levels) > table.most_points:
        raise StudioError(f"{label}: its buffer holds {table.most_points} points.")
    if terminal.pulse and smu.pulsed and terminal.pulse.width < smu.pulsed.least_width:
        raise StudioError(f"{label}: its shortest pulse is {engineering(smu.pulsed.least_width, 's')}.")


def check_meter(label: str, profile: LcrProfile, peak: float, asked: Capacitance) -> None:
    if peak > profile.greatest_bias:
        raise StudioError(f"{label}: {peak:g} V is beyond its limit of ±{profile.greatest_bias:g} V.")
    offered = {
        "Hz": (asked.frequency.levels, profile.frequencies),
        "V": ([asked.amplitude], profile.amplitudes),
    }
    for unit, (values, (low, high)) in offered.items():
        if outside := [value for value in values if not low <= value <= high]:
            allowed = f"{engineering(low, unit)} to {engineering(high, unit)}"
            raise StudioError(
                f"{label}: a signal of {engineering(outside[0], unit)} is outside its {allowed}."
            )


def check_cycles(label: str, offered: Cycles, nplc: float) -> None:
    if offered.values and nplc not in offered.values:
        choices = ", ".join(f"{value:g}" for value in offered.values)
        raise StudioError(f"{label}: nplc must be one of {choices}, not {nplc:g}.")
    if not offered.min <= nplc <= offered.max or (offered.whole and nplc != round(nplc)):
        kind = "a whole number " if offered.whole else ""
        raise StudioError(
            f"{label}: nplc must be {kind}from {offered.min:g} to {offered.max:g}, not {nplc:g}."
        )


def for_identity(profile: SmuProfile, identity: str) -> tuple[Limits, list[str]]:
    """The limits and the channels of one member of a series."""
    limits, channels = profile.limits, profile.channels
    for model in profile.models:
        if re.search(model.identity, identity, re.IGNORECASE):
            narrower = model.model_dump(
                include={"envelope", "least_compliance", "voltage_ranges"}, exclude_none=True
            )
            limits, channels = limits.model_copy(update=narrower), model.channels or channels
    return limits, channels


def applied_bias(profile: AmplifierProfile, volts: float) -> float:
    """The nearest voltage that an amplifier can apply: whole counts, and none inside its dead band."""
    if abs(volts) < profile.least_bias / 2:
        return 0.0
    size = round(round(max(abs(volts), profile.least_bias) / profile.bias_step) * profile.bias_step, 12)
    return size if volts > 0 else -size


def at_sensitivity(table: list[tuple[float, float]], sensitivity: float) -> float:
    """The entry of a profile's table that holds at a sensitivity (A/V)."""
    return next((value for least, value in reversed(table) if sensitivity >= least), table[0][1])

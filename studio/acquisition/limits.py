"""What a plan asks of an instrument, against what its profile allows."""

import re

from studio.acquisition.profile import AmplifierProfile, Cycles, Limits, SmuProfile
from studio.errors import StudioError
from studio.units import engineering


def check_source(label: str, limits: Limits, peak: float, compliance: float) -> None:
    """Refuse a voltage (V) or a compliance (A) that the source cannot give. Nothing is ever clipped."""
    currents = [amperes for volts, amperes in limits.envelope if peak <= volts]
    if not currents:
        raise StudioError(f"{label}: {peak:g} V is beyond its limit of ±{limits.envelope[-1][0]:g} V.")
    asked = f"{label}: a compliance of {engineering(compliance, 'A')}"
    if compliance > max(currents):
        raise StudioError(f"{asked} is beyond its limit of {engineering(max(currents), 'A')} at {peak:g} V.")
    if compliance < limits.least_compliance:
        raise StudioError(f"{asked} is below its least, {engineering(limits.least_compliance, 'A')}.")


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
            narrower = model.model_dump(include={"envelope", "least_compliance"}, exclude_none=True)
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

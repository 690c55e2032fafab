"""What simulated source-measure units share: ranges, limits, readings and sweeps."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from studio.acquisition.simulated.circuit import Circuit, Output
from studio.acquisition.simulated.instrument import Instrument, Refused, within

_SAFE_VOLTS = 42.0


@dataclass
class Settings:
    """A channel's settings as a reset leaves them."""

    nplc: float = 1.0
    voltage_range: float = math.inf
    senses_current: bool = True
    autorange: bool = True
    auto_on: bool = True
    fixed_range: float = 1e-4  # A, when not on autorange; under autorange, where a reset leaves it
    lowest_range: float = 0.0  # A, under autorange
    sweep: dict[str, float] = field(default_factory=dict)


class SimulatedSmu(Instrument):
    channels: tuple[str, ...] = ("1",)
    most_volts = 210.0
    compliances = (1e-9, 1.05)
    cycles = (0.01, 10.0)
    caps_silently = False  # With its interlock open; the others refuse the level.
    finest_range = 1e-6  # A; resolution and noise are a millionth of the range

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, {channel: outputs.get(channel) or Output() for channel in self.channels})
        self.settings = {channel: Settings() for channel in self.channels}
        self.reset()

    def reset(self, *channels: str) -> None:
        for channel in channels or self.channels:
            self.settings[channel] = Settings()
            vars(self.outputs[channel]).update(vars(Output(self.outputs[channel].terminal)))
            if self.caps_silently and self.circuit.settings.interlock_open:
                self.outputs[channel].cap = _SAFE_VOLTS

    def set_level(self, channel: str, text: str) -> None:
        most = min(
            self.most_volts, (1.1 if self.most_volts > 1000 else 1.05) * self.settings[channel].voltage_range
        )
        if self.circuit.settings.interlock_open and not self.caps_silently and abs(float(text)) > _SAFE_VOLTS:
            raise Refused(802, "Output blocked by interlock")
        self.outputs[channel].volts = within(text, -most, most)

    def set_current(self, channel: str, text: str) -> None:
        self.outputs[channel].amperes = within(text, -self.compliances[1], self.compliances[1])

    def set_volt_limit(self, channel: str, text: str) -> None:
        self.outputs[channel].volt_limit = within(text, 2e-4, self.most_volts)

    def voltage(self, channel: str) -> float | None:
        """None for an overflow."""
        output = self.outputs[channel]
        if output.forces_voltage:
            return output.applied
        return (
            None if self.overflows() else self.circuit.measured_voltage(output, self.settings[channel].nplc)
        )

    def run_sweep(self, channel: str) -> list[tuple[float, float | None, bool]]:
        """Level, current and compliance at each point. The output then returns to its own level."""
        output, sweep = self.outputs[channel], self.settings[channel].sweep
        if not {"start", "stop", "points"} <= sweep.keys() or not output.on:
            raise Refused(-221, "Settings conflict")
        points, before = [], output.volts
        for level in np.linspace(sweep["start"], sweep["stop"], int(sweep["points"])):
            self.set_level(channel, str(level))
            self.circuit.advance(sweep.get("width", sweep.get("delay", 0.0)))
            points.append((output.applied, self.current(channel), self.limited(channel)))
            if "width" in sweep:
                output.volts = before
                self.circuit.advance(max(sweep.get("period", 0.0) - sweep["width"], 0.0))
        output.volts = before
        return points

    def set_sweep(self, channel: str, **texts: str) -> None:
        self.settings[channel].sweep |= {key: float(text) for key, text in texts.items()}

    def set_limit(self, channel: str, text: str) -> None:
        self.outputs[channel].limit = within(text, *self.compliances)

    def set_cycles(self, channel: str, text: str) -> None:
        self.settings[channel].nplc = within(text, *self.cycles)

    def limited(self, channel: str) -> bool:
        return self.circuit.is_limited(self.outputs[channel])

    def current(self, channel: str) -> float | None:
        """None for an overflow."""
        settings, output = self.settings[channel], self.outputs[channel]
        current = self.circuit.measured(output, settings.nplc) if output.on else 0.0
        if self.overflows() or not math.isfinite(current):
            return None
        needed = 10.0 ** math.ceil(
            math.log10(max(abs(current) / 1.05, self.finest_range, settings.lowest_range))
        )
        full_scale = needed if settings.autorange else settings.fixed_range
        if abs(current) > 1.05 * full_scale:
            return None
        counts = round(1e6 * current / full_scale + self.circuit.random.normal(0, 0.5))
        return counts * 1e-6 * full_scale

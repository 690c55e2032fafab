"""The simulated wiring: outputs with compliance around a device, and time that passes at once."""

import threading
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from studio.acquisition.clock import Clock
from studio.acquisition.plan import Plan
from studio.acquisition.simulated.device import Device

_Q = 1.602176634e-19
_AT_STRESS = 0.011  # V; an amplifier's bias is this coarse near zero
_GRID, _REFINEMENTS = 33, 5


@dataclass
class Output:
    """One source's state. With no `terminal`, nothing is wired to it."""

    terminal: str | None = None
    on: bool = False
    volts: float = 0.0
    limit: float = 1e-4
    forces_voltage: bool = True
    amperes: float = 0.0

    @property
    def applied(self) -> float:
        return self.volts if self.on and self.forces_voltage else 0.0


class Circuit:
    def __init__(self, plan: Plan) -> None:
        self.settings = plan.declared.simulation
        self.device = Device(plan)
        self.outputs = {name: Output(name) for name in plan.sources}
        self.random = np.random.default_rng(self.settings.seed)
        self.time = 0.0
        self._stress = plan.stress_voltages
        self._shortest_stress = min(plan.stress_durations, default=np.inf)
        self._age = self._dwell = 0.0
        self._solved: tuple[object, dict[str, float], set[str]] = (None, {}, set())

    def advance(self, seconds: float) -> None:
        """The device ages while it stays at the stress voltages, but not when a sweep passes them."""
        self.time += seconds
        if all(abs(self.outputs[name].applied - volts) < _AT_STRESS for name, volts in self._stress.items()):
            self._dwell += seconds
        else:
            self._age, self._dwell = self.age, 0.0

    @property
    def age(self) -> float:
        """Seconds under stress."""
        return self._age + (self._dwell if self._dwell > 0.9 * self._shortest_stress else 0.0)

    def _currents(self, voltages: Mapping[str, float]) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self.device.currents(voltages, self.age).items()}

    def _operating_point(self) -> tuple[dict[str, float], set[str]]:
        """The currents, and the terminals whose sources have backed off to keep their compliance."""
        state = (self.age, [(output.applied, output.limit) for output in self.outputs.values()])
        if state != self._solved[0]:
            voltages = {name: output.applied for name, output in self.outputs.items()}
            currents, limited = self._currents(voltages), set[str]()
            while over := [
                n for n, i in currents.items() if n not in limited and abs(i) > self.outputs[n].limit
            ]:
                name = max(over, key=lambda n: (voltages[n] != 0, abs(currents[n]) / self.outputs[n].limit))
                voltages[name] = self._backed_off(name, voltages)
                currents = self._currents(voltages)
                limited.add(name)
            for name in limited:
                currents[name] = float(np.copysign(self.outputs[name].limit, currents[name]))
            self._solved = (state, currents, limited)
        return self._solved[1:]

    def _backed_off(self, name: str, voltages: Mapping[str, float]) -> float:
        """The voltage, on the way from its setting to zero, at which a source meets its compliance."""
        over, within = voltages[name], 0.0
        for _ in range(_REFINEMENTS):
            grid = np.linspace(over, within, _GRID)
            currents = self.device.currents({**voltages, name: grid}, self.age)[name]
            allowed = np.flatnonzero(np.abs(currents) <= self.outputs[name].limit)
            if not allowed.size:
                break
            over, within = grid[max(allowed[0] - 1, 0)], grid[allowed[0]]
        return float(within)

    def current(self, output: Output) -> float:
        """The true current out of a source and into the device, in A."""
        return self._operating_point()[0][output.terminal] if output.terminal else 0.0

    def is_limited(self, output: Output) -> bool:
        return output.terminal in self._operating_point()[1]

    def measured(self, output: Output, nplc: float) -> float:
        """A current with noise, which falls as the root of the integration time."""
        current = self.current(output)
        relative = 0.0 if self.is_limited(output) else self.settings.noise
        spread = np.hypot(relative * current, self.settings.noise_floor) / np.sqrt(nplc)
        return float(current + spread * self.random.standard_normal())

    def noise_density(self, output: Output, frequencies: np.ndarray) -> np.ndarray:
        """A^2/Hz: the model's own white noise or else shot noise, and flicker noise."""
        current = self.current(output)
        white = self.device.white_noise({name: each.applied for name, each in self.outputs.items()}, self.age)
        white = 2 * _Q * abs(current) if white is None else white
        return np.asarray(white + self.settings.flicker * current**2 / frequencies)


class SimulatedClock(Clock):
    """Waits pass for the circuit, and cost no real time."""

    def __init__(self, circuit: Circuit, stop: threading.Event | None = None) -> None:
        super().__init__(stop)
        self._circuit = circuit

    def now(self) -> float:
        return self._circuit.time

    def pause(self, seconds: float) -> None:
        self._circuit.advance(seconds)

    def wait(self, seconds: float) -> None:
        self.check()
        self._circuit.advance(seconds)

    def watch_interval(self, duration: float) -> float:
        return max(duration / 4, super().watch_interval(duration))

"""The simulated wiring: outputs with compliance around a device, and time that passes at once."""

import heapq
import itertools
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from studio.acquisition.clock import Clock
from studio.acquisition.plan import Plan
from studio.acquisition.simulated.device import Device

_CHARGE = 1.602176634e-19  # C
_AT_STRESS = 0.011  # V; an amplifier's bias is this coarse near zero
_GRID, _REFINEMENTS = 33, 5  # A voltage is searched for on so many points, narrowed so many times.
_RELAXATIONS = 4  # Rounds, where several terminals force a current.


@dataclass
class Output:
    """One source's state. With no `terminal`, nothing is wired to it."""

    terminal: str | None = None
    on: bool = False
    volts: float = 0.0
    limit: float = 1e-4
    forces_voltage: bool = True
    amperes: float = 0.0
    volt_limit: float = 21.0
    four_wire: bool = False
    rear: bool = False
    cap: float = math.inf  # V, with an open interlock

    @property
    def applied(self) -> float:
        return max(min(self.volts, self.cap), -self.cap) if self.on and self.forces_voltage else 0.0

    @property
    def drives_current(self) -> bool:
        return self.on and not self.forces_voltage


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
        self._voltages: dict[str, float] = {}
        self._wired_at_rear = {name: terminal.rear for name, terminal in plan.declared.terminals.items()}
        self._due: list[tuple[float, int, Callable[[], None]]] = []
        self._tickets = itertools.count()
        self.heat: Callable[[float], None] | None = None  # Lets so many seconds pass in a cryostat.

    def later(self, time: float, action: Callable[[], None]) -> None:
        heapq.heappush(self._due, (time, next(self._tickets), action))

    def advance(self, seconds: float) -> None:
        """Let time pass, in which commands that were on their way arrive."""
        end = self.time + seconds
        while self._due and self._due[0][0] <= end + 1e-9:
            time, _, action = heapq.heappop(self._due)
            self._dwell_for(max(time - self.time, 0.0))
            action()
        self._dwell_for(max(end - self.time, 0.0))

    def _dwell_for(self, seconds: float) -> None:
        """The device ages while it stays at the stress voltages, but not when a sweep passes them."""
        self.time += seconds
        if self.heat:
            self.heat(seconds)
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
        state = (
            self.age,
            self.device.temperature,
            [tuple(vars(output).values()) for output in self.outputs.values()],
        )
        if state != self._solved[0]:
            self._voltages, currents, limited = self._solve()
            self._solved = (state, currents, limited)
        return self._solved[1:]

    def _solve(self) -> tuple[dict[str, float], dict[str, float], set[str]]:
        """The voltages, the currents, and the terminals in compliance."""
        outputs = self.outputs
        wired = [name for name, output in outputs.items() if output.rear == self._wired_at_rear[name]]
        voltages = {name: output.applied if name in wired else 0.0 for name, output in outputs.items()}
        forced = [name for name in wired if outputs[name].drives_current]
        for _ in range(_RELAXATIONS if len(forced) > 1 else 1):
            for name in forced:
                voltages[name] = self._voltage_for(name, voltages)
        currents, limited = self._currents(voltages), set[str]()
        unchecked = [name for name in outputs if name not in forced]
        while over := [name for name in unchecked if abs(currents[name]) > outputs[name].limit]:
            # A source at 0 V has nowhere to back off to, so it comes last.
            worst = max(
                over, key=lambda name: (voltages[name] != 0, abs(currents[name]) / outputs[name].limit)
            )
            voltages[worst] = self._backed_off(worst, voltages)
            currents = self._currents(voltages)
            unchecked.remove(worst)
            limited.add(worst)
        for name in limited:
            currents[name] = math.copysign(outputs[name].limit, currents[name])
        limited |= {name for name in forced if abs(voltages[name]) >= outputs[name].volt_limit}
        for name in outputs.keys() - wired:  # An open circuit
            currents[name] = 0.0
            voltages[name] = math.copysign(outputs[name].volt_limit, outputs[name].amperes)
        return voltages, currents, limited

    def _voltage_for(self, name: str, voltages: Mapping[str, float]) -> float:
        """At which a terminal takes its forced current, or else its limit."""
        output = self.outputs[name]
        low, high = -output.volt_limit, output.volt_limit
        for _ in range(_REFINEMENTS + 1):
            grid = np.linspace(low, high, _GRID)
            currents = self.device.currents({**voltages, name: grid}, self.age)[name]
            enough = np.flatnonzero(np.where(np.isnan(currents), grid > 0, currents >= output.amperes))
            if not enough.size or not enough[0]:
                return float(grid[0] if enough.size else grid[-1])
            low, high = grid[enough[0] - 1], grid[enough[0]]
        return float(low + high) / 2

    def measured_voltage(self, output: Output, nplc: float) -> float:
        """Of a source that forces a current. On two wires it includes the drop in the leads."""
        if not (output.terminal and output.on):
            return 0.0
        current = self.current(output)
        volts = self._voltages[output.terminal]
        if not output.four_wire:
            volts += current * self.settings.lead_resistance
        # A voltmeter is far steadier than an ammeter.
        return float(volts * (1 + 0.01 * self.settings.noise / np.sqrt(nplc) * self.random.standard_normal()))

    def capacitance(self) -> float:
        """Of the device at its present bias, in F."""
        return self.device.capacitance({name: each.applied for name, each in self.outputs.items()}, self.age)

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
        white = 2 * _CHARGE * abs(current) if white is None else white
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

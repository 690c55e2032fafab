"""The order of a run: sweeps within steps, within stress cycles or temperatures."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from studio.acquisition.amplifier import Amplifier
from studio.acquisition.bench import Bench
from studio.acquisition.lcr import LOSS_COLUMNS, LcrMeter
from studio.acquisition.limits import at_sensitivity
from studio.acquisition.link import InstrumentError
from studio.acquisition.plan import Plan
from studio.acquisition.rows import STRESS_TIME, Row
from studio.acquisition.smu import Smu
from studio.acquisition.source import Reading
from studio.data.dataset import Flag
from studio.units import engineering

_FLAT_SHARE = 0.25  # Up to this share of an amplifier's bandwidth, a density reads at most 6 % low.


def column_units(plan: Plan) -> dict[str, str]:
    """The columns of a plan's rows, in order, with their units."""
    units = {"f": "Hz", "S_I": "A^2/Hz"} if plan.noise else {}
    if plan.capacitance and plan.swept is None:
        units["f"] = "Hz"
    for name in sorted(plan.sources, key=lambda name: name != plan.swept):
        if name == plan.meter and plan.capacitance:
            units |= {f"V_{name}": "V", "C": "F", **LOSS_COLUMNS[plan.capacitance.circuit], "f": "Hz"}
        elif plan.declared.terminals[name].forces_current:  # What is forced comes first.
            units |= {f"I_{name}": "A", f"V_{name}": "V"}
        else:
            units |= {f"V_{name}": "V", f"I_{name}": "A"}
    if plan.thermostat:
        units["T"] = "K"
    if plan.declared.stress:
        units[STRESS_TIME] = "s"
    return units


class Sequence:
    """Iterating measures. Each item is one bias point: a row, or the rows of its spectrum."""

    def __init__(self, bench: Bench, doing: Callable[[str], None]) -> None:
        self._bench, self._plan, self._clock, self._doing = bench, bench.plan, bench.clock, doing
        self._columns = list(column_units(bench.plan))
        self._curve = 0
        self._stressed = 0.0
        self._kelvin = math.nan

    def __iter__(self) -> Iterator[list[Row]]:
        if thermostat := self._bench.thermostat:
            for kelvin in self._plan.temperatures:
                self._bench.move(dict.fromkeys(self._plan.sources, 0.0), jump=True)
                self._doing(f"waiting for {kelvin:g} K")
                thermostat.settle_at(kelvin)
                yield from self._measurement()
            return
        yield from self._measurement()
        durations = self._plan.stress_durations
        for cycle, duration in enumerate(durations, 1):
            self._doing(f"stress {cycle} of {len(durations)}, for {duration:g} s")
            self._stress(duration)
            yield from self._measurement()

    def _note(self, text: str) -> None:
        if text not in self._bench.notes:
            self._bench.notes.append(text)

    def _measurement(self) -> Iterator[list[Row]]:
        self._doing("measuring")
        plan = self._plan
        for sweep in plan.sweeps():
            if plan.swept and plan.declared.terminals[plan.swept].in_one_go:
                curves = [self._in_one_go(sweep, plan.swept)]
            elif plan.meter and plan.swept:
                curves = [self._point_by_point([(bias, f) for bias in sweep]) for f in plan.frequencies]
            elif plan.meter:
                curves = [self._point_by_point([(sweep[0], f) for f in plan.frequencies])]
            else:
                curves = [self._point_by_point([(bias, None) for bias in sweep])]
            for curve in curves:
                yield from curve
                if not plan.noise:
                    self._curve += 1

    def _take_temperature(self) -> None:
        if thermostat := self._bench.thermostat:
            self._kelvin = thermostat.read()

    def _point_by_point(self, points: list[tuple[dict[str, float], float | None]]) -> Iterator[list[Row]]:
        """Each point is a bias and, for an LCR meter, a frequency."""
        meter = self._bench.sources.get(self._plan.meter or "")
        for index, (levels, frequency) in enumerate(points):
            if frequency and isinstance(meter, LcrMeter):
                meter.tune(frequency)
            applied = self._bench.move(levels, jump=index == 0)
            self._clock.wait(self._plan.declared.settling)
            readings = self._bench.read()
            self._take_temperature()
            tripped = next((name for name, reading in readings.items() if reading.tripped), None)
            if rows := self._rows(applied, readings, tripped):
                yield rows
            if tripped:
                self._bench.move(dict.fromkeys(levels, 0.0), jump=True)
                bias = ", ".join(f"V_{name} = {volts:g} V" for name, volts in applied.items())
                self._note(f"The current limit of {tripped} ended a sweep at {bias}.")
                return

    def _in_one_go(self, sweep: list[dict[str, float]], name: str) -> Iterator[list[Row]]:
        """The swept source runs by itself, so the other terminals' readings are not known along the way."""
        source, pulse = self._bench.sources[name], self._plan.declared.terminals[name].pulse
        assert isinstance(source, Smu)
        applied = self._bench.move(sweep[0] | ({name: pulse.base} if pulse else {}), jump=True)
        self._clock.wait(self._plan.declared.settling)
        others = {
            other: replace(self._bench.sources[other].unread(), flags=at_start.flags)
            for other, at_start in self._bench.read().items()
        }
        self._take_temperature()
        levels = [bias[name] for bias in sweep]
        for level, reading in zip(levels, source.sweep(levels, self._plan.declared.settling), strict=True):
            yield self._rows(applied | {name: level}, others | {name: reading}, None)

    def _rows(
        self, applied: dict[str, float], readings: dict[str, Reading], tripped: str | None
    ) -> list[Row]:
        values, flags = {STRESS_TIME: round(self._stressed, 3), "T": self._kelvin}, Flag(0)
        for name, reading in readings.items():
            values |= {f"V_{name}": applied[name], f"I_{name}": float(f"{reading.current:.9g}")}
            values |= reading.named
            flags |= reading.flags
        if not self._plan.noise:
            return [Row(self._curve, int(flags), [values[column] for column in self._columns])]
        if tripped:  # A spectrum would keep the device past its limit.
            return []
        bias = [values[column] for column in self._columns if column not in ("f", "S_I")]
        return self._spectrum(bias, flags)

    def _spectrum(self, bias: list[float], flags: Flag) -> list[Row]:
        noise, analyser = self._plan.noise, self._bench.analyser
        assert noise and noise.terminal and analyser
        amplifier = self._bench.sources[noise.terminal]
        assert isinstance(amplifier, Amplifier)
        frequencies, at_output = analyser.spectrum()
        flat = _FLAT_SHARE * at_sensitivity(amplifier.profile.bandwidth, amplifier.sensitivity)
        if frequencies[-1] > flat:
            self._note(
                f"At {engineering(amplifier.sensitivity, 'A')}/V the amplifier is flat only to "
                f"{engineering(flat, 'Hz')}; the lines above that are flagged."
            )
        marks = np.where(frequencies > flat, int(Flag.SUSPECT), 0) | int(flags)
        marks[np.isnan(at_output)] |= int(Flag.OVERFLOW)
        densities = at_output * amplifier.sensitivity**2
        self._curve += 1
        return [
            Row(self._curve - 1, mark, [f, density, *bias])
            for f, density, mark in zip(frequencies.tolist(), densities.tolist(), marks.tolist(), strict=True)
        ]

    def _stress(self, duration: float) -> None:
        """Hold the stress voltages while watching the currents, and count the time really spent."""
        clock, voltages = self._clock, self._plan.stress_voltages
        self._bench.move(voltages, jump=True)
        start, watching = clock.now(), 0.0
        while (left := start + duration - clock.now()) > 1e-6:
            if left > watching:  # Else a look would overrun the stress.
                before = clock.now()
                self._watch()
                watching = clock.now() - before
            clock.wait(max(min(start + duration - clock.now(), clock.watch_interval(duration)), 0))
        self._stressed += clock.now() - start

    def _watch(self) -> None:
        for name, source in self._bench.sources.items():
            reading = source.quick_reading()
            if reading.tripped:
                raise InstrumentError(f"The current of {name} passed its limit during stress.")
            if Flag.COMPLIANCE in reading.flags:
                self._note(
                    f"During stress {name} was in compliance, so the device saw less than the voltage set."
                )

"""The order of a run: sweeps within steps within stress cycles."""

from collections.abc import Callable, Iterator

import numpy as np

from studio.acquisition.amplifier import Amplifier
from studio.acquisition.bench import Bench
from studio.acquisition.limits import at_sensitivity
from studio.acquisition.link import InstrumentError
from studio.acquisition.plan import Plan
from studio.acquisition.rows import STRESS_TIME, Row
from studio.acquisition.source import Reading
from studio.data.dataset import Flag
from studio.units import engineering

_FLAT_SHARE = 0.25  # Up to this share of an amplifier's bandwidth, a density reads at most 6 % low.


def column_units(plan: Plan) -> dict[str, str]:
    """The columns of a plan's rows, in order, with their units."""
    units = {"f": "Hz", "S_I": "A^2/Hz"} if plan.noise else {}
    for name in sorted(plan.sources, key=lambda name: name != plan.swept):
        units |= {f"V_{name}": "V", f"I_{name}": "A"}
    return units | ({STRESS_TIME: "s"} if plan.declared.stress else {})


class Sequence:
    """Iterating measures. Each item is one bias point: a row, or the rows of its spectrum."""

    def __init__(self, bench: Bench, doing: Callable[[str], None]) -> None:
        self._bench, self._plan, self._clock, self._doing = bench, bench.plan, bench.clock, doing
        self._columns = list(column_units(bench.plan))
        self._curve = 0
        self._stressed = 0.0

    def __iter__(self) -> Iterator[list[Row]]:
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
        for sweep in self._plan.sweeps():
            for index, voltages in enumerate(sweep):
                applied = self._bench.move(voltages, jump=index == 0)
                self._clock.wait(self._plan.declared.settling)
                readings = self._bench.read()
                tripped = next((name for name, reading in readings.items() if reading.tripped), None)
                if rows := self._rows(applied, readings, tripped):
                    yield rows
                if tripped:
                    self._bench.move(dict.fromkeys(voltages, 0.0), jump=True)
                    bias = ", ".join(f"V_{name} = {volts:g} V" for name, volts in applied.items())
                    self._note(f"The current limit of {tripped} ended a sweep at {bias}.")
                    break
            if not self._plan.noise:
                self._curve += 1

    def _rows(
        self, applied: dict[str, float], readings: dict[str, Reading], tripped: str | None
    ) -> list[Row]:
        values, flags = {STRESS_TIME: round(self._stressed, 3)}, Flag(0)
        for name, reading in readings.items():
            values |= {f"V_{name}": applied[name], f"I_{name}": float(f"{reading.current:.9g}")}
            flags |= reading.flags
        if not self._plan.noise:
            return [Row(self._curve, int(flags), [values[column] for column in self._columns])]
        return [] if tripped else self._spectrum([values[column] for column in self._columns[2:]], flags)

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
            reading = source.glance()
            if reading.tripped:
                raise InstrumentError(f"The current of {name} passed its limit during stress.")
            if Flag.COMPLIANCE in reading.flags:
                self._note(
                    f"During stress {name} was in compliance, so the device saw less than the voltage set."
                )

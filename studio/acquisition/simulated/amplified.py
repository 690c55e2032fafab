"""The simulated amplifier bench: SR570, HP 3456A, 34970A and SR785."""

import math
import re
from collections.abc import Callable, Mapping

import numpy as np

from studio.acquisition.simulated.circuit import Circuit, Output
from studio.acquisition.simulated.instrument import (
    NUMBER,
    Handler,
    Instrument,
    Refused,
    scpi_commands,
    within,
)

_RAIL = 7.0  # V
# Hertz in low-noise mode, for each decade of sensitivity from 1 pA/V.
_BANDWIDTHS = (10, 10, 10, 15, 200, 2e3, 2e4, 2e5, 5e5, 1e6)


class Sr570(Instrument):
    """Listens only. A wrong command lights an LED, and nothing more."""

    echoes = True
    _RANGES = {  # noqa: RUF012
        "SENS": (0, 27),
        "SUCM": (0, 1),
        "SUCV": (0, 100),
        "BSLV": (-5000, 5000),
        "BSON": (0, 1),
        "INVT": (0, 1),
        "GNMD": (0, 2),
        "FLTT": (0, 5),
        "LFRQ": (0, 15),
        "HFRQ": (0, 11),
        "IOON": (0, 1),
        "BLNK": (0, 1),
    }

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, outputs)
        (self.output,) = self.outputs.values()
        self.output.limit = 0.02  # Its input stage gives out here; there is no compliance.
        self.state = dict.fromkeys(self._RANGES, 0) | {"SENS": 18}
        self._ranged_at = -math.inf
        self._earlier_sensitivity = self.sensitivity

    def commands(self) -> dict[str, Handler]:
        return {
            r"\*RST": self._reset,
            "ROLD": lambda: None,
            rf"({'|'.join(self._RANGES)}) ?(-?\d+)": self._set,
        }

    def _reset(self) -> None:
        # The defaults are not documented, so they are awkward ones: a driver must send every setting.
        self.state = dict.fromkeys(self._RANGES, 0) | {"SENS": 18, "INVT": 1, "SUCM": 1, "IOON": 1}
        self.output.on, self.output.volts = False, 0.0

    def _set(self, name: str, text: str) -> None:
        value = int(within(text, *self._RANGES[name]))
        if name == "SENS":
            self._earlier_sensitivity, self._ranged_at = self.sensitivity, self.circuit.time
        elif name == "BSLV":
            self.output.volts = value / 1000
        elif name == "BSON":
            self.output.on = bool(value)
        self.state[name] = value

    @property
    def sensitivity(self) -> float:
        decade, digit = divmod(self.state["SENS"], 3)
        return (1, 2, 5)[digit] * 10.0 ** (decade - 12)

    def volts_out(self, nplc: float) -> float:
        state = self.state
        if state["BLNK"] or state["FLTT"] <= 2:  # blanked, or a high-pass filter
            return 0.0
        settled = self.circuit.time - self._ranged_at >= (0.299 if state["SENS"] >= 9 else 2.99)
        current = self.circuit.measured(self.output, nplc) + 1e-9 * state["IOON"]
        if self.output.on and abs(self.output.volts) < 0.0095:  # Near zero bias it ignores its sensitivity.
            return 0.05
        gain = (1 if state["INVT"] else -1) * (0.5 if state["SUCM"] else 1)
        volts = gain * current / (self.sensitivity if settled else self._earlier_sensitivity)
        return min(max(volts, -_RAIL), _RAIL)

    def noise_out(self, frequencies: np.ndarray) -> np.ndarray:
        """V^2/Hz at the output."""
        corner = _BANDWIDTHS[self.state["SENS"] // 3]
        density = self.circuit.noise_density(self.output, frequencies)
        return np.asarray(density / self.sensitivity**2 / (1 + (frequencies / corner) ** 2))


class Keysight34970A(Instrument):
    identity = "HEWLETT-PACKARD,34970A,SIMULATED,13-2-2"

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        self.closed: set[str] = set()
        super().__init__(circuit, outputs)

    def split(self, line: str) -> list[str]:
        return scpi_commands(line)

    def commands(self) -> dict[str, Handler]:
        channel = r"(1(?:0[1-9]|1\d|20))"
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*RST": self.closed.clear,
            r"\*CLS": self.queue.clear,
            r"SYST:ERR\?": lambda: self.next_error('+0,"No error"'),
            rf"ROUT:CLOS:EXCL \(@{channel}\)": self._close_only,
            rf"ROUT:CLOS \(@{channel}\)": self.closed.add,
            rf"ROUT:CLOS\? \(@{channel}\)": lambda c: str(int(c in self.closed)),
            rf"ROUT:OPEN \(@{channel}(?::{channel})?\)": lambda first, last: self.closed.difference_update(
                str(c) for c in range(int(first), int(last or first) + 1)
            ),
            r"ROUT:DONE\?": lambda: "1",
        }

    def _close_only(self, channel: str) -> None:
        self.closed.clear()
        self.closed.add(channel)


class Hp3456A(Instrument):
    """Codes run together, with W between numbers."""

    reply_end = "\r\n"
    reading = "T3"
    _CODE = r"H|S[01]|F[1-5]|R[1-6]|T[1-4]|Z[01]|FL[01]|P0|O1|W|[\d.]+ST[IGN]"

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, outputs)
        self.amplifiers: Callable[[], list[Sr570]] = list
        self._reset()

    def split(self, line: str) -> list[str]:
        return re.findall(rf"{self._CODE}|\S", line)

    def commands(self) -> dict[str, Handler]:
        return {
            "H": self._reset,
            r"R([1-6])": lambda code: setattr(
                self, "_range", 1000 if code == "1" else 10.0 ** (int(code) - 3)
            ),
            r"(0?\.01|0?\.1|1|10|100)STI": lambda text: setattr(self, "_nplc", float(text)),
            "T3": self._read,
            "T[124]": self._change_trigger,
            r"S0|F1|Z[01]|FL[01]|P0|O1|W|[3-6]STG|1STN": lambda: None,
        }

    def _reset(self) -> None:
        self._range, self._nplc, self._free_running = 1000.0, 10.0, True

    def _change_trigger(self) -> str | None:
        stale, self._free_running = self._free_running, False
        return "+01.23456E+0" if stale else None

    def _read(self) -> str:
        outputs = [amplifier.volts_out(self._nplc) for amplifier in self.amplifiers()]
        volts = sum(outputs) / max(len(outputs), 1)  # Joined outputs fight, and meet halfway.
        if self.overflows() or not abs(volts) <= 1.2 * self._range:
            return "+1999999.E+9"
        return f"{volts:+09.5f}E+0"


class Sr785(Instrument):
    identity = "Stanford_Research_Systems,SR785,SIMULATED,ver116"
    reading = r"DSPY\?"
    _SETTINGS = "MGRP|MEAS|VIEW|FSTR|FLIN|PSDU|UNDB|UNPK|FAVG|FAVM|FAVT|FWIN|FAVN|FSPN|FREJ"

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, outputs)
        self.amplifier: Sr570 | None = None
        self.overloaded = False
        self._addressed = self._latched = False
        self._done_at, self._cleared_at = math.inf, -math.inf
        self._shown = np.empty(0)
        self._reset()

    def receive(self, line: str) -> str | None:
        reply = super().receive(line)
        return reply if self._addressed else None

    def commands(self) -> dict[str, Handler]:
        return {
            r"OUTX ?[01]": lambda: setattr(self, "_addressed", True),
            r"\*IDN\?": lambda: self.identity,
            r"\*RST": self._reset,
            r"\*CLS": self._clear,
            rf"({self._SETTINGS}) ?[012], ?{NUMBER}": lambda name, text: self._state.update(
                {name: float(text)}
            ),
            r"(I1MD|I1GD|I1CP|A1RG|I1AF) ?([01])": lambda name, on: self._state.update({name: int(on)}),
            r"\*ESR\?": self.event_status,
            r"INPS\?": lambda: str(4 * self.overloaded),
            "STRT": self._start,
            r"DSPS\? ?1": lambda: str(int(self._latched or self.circuit.time >= self._done_at)),
            r"NAVG\? ?[01]": lambda: (
                f"{self._state['FAVN'] if self.circuit.time >= self._done_at else 0:.0f}"
            ),
            r"DSPN\? ?[01]": lambda: str(len(self._frequencies())),
            r"DBIN\? ?[01], ?(\d+)": lambda j: f"{self._at(self._frequencies(), j):.7g}",
            r"DSPY\? ?[01]": lambda: ",".join(f"{value:.6e}" for value in self._shown),
            r"DSPY\? ?[01], ?(\d+)": lambda j: f"{self._at(self._shown, j):.6e}",
        }

    def _reset(self) -> None:
        self._state = {"FSPN": 102400.0, "FLIN": 2, "UNDB": 1, "UNPK": 1, "PSDU": 0, "FAVG": 0, "FAVN": 2}

    def _clear(self) -> None:
        self._latched, self._cleared_at = False, self.circuit.time

    def _at(self, values: np.ndarray, index: str) -> float:
        return float(values[int(within(index, 0, len(values) - 1))])

    def _frequencies(self) -> np.ndarray:
        span = 102400 / 2 ** max(math.floor(math.log2(102400 / self._state["FSPN"]) + 1e-9), 0)
        return np.linspace(0, span, 100 * 2 ** int(self._state["FLIN"]) + 1)

    def _start(self) -> None:
        if self.amplifier is None:
            raise Refused
        state, frequencies = self._state, self._frequencies()
        resolution, averages = frequencies[1], state["FAVN"] if state["FAVG"] else 1
        self._latched = self.circuit.time >= self._done_at > self._cleared_at
        self._done_at = self.circuit.time + averages / resolution
        density = self.amplifier.noise_out(np.maximum(frequencies, resolution))
        density *= self.circuit.random.gamma(averages, 1 / averages, len(frequencies))
        density[:2] += self.amplifier.volts_out(1) ** 2 / resolution * np.array([2 / 3, 1 / 6])
        power = density * (1 if state["PSDU"] else 1.5 * resolution) * (1 if state["UNPK"] == 2 else 2)
        self._shown = 10 * np.log10(power + 1e-300) if state["UNDB"] else np.sqrt(power)

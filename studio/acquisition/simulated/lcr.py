"""Simulated LCR meters: Keysight E4980A and HP 4284A."""

import math
from collections.abc import Mapping

from studio.acquisition.simulated.circuit import Circuit, Output
from studio.acquisition.simulated.instrument import NUMBER, Handler, Instrument, Refused, within

_LOSS_TANGENT = 1e-3  # Of the simulated capacitor.


class E4980A(Instrument):
    identity = "Keysight Technologies,E4980A,SIMULATED,A.06.11"
    reading = r"FETC\?"
    options = "001"
    highest_frequency = 2e6
    status = 0  # As with its source overloaded, when set to 3.

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, outputs)
        self._output = self.outputs["1"]
        self._output.limit = math.inf
        self.frequency, self.amplitude, self.function = 1e3, 1.0, "CPD"
        self._last = "+9.90000E+37,+9.90000E+37,-1"

    def commands(self) -> dict[str, Handler]:
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*OPT\?": lambda: self.options,
            r"\*CLS": self.queue.clear,
            r"SYST:ERR\?": lambda: self.next_error('+0,"No error"'),
            r"FORM ASC|FUNC:IMP:RANG:AUTO ON|TRIG:SOUR BUS|INIT:CONT ON": lambda: None,
            r"APER (?:SHOR|MED|LONG),\d+": lambda: None,
            r"CORR:LENG [0124]|CORR:(?:OPEN|SHOR):STAT [01]": lambda: None,
            r"FUNC:IMP (CPG|CSRS|CPD)": lambda name: setattr(self, "function", name),
            rf"FREQ {NUMBER}": self._tune,
            r"FREQ\?": lambda: f"{self.frequency:+.5E}",
            rf"VOLT {NUMBER}": lambda text: setattr(self, "amplitude", within(text, 0, 20)),
            rf"BIAS:VOLT {NUMBER}": self._bias,
            r"BIAS:VOLT\?": lambda: f"{self._output.volts:+.5E}",
            r"BIAS:STAT ([01])": lambda on: setattr(self._output, "on", on == "1"),
            r"BIAS:STAT\?": lambda: str(int(self._output.on)),
            "TRIG:IMM": self._measure,
            r"FETC\?": lambda: "+9.90000E+37,+9.90000E+37,+1" if self.overflows() else self._last,
        }

    def _tune(self, text: str) -> None:
        self.frequency = within(text, 20, self.highest_frequency)

    def _can_bias(self) -> bool:
        return "001" in self.options

    def _bias(self, text: str) -> None:
        if not self._can_bias() and float(text) not in (0, 1.5, 2):
            raise Refused
        self._output.volts = within(text, -40, 40)

    def _measure(self) -> None:
        noise = 0.1 * self.circuit.settings.noise * self.circuit.random.standard_normal()
        omega = 2 * math.pi * self.frequency
        admittance = omega * (self.circuit.capacitance() * (1 + noise) + 1e-18) * (_LOSS_TANGENT + 1j)
        impedance = 1 / admittance
        first, second = {
            "CPG": (admittance.imag / omega, admittance.real),
            "CSRS": (-1 / (omega * impedance.imag), impedance.real),
            "CPD": (admittance.imag / omega, _LOSS_TANGENT),
        }[self.function]
        self._last = f"{first:+.5E},{second:+.5E},{self.status:+d}"


class Hp4284A(E4980A):
    identity = "HEWLETT-PACKARD,4284A,0,SIMULATED"
    highest_frequency = 1e6
    _high_power = False

    def commands(self) -> dict[str, Handler]:
        return super().commands() | {"OUTP:HPOW ([01])": lambda on: setattr(self, "_high_power", on == "1")}

    def _tune(self, text: str) -> None:
        """It has only some frequencies."""
        super()._tune(f"{float(text):.1e}")

    def _can_bias(self) -> bool:
        return self._high_power and super()._can_bias()

"""A simulated Lake Shore 335 or 336, on a cryostat whose sample follows the set point with a lag."""

import math
from collections.abc import Mapping

from studio.acquisition.simulated.circuit import Circuit, Output
from studio.acquisition.simulated.instrument import NUMBER, Handler, Instrument, within

_LAG = 40.0  # s
_BATH = 77.0  # K, to which the sample cools with the heater off.
_BATH_LAG = 3000.0  # s


class LakeShore336(Instrument):
    identity = "LSCI,MODEL336,SIMULATED,2.9"
    reply_end = "\r\n"
    reading = r"KRDG\?"

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, outputs)
        self.heater, self.heater_fault, self.sensor_fault, self.unit = 0, 0, 0, 1
        self.limit = self._rate = 0.0
        self._target = self._ramped = 0.0
        circuit.heat = self._pass

    def commands(self) -> dict[str, Handler]:
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*ESR\?": self.event_status,
            r"OUTMODE\? ([12])": lambda output: f"1,{output},0",
            r"INTYPE\? [A-D]": lambda: f"1,0,0,0,{self.unit}",
            r"KRDG\? [A-D]": lambda: f"{0 if self.sensor_fault else self.circuit.device.temperature:+08.3f}",
            r"RDGST\? [A-D]": lambda: f"{self.sensor_fault:03d}",
            r"HTRST\? [12]": lambda: str(self.heater_fault),
            rf"TLIMIT [A-D],{NUMBER}": lambda text: setattr(self, "limit", within(text, 0, 2999)),
            r"TLIMIT\? [A-D]": lambda: f"{self.limit:+.1f}",
            rf"RAMP [12],([01]),{NUMBER}": lambda on, text: setattr(
                self, "_rate", int(on) * within(text, 0, 100)
            ),
            rf"SETP [12],{NUMBER}": self._set_point,
            r"RANGE [12],([0-3])": lambda code: setattr(self, "heater", int(code)),
            r"RANGE\? [12]": lambda: str(self.heater),
        }

    def _set_point(self, text: str) -> None:
        self._target = within(text, 0, 1500)
        if not self._rate:
            self._ramped = self._target

    def _pass(self, seconds: float) -> None:
        device, reach = self.circuit.device, self._rate * seconds / 60
        self._ramped += max(min(self._target - self._ramped, reach), -reach)
        goal, lag = (self._ramped, _LAG) if self.heater and not self.heater_fault else (_BATH, _BATH_LAG)
        device.temperature = goal + (device.temperature - goal) * math.exp(-seconds / lag)
        if 0 < self.limit < device.temperature:
            self.heater = 0

"""Simulated source-measure units: Keithley 2400, 2450 and 2600B, Keysight B2900 and B1500."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from studio.acquisition.simulated.circuit import Circuit, Output
from studio.acquisition.simulated.instrument import (
    NUMBER,
    Handler,
    Instrument,
    Refused,
    scpi_commands,
    within,
)

_SWITCH = r"(ON|OFF|1|0)"


@dataclass
class Settings:
    """A channel's settings as a reset leaves them."""

    nplc: float = 1.0
    voltage_range: float = math.inf
    senses_current: bool = True
    autorange: bool = True
    auto_on: bool = True


class SimulatedSmu(Instrument):
    channels: tuple[str, ...] = ("1",)
    most_volts = 210.0
    compliances = (1e-9, 1.05)
    cycles = (0.01, 10.0)
    finest_range = 1e-6  # A; resolution and noise are a millionth of the range

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        super().__init__(circuit, {channel: outputs.get(channel) or Output() for channel in self.channels})
        self.settings = {channel: Settings() for channel in self.channels}

    def reset(self, *channels: str) -> None:
        for channel in channels or self.channels:
            self.settings[channel] = Settings()
            vars(self.outputs[channel]).update(vars(Output(self.outputs[channel].terminal)))

    def set_level(self, channel: str, text: str) -> None:
        most = min(self.most_volts, 1.05 * self.settings[channel].voltage_range)
        self.outputs[channel].volts = within(text, -most, most)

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
        needed = 10.0 ** math.ceil(math.log10(max(abs(current) / 1.05, self.finest_range)))
        full_scale = needed if settings.autorange else 1e-4
        if abs(current) > 1.05 * full_scale:
            return None
        counts = round(1e6 * current / full_scale + self.circuit.random.normal(0, 0.5))
        return counts * 1e-6 * full_scale


class ScpiSmu(SimulatedSmu):
    """The commands that the three SCPI instruments share. The first group of each is the channel."""

    channel = "(1?)"
    no_error = '0,"No error"'

    def split(self, line: str) -> list[str]:
        return scpi_commands(line)

    def own_commands(self) -> dict[str, Handler]:
        raise NotImplementedError

    def commands(self) -> dict[str, Handler]:
        source, sense, output = (node + self.channel for node in ("SOUR", "SENS", "OUTP"))
        by_channel: dict[str, Handler] = {
            rf"{source}:FUNC(?::MODE)? (VOLT|CURR)": lambda c, mode: setattr(
                self.outputs[c], "forces_voltage", mode == "VOLT"
            ),
            rf"{source}:FUNC(?::MODE)?\?": lambda c: "VOLT" if self.outputs[c].forces_voltage else "CURR",
            rf"{source}:VOLT {NUMBER}": self.set_level,
            rf"{source}:VOLT\?": lambda c: f"{self.outputs[c].volts:+.6E}",
            rf"{source}:CURR {NUMBER}": lambda c, text: setattr(self.outputs[c], "amperes", float(text)),
            rf"{source}:CURR\?": lambda c: f"{self.outputs[c].amperes:+.6E}",
            rf"{source}:VOLT:RANG {NUMBER}": lambda c, text: setattr(
                self.settings[c], "voltage_range", within(text, 0, self.most_volts)
            ),
            rf"{source}:VOLT:RANG:AUTO (?:ON|1)": lambda c: setattr(
                self.settings[c], "voltage_range", math.inf
            ),
            rf"{sense}:FUNC [\"'](CURR|VOLT)[\"']": lambda c, kind: setattr(
                self.settings[c], "senses_current", kind == "CURR"
            ),
            rf"{sense}:CURR:RANG:AUTO {_SWITCH}": lambda c, state: setattr(
                self.settings[c], "autorange", state in ("ON", "1")
            ),
            rf"{sense}:CURR:NPLC {NUMBER}": self.set_cycles,
            rf"{output} {_SWITCH}": lambda c, state: setattr(self.outputs[c], "on", state in ("ON", "1")),
            rf"{output}\?": lambda c: str(int(self.outputs[c].on)),
            **self.own_commands(),
        }
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*RST": self.reset,
            r"\*CLS": self.queue.clear,
            r"SYST:ERR\?": lambda: self.next_error(self.no_error),
            **{
                pattern: lambda c, *rest, handler=handler: handler(c or "1", *rest)
                for pattern, handler in by_channel.items()
            },
        }

    def compliance_commands(self, header: str) -> dict[str, Handler]:
        return {
            rf"{header} {NUMBER}": self.set_limit,
            rf"{header}\?": lambda c: f"{self.outputs[c].limit:+.6E}",
            rf"{header}:TRIP\?": lambda c: str(int(self.limited(c))),
        }


class Keithley2400(ScpiSmu):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C32"
    reading = r":?READ\?"
    _ALL = ("VOLT", "CURR", "RES", "TIME", "STAT")
    elements: tuple[str, ...] = _ALL

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SENS(1?):CURR:PROT"),
            r"SOUR(1?):VOLT:MODE FIX(?:ED)?": lambda c: None,
            r"()FORM:ELEM ((?:VOLT|CURR|RES|TIME|STAT|,)+)": lambda c, names: setattr(
                self, "elements", tuple(name for name in self._ALL if name in names)
            ),
            r"()READ\?": self._read,
        }

    def reset(self, *channels: str) -> None:
        super().reset()
        self.elements = self._ALL

    def _read(self, channel: str) -> str:
        output = self.outputs[channel]
        if not output.on:
            raise Refused(803, "Not permitted with OUTPUT off")
        current = self.current(channel) if self.settings[channel].senses_current else None
        status = 21508 | (current is None) | self.limited(channel) << 3
        fields = (output.volts, 9.91e37 if current is None else current, 9.91e37, self.circuit.time, status)
        return ",".join(f"{fields[self._ALL.index(name)]:+.6E}" for name in self.elements)


class Keithley2450(ScpiSmu):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIMULATED,1.7.12b"
    reading = r":?READ\?"
    no_error = '0,"No error;0;0 0"'
    finest_range = 1e-8
    language = "SCPI"

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SOUR(1?):VOLT:ILIM"),
            r"()\*LANG\?": lambda c: self.language,
            r"()READ\?": self._read,
        }

    def _read(self, channel: str) -> str:
        value = (
            self.current(channel) if self.settings[channel].senses_current else self.outputs[channel].volts
        )
        return f"{9.9e37 if value is None else value:.6E}"


class KeysightB2900(ScpiSmu):
    identity = "Keysight Technologies,B2902A,SIMULATED,3.4"
    channels = ("1", "2")
    channel = "([12]?)"
    reading = r":?MEAS"
    no_error = '+0,"No error"'
    compliances = (1e-9, 3.03)
    finest_range = 1e-7

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SENS([12]?):CURR:PROT"),
            r"SOUR([12]?):VOLT:MODE FIX(?:ED)?": lambda c: None,
            rf"OUTP([12]?):ON:AUTO {_SWITCH}": lambda c, state: setattr(
                self.settings[c], "auto_on", state in ("ON", "1")
            ),
            r"MEAS:CURR\?(?: \(@([12])\))?": self._read,
        }

    def set_cycles(self, channel: str, text: str) -> None:
        self.settings[channel].nplc = min(max(float(text), 4e-4), 100)

    def _read(self, channel: str) -> str:
        self.outputs[channel].on |= self.settings[channel].auto_on
        current = self.current(channel) if self.outputs[channel].on else 9.91e37
        return f"{9.9e37 if current is None else current:+.6E}"


class Keithley2600B(SimulatedSmu):
    identity = "Keithley Instruments Inc., Model 2636B, SIMULATED, 3.0.0"
    channels = ("smua", "smub")
    reading = r"print\(smu.\.measure\.iv?\("
    unknown = (-286, "TSP Runtime error")
    most_volts = 202.0
    compliances = (1e-10, 1.5)
    cycles = (0.001, 25.0)
    finest_range = 1e-9

    def split(self, line: str) -> list[str]:
        return [command.replace(" ", "") for command in line.split(";")]

    def commands(self) -> dict[str, Handler]:
        source, measure = r"(smu[ab])\.source\.", r"(smu[ab])\.measure\."
        shown = {
            "output": "on",
            "func": "forces_voltage",
            "levelv": "volts",
            "leveli": "amperes",
            "limiti": "limit",
        }
        return {
            r"\*IDN\?": lambda: self.identity,
            r"(smu[ab])\.reset\(\)": self.reset,
            r"errorqueue\.clear\(\)": self.queue.clear,
            r"print\(errorqueue\.next\(\)\)": lambda: self.next_error(
                "0.00000e+00\tQueue Is Empty\t0.00000e+00\t0.00000e+00", "{code:.5e}\t{text}\t2.00000e+01"
            ),
            rf"{source}(func|output)=([01])": lambda c, key, on: setattr(
                self.outputs[c], shown[key], on == "1"
            ),
            rf"{source}autorangev=[01]": lambda c: None,
            rf"{source}levelv={NUMBER}": self.set_level,
            rf"{source}leveli={NUMBER}": lambda c, text: setattr(self.outputs[c], "amperes", float(text)),
            rf"{source}limiti={NUMBER}": self.set_limit,
            rf"{measure}autorangei=([01])": lambda c, on: setattr(self.settings[c], "autorange", on == "1"),
            rf"{measure}nplc={NUMBER}": self.set_cycles,
            rf"print\({source}({'|'.join(shown)})\)": lambda c, key: (
                f"{getattr(self.outputs[c], shown[key]):.5e}"
            ),
            rf"print\({source}compliance\)": lambda c: str(self.limited(c)).lower(),
            rf"print\({measure}i\(\)\)": self._read,
            rf"print\({measure}iv\(\)\)": lambda c: f"{self._read(c)}\t{self.outputs[c].volts:.5e}",
        }

    def _read(self, channel: str) -> str:
        current = self.current(channel)
        return f"{9.91e37 if current is None else current:.5e}"


class KeysightB1500(SimulatedSmu):
    identity = "Agilent Technologies,B1500A,SIMULATED,A.06.01"
    channels = tuple(str(slot) for slot in range(1, 11))
    reply_end = "\r\n"
    reading = "TI"
    unknown = (100, "Undefined GPIB command.")
    most_volts = 100.0
    compliances = (1e-12, 0.1)
    cycles = (1.0, 100.0)
    finest_range = 1e-9
    with_header = True

    def split(self, line: str) -> list[str]:
        return [command.replace(" ", "") for command in line.upper().split(";")]

    def commands(self) -> dict[str, Handler]:
        slot = r"(10|[1-9])"
        return {
            r"\*IDN\?": lambda: self.identity,
            r"UNT\?": lambda: ";".join("B1511B,0" for _ in self.channels),
            r"\*RST": self.reset,
            r"FMT([12])(?:,0)?": lambda form: setattr(self, "with_header", form == "1"),
            r"ERRX\?": lambda: self.next_error('+0,"No Error."'),
            rf"CN{slot}": self._connect,
            rf"CL{slot}": self._open,
            rf"DZ{slot}": lambda c: self.set_level(c, "0"),
            rf"AAD{slot},[01]": lambda c: None,
            r"AIT1,2,(\d+)": self._set_all_cycles,
            rf"DV{slot},0,{NUMBER},{NUMBER}": self._force,
            rf"TI{slot}(?:,0)?": self._read,
            r"\*LRN\?0": self._closed_channels,
            rf"\*LRN\?{slot}": self._learn,
        }

    def _set_all_cycles(self, text: str) -> None:
        for channel in self.channels:
            self.set_cycles(channel, text)

    def _connected(self, channel: str) -> Output:
        if not self.outputs[channel].on:
            raise Refused(200, "Channel output switch must be ON.")
        return self.outputs[channel]

    def _connect(self, channel: str) -> None:
        output = self.outputs[channel]
        if not output.on:
            output.on, output.volts, output.limit, output.forces_voltage = True, 0.0, 1e-4, True

    def _open(self, channel: str) -> None:
        if abs(self.outputs[channel].applied) > 42:
            raise Refused(204, "Cannot disable channel in high voltage state.")
        self.outputs[channel].on = False

    def _force(self, channel: str, volts: str, limit: str) -> None:
        self._connected(channel).forces_voltage = True
        within(volts, -self.most_volts, self.most_volts)
        self.set_limit(channel, limit)
        self.set_level(channel, volts)

    def _closed_channels(self) -> str:
        closed = [channel for channel, output in self.outputs.items() if output.on]
        return "CN" + ",".join(closed) if closed else "CL"

    def _learn(self, channel: str) -> str:
        output = self.outputs[channel]
        if not output.on:
            return f"CL{channel}"
        if not output.forces_voltage:
            return f"DI{channel},0,{output.amperes:+.5E},+2.000E+01,0,0"
        return f"DV{channel},0,{output.volts:+.5E},{output.limit:+.3E},0,0"

    def _read(self, channel: str) -> str:
        self._connected(channel)
        current = self.current(channel)
        if current is None:
            status, value = "V", "+199.999E+99"
        else:
            others = "T" if any(map(self.limited, self.channels)) else "N"
            status, value = "C" if self.limited(channel) else others, _engineering(current)
        return f"{status}{chr(ord('A') + int(channel) - 1)}I{value}" if self.with_header else value


def _engineering(value: float) -> str:
    """Twelve characters, with an exponent that is a multiple of three."""
    exponent = 3 * (int(f"{value:.5e}".split("e")[1]) // 3)
    return f"{value / 10.0**exponent:+.6f}"[:8] + f"E{exponent:+03d}"

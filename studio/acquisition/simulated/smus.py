"""Simulated source-measure units: Keithley 2400, 2450 and 2600B, and Keysight B2900."""

import math

from studio.acquisition.simulated.instrument import (
    NUMBER,
    Handler,
    Refused,
    scpi_commands,
    within,
)
from studio.acquisition.simulated.smu import SimulatedSmu

_SWITCH = r"(ON|OFF|1|0)"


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
            rf"{source}:CURR {NUMBER}": self.set_current,
            rf"{source}:CURR:RANG (?:{NUMBER})": lambda c, text: within(text, 0, self.compliances[1]),
            rf"{source}:CURR:(?:MODE FIX(?:ED)?|RANG:AUTO (?:ON|1))": lambda c: None,
            rf"{sense}:VOLT:RANG:AUTO (?:ON|1)": lambda c: None,
            rf"{sense}:CURR:RANG {NUMBER}": self._fix_range,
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
            rf"{sense}:(?:CURR|VOLT):NPLC {NUMBER}": self.set_cycles,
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
            rf"{header}:TRIP\?": lambda c: str(int(self.limited(c) and self.outputs[c].forces_voltage)),
        }

    def voltage_limit_commands(self, header: str) -> dict[str, Handler]:
        return {
            rf"{header} {NUMBER}": self.set_volt_limit,
            rf"{header}\?": lambda c: f"{self.outputs[c].volt_limit:+.6E}",
            rf"{header}:TRIP\?": lambda c: str(int(self.limited(c) and not self.outputs[c].forces_voltage)),
        }

    def route_commands(self) -> dict[str, Handler]:
        return {
            r"()ROUT:TERM (REAR|FRON)": lambda c, side: self.rewire(c, rear=side == "REAR"),
            r"()ROUT:TERM\?": lambda c: "REAR" if self.outputs[c].rear else "FRON",
        }

    def sweep_commands(self, source: str) -> dict[str, Handler]:
        keys = {"VOLT:STAR": "start", "VOLT:STOP": "stop", "SWE:POIN": "points"}
        return {
            rf"{source}:({'|'.join(keys)}) {NUMBER}": lambda c, key, text: self.set_sweep(
                c, **{keys[key]: text}
            ),
            rf"{source}:VOLT:MODE SWE": lambda c: self.set_sweep(c, on="1"),
            rf"{source}:VOLT:MODE FIX(?:ED)?": lambda c: self.settings[c].sweep.clear(),
        }

    def rewire(self, channel: str, **changes: bool) -> None:
        """Changing terminals or sensing drops the output."""
        vars(self.outputs[channel]).update(changes, on=False)

    def _fix_range(self, channel: str, text: str) -> None:
        self.settings[channel].autorange, self.settings[channel].fixed_range = False, within(text, 0, 1.05)


class Keithley2400(ScpiSmu):
    identity = "KEITHLEY INSTRUMENTS INC.,MODEL 2400,SIMULATED,C32"
    reading = r":?READ\?"
    _ALL = ("VOLT", "CURR", "RES", "TIME", "STAT")
    elements: tuple[str, ...] = _ALL

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SENS(1?):CURR:PROT"),
            **self.voltage_limit_commands("SENS(1?):VOLT:PROT"),
            **self.route_commands(),
            **self.sweep_commands("SOUR(1?)"),
            r"()(?:SOUR:SWE:SPAC LIN|SOUR:SWE:RANG FIX|SOUR:VOLT:PROT \d+|ABOR)": lambda c: None,
            rf"()SOUR:DEL {NUMBER}": lambda c, text: self.set_sweep(c, delay=text),
            r"()TRIG:COUN (\d+)": lambda c, count: self.set_sweep(c, count=count),
            rf"()SYST:RSEN {_SWITCH}": lambda c, state: self.rewire(c, four_wire=state in ("ON", "1")),
            r"()FORM:ELEM ((?:VOLT|CURR|RES|TIME|STAT|,)+)": lambda c, names: setattr(
                self, "elements", tuple(name for name in self._ALL if name in names)
            ),
            r"()READ\?": self._read,
        }

    @property
    def most_volts(self) -> float:  # type: ignore[override]
        return 1100.0 if "2410" in self.identity else 210.0

    def reset(self, *channels: str) -> None:
        super().reset()
        self.elements = self._ALL

    def _read(self, channel: str) -> str:
        output = self.outputs[channel]
        if not output.on:
            raise Refused(803, "Not permitted with OUTPUT off")
        sweep = self.settings[channel].sweep
        if "on" in sweep:
            return ",".join(
                self._point(*point) for point in self.run_sweep(channel)[: int(sweep.get("count", 1))]
            )
        if not output.forces_voltage:
            volts = None if self.settings[channel].senses_current else self.voltage(channel)
            return self._point(volts, output.amperes, self.limited(channel))
        current = self.current(channel) if self.settings[channel].senses_current else None
        return self._point(output.volts, current, self.limited(channel))

    def _point(self, volts: float | None, current: float | None, limited: bool) -> str:
        status = 21508 | (None in (volts, current)) | limited << 3
        fields = [
            9.91e37 if value is None else value for value in (volts, current, None, self.circuit.time, status)
        ]
        return ",".join(f"{fields[self._ALL.index(name)]:+.6E}" for name in self.elements)

    def set_limit(self, channel: str, text: str) -> None:
        if float(text) < 0.999e-3 * self.settings[channel].fixed_range:
            raise Refused(822, "Too small for sense range")
        super().set_limit(channel, text)


class Keithley2450(ScpiSmu):
    identity = "KEITHLEY INSTRUMENTS,MODEL 2450,SIMULATED,1.7.12b"
    reading = r":?READ\?"
    no_error = '0,"No error;0;0 0"'
    finest_range = 1e-8
    language = "SCPI"
    caps_silently = True
    _buffer: tuple[tuple[float, float | None, bool], ...] = ()

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SOUR(1?):VOLT:ILIM"),
            **self.voltage_limit_commands("SOUR(1?):CURR:VLIM"),
            **self.route_commands(),
            rf"()SENS:(?:CURR|VOLT):RSEN {_SWITCH}": lambda c, on: self.rewire(
                c, four_wire=on in ("ON", "1")
            ),
            r"()(?:SOUR:VOLT:PROT PROT\d+|SOUR:VOLT:READ:BACK ON|\*WAI|ABOR)": lambda c: None,
            r"()OUTP:INT:TRIP\?": lambda c: str(int(not self.circuit.settings.interlock_open)),
            r'()READ\? "DEFBUFFER1",SOUR,READ': lambda c: f"{self.outputs[c].applied:.6E},{self._read(c)}",
            rf'()SOUR:SWE:VOLT:LIN {NUMBER},{NUMBER},(\d+),{NUMBER},1,FIXED,OFF,OFF,"DEFBUFFER1"': (
                lambda c, start, stop, n, delay: self.set_sweep(
                    c, start=start, stop=stop, points=n, delay=delay
                )
            ),
            r"()INIT": self._initiate,
            r'()TRAC:DATA\? 1,(\d+),"DEFBUFFER1",SOUR,READ': lambda c, count: ",".join(
                f"{volts:.6E},{9.9e37 if current is None else current:.6E}"
                for volts, current, _ in self._buffer[: int(count)]
            ),
            r"()\*LANG\?": lambda c: self.language,
            r"()READ\?": self._read,
        }

    def _read(self, channel: str) -> str:
        value = self.current(channel) if self.settings[channel].senses_current else self.voltage(channel)
        return f"{9.9e37 if value is None else value:.6E}"

    def _initiate(self, channel: str) -> None:
        self._buffer = tuple(self.run_sweep(channel))
        self.outputs[channel].on = False


class KeysightB2900(ScpiSmu):
    identity = "Keysight Technologies,B2902A,SIMULATED,3.4"
    channels = ("1", "2")
    channel = "([12]?)"
    reading = r":?MEAS"
    no_error = '+0,"No error"'
    compliances = (1e-9, 3.03)
    finest_range = 1e-7
    caps_silently = True
    _fetched = ""

    def reset(self, *channels: str) -> None:
        super().reset()
        for settings in self.settings.values():
            settings.lowest_range = 1e-6

    def own_commands(self) -> dict[str, Handler]:
        return {
            **self.compliance_commands("SENS([12]?):CURR:PROT"),
            **self.voltage_limit_commands("SENS([12]?):VOLT:PROT"),
            **self.sweep_commands("SOUR([12]?)"),
            r"SENS([12]?):CURR:RANG:AUTO:LLIM MIN": lambda c: setattr(self.settings[c], "lowest_range", 0.0),
            rf"SENS([12]?):REM {_SWITCH}": lambda c, on: self.rewire(c, four_wire=on in ("ON", "1")),
            r"()SYST:INT:TRIP\?": lambda c: str(int(self.circuit.settings.interlock_open)),
            r"TRIG([12]?):(?:SOUR (?:AINT|TIM)|COUN \d+)": lambda c: None,
            r"SOUR([12]?):(?:FUNC (?:PULS|DC)|PULS:DEL 0)": lambda c: None,
            r"()FORM:ELEM:SENS VOLT,CURR": lambda c: None,
            rf"SOUR([12]?):PULS:WIDT {NUMBER}": lambda c, text: self.set_sweep(c, width=text),
            rf"TRIG([12]?):TIM {NUMBER}": lambda c, text: self.set_sweep(c, period=text),
            rf"TRIG([12]?):ACQ:DEL {NUMBER}": lambda c, text: self.set_sweep(c, delay=text),
            r"INIT \(@([12])\)": self._initiate,
            r"FETC:ARR\? \(@([12])\)": lambda c: self._fetched,
            r"ABOR \(@([12])\)": lambda c: None,
            r"MEAS:VOLT\? \(@([12])\)": lambda c: (
                f"{9.9e37 if (volts := self.voltage(c)) is None else volts:+.6E}"
            ),
            rf"OUTP([12]?):ON:AUTO {_SWITCH}": lambda c, state: setattr(
                self.settings[c], "auto_on", state in ("ON", "1")
            ),
            r"MEAS:CURR\?(?: \(@([12])\))?": self._read,
        }

    def _initiate(self, channel: str) -> None:
        points = self.run_sweep(channel)
        self._fetched = ",".join(f"{volts:+.6E},{9.9e37 if i is None else i:+.6E}" for volts, i, _ in points)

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
    _buffer: tuple[tuple[float, float | None, bool], ...] = ()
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
            "limitv": "volt_limit",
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
            r"(smu[ab])\.(?:source|measure)\.autorangev=[01]": lambda c: None,
            rf"{source}autorangei=[01]": lambda c: None,
            rf"{source}limitv={NUMBER}": self.set_volt_limit,
            r"(smu[ab])\.sense=([01])": lambda c, on: setattr(self.outputs[c], "four_wire", on == "1"),
            rf"print\({measure}v\(\)\)": lambda c: (
                f"{9.91e37 if (volts := self.voltage(c)) is None else volts:.5e}"
            ),
            rf"(smu[ab])\.trigger\.source\.linearv\({NUMBER},{NUMBER},(\d+)\)": lambda c, start, stop, n: (
                self.set_sweep(c, start=start, stop=stop, points=n)
            ),
            rf"(smu[ab])\.trigger\.source\.limiti={NUMBER}": self.set_limit,
            rf"{measure}delay={NUMBER}": lambda c, text: self.set_sweep(c, delay=text),
            r"(smu[ab])\.trigger\.(?:(?:source|measure|endpulse)\.action=smu.\.\w+|count=\d+)": lambda c: (
                None
            ),
            r"(smu[ab])\.trigger\.measure\.iv\(smu.\.nvbuffer1,smu.\.nvbuffer2\)": lambda c: None,
            r"(?:smu[ab]\.(?:nvbuffer[12]\.clear|abort)|waitcomplete)\(\)": lambda: None,
            r"(smu[ab])\.trigger\.initiate\(\)": lambda c: setattr(self, "_buffer", self.run_sweep(c)),
            r"printbuffer\(1,(\d+),smu.\.nvbuffer1\.readings\)": lambda count: ", ".join(
                f"{9.91e37 if current is None else current:.5e}"
                for _, current, _ in self._buffer[: int(count)]
            ),
            rf"{source}levelv={NUMBER}": self.set_level,
            rf"{source}leveli={NUMBER}": self.set_current,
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

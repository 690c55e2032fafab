"""Simulated parameter analysers with terse commands: Keysight B1500, HP 4155 and 4156, Keithley 4200A-SCS."""

from studio.acquisition.simulated.circuit import Output
from studio.acquisition.simulated.instrument import NUMBER, Handler, Refused, within
from studio.acquisition.simulated.smu import SimulatedSmu


class KeysightB1500(SimulatedSmu):
    identity = "Agilent Technologies,B1500A,SIMULATED,A.06.01"
    channels = tuple(str(slot) for slot in range(1, 11))
    reply_end = "\r\n"
    reading = "T[IV]"
    _swept = "1"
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
            rf"DI{slot},0,{NUMBER},{NUMBER}": self._force_current,
            rf"T([IV]){slot}(?:,0)?": self._read,
            rf"FL1,{slot}": lambda c: None,
            rf"MM[24],{slot}": lambda c: setattr(self, "_swept", c),
            rf"WV{slot},1,0,{NUMBER},{NUMBER},(\d+),{NUMBER}": self._plan_sweep,
            rf"PWV{slot},1,0,{NUMBER},{NUMBER},{NUMBER},(\d+),{NUMBER}": lambda c, base, *rest: (
                self._plan_sweep(c, *rest)
            ),
            rf"WT0,{NUMBER}": lambda delay: self.set_sweep(self._swept, delay=delay),
            rf"PT0,{NUMBER},{NUMBER}": lambda width, period: self.set_sweep(
                self._swept, width=width, period=period
            ),
            r"WM1,1|AB": lambda: None,
            "XE": lambda: ",".join(
                self._form(self._swept, "I", current, limited)
                for _, current, limited in self.run_sweep(self._swept)
            ),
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

    def _force_current(self, channel: str, amperes: str, limit: str) -> None:
        output = self._connected(channel)
        self.set_volt_limit(channel, limit)
        self.set_current(channel, amperes)
        output.forces_voltage = False

    def _plan_sweep(self, channel: str, start: str, stop: str, points: str, limit: str) -> None:
        within(points, 1, 1001)
        self.set_limit(channel, limit)
        self.set_sweep(channel, start=start, stop=stop, points=points)

    def _closed_channels(self) -> str:
        closed = [channel for channel, output in self.outputs.items() if output.on]
        return "CN" + ",".join(closed) if closed else "CL"

    def _learn(self, channel: str) -> str:
        output = self.outputs[channel]
        if not output.on:
            return f"CL{channel}"
        if not output.forces_voltage:
            return f"DI{channel},0,{output.amperes:+.5E},{output.volt_limit:+.3E},0,0"
        return f"DV{channel},0,{output.volts:+.5E},{output.limit:+.3E},0,0"

    def _read(self, quantity: str, channel: str) -> str:
        self._connected(channel)
        value = self.current(channel) if quantity == "I" else self.voltage(channel)
        return self._form(channel, quantity, value, self.limited(channel))

    def _form(self, channel: str, quantity: str, value: float | None, limited: bool) -> str:
        if value is None:
            status, text = "V", "+199.999E+99"
        else:
            others = "T" if any(map(self.limited, self.channels)) else "N"
            status, text = "C" if limited else others, _engineering(value)
        return f"{status}{chr(ord('A') + int(channel) - 1)}{quantity}{text}" if self.with_header else text


class Hp4156(KeysightB1500):
    """Its FLEX commands work only after US, which a reset undoes."""

    identity = "HEWLETT-PACKARD,4156C,0,SIMULATED"
    channels = ("1", "2", "3", "4")
    reply_end = "\n"
    _in_flex = False

    def commands(self) -> dict[str, Handler]:
        slot = "([1-4])"
        flex: dict[str, Handler] = {
            r"FMT1,0|SLI[123]": lambda: None,
            rf"CN{slot}": self._connect,
            rf"CL{slot}": self._open,
            rf"DV{slot},0,{NUMBER},{NUMBER}": self._force,
            rf"DI{slot},0,{NUMBER},{NUMBER}": self._force_current,
            rf"T([IV])\?{slot},0": self._read,
        }
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*RST": self.reset,
            "US": lambda: setattr(self, "_in_flex", True),
            r":SYST:ERR\?": lambda: self.next_error('+0,"No error"'),
            **{pattern: self._only_in_flex(handler) for pattern, handler in flex.items()},
        }

    def reset(self, *channels: str) -> None:
        super().reset()
        self._in_flex = False

    def _only_in_flex(self, handler: Handler) -> Handler:
        def guarded(*arguments: str) -> object:
            if not self._in_flex:
                raise Refused(-113, "Undefined header")
            return handler(*arguments)

        return guarded

    def _form(self, channel: str, quantity: str, value: float | None, limited: bool) -> str:
        others = any(self.limited(other) for other in self.channels if other != channel)
        status = 128 + (value is None) + 4 * others + 8 * limited
        return f"{status:03d}{chr(ord('A') + int(channel) - 1)}{quantity}{9.91e37 if value is None else value:+.6E}"


class Keithley4200(KeysightB1500):
    """KXCI. Forcing switches a channel on, and an error stays until it is cleared."""

    identity = "KEITHLEY INSTRUMENTS,KI4200A,SIMULATED,V1.13"
    channels = tuple(str(slot) for slot in range(1, 10))
    unknown = (-992, "Command error.")
    most_volts = 210.0
    compliances = (1e-12, 0.105)
    _LONGEST_NUMBER = 12

    def commands(self) -> dict[str, Handler]:
        slot = "([1-9])"
        return {
            r"\*IDN\?": lambda: self.identity,
            r"\*RST": self.reset,
            "BC|US|IT[123]": lambda: None,
            rf"D([VI]){slot},0,{NUMBER},{NUMBER}": self._force_and_switch_on,
            rf"DV{slot}": lambda c: setattr(self.outputs[c], "on", False),
            rf"RG{slot},{NUMBER}": lambda c, text: None,
            rf"T([IV]){slot}": self._read,
            ":ERROR:LAST:GET": lambda: (
                f"{self.queue[-1].text} ({self.queue[-1].code})" if self.queue else "No error. (0)"
            ),
            ":ERROR:LAST:CLEAR": self.queue.clear,
        }

    def _force_and_switch_on(self, quantity: str, channel: str, level: str, limit: str) -> None:
        if max(len(level), len(limit)) > self._LONGEST_NUMBER:
            raise Refused(-993, "Argument error.")
        self._connect(channel)
        (self._force if quantity == "V" else self._force_current)(channel, level, limit)


def _engineering(value: float) -> str:
    """Twelve characters, with an exponent that is a multiple of three."""
    exponent = 3 * (int(f"{value:.5e}".split("e")[1]) // 3)
    return f"{value / 10.0**exponent:+.6f}"[:8] + f"E{exponent:+03d}"

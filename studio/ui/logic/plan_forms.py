"""The standard measurement plans as forms of typed text, and the plan that a filled form means."""

import copy
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import tomli_w

from studio.acquisition.profiles.loading import load_profile, profile_names
from studio.errors import StudioError
from studio.modeling.library import built_in_names

SWEEP, LOG_SWEEP, STEP, HOLD, GROUND = "sweep", "log sweep", "step", "hold", "ground"
VOLTAGE, CURRENT = "voltage", "current"
SWITCHES = {"four_wire": "Four wires", "rear": "Rear terminals", "buffered": "The instrument runs the sweep"}
_WATCHED_SECONDS, _SLOWEST_PACE = 6.0, 0.25
# Start, stop, step and compliance.
_GENTLE = {VOLTAGE: ("0 V", "0.5 V", "10 mV", "1 mA"), CURRENT: ("0 A", "100 uA", "10 uA", "2 V")}


@dataclass
class TerminalForm:
    """A held terminal uses `start` alone, and a grounded one is not driven. A log sweep's `step` counts points."""

    job: str
    start: str = "0 V"
    stop: str = ""
    step: str = ""
    compliance: str = "1 mA"
    instrument: str = "keithley-2400"
    resource: str = "GPIB0::24::INSTR"
    channel: str = ""
    stress: str = "0 V"
    force: str = VOLTAGE
    four_wire: bool = False
    rear: bool = False
    buffered: bool = False
    pulse_width: str = ""
    pulse_period: str = ""

    @property
    def is_meter(self) -> bool:
        return self.instrument in instruments("lcr")

    def set_force(self, force: str) -> None:
        """The levels start afresh, since 0.9 typed for volts must never become amperes."""
        if force != self.force:
            self.force, self.job = force, SWEEP if self.job == LOG_SWEEP else self.job
            self.start, self.stop, self.step, self.compliance = _GENTLE[force]

    def set_instrument(self, instrument: str) -> None:
        self.instrument = instrument
        if self.is_meter:
            self.set_force(VOLTAGE)

    def table(self, back: bool) -> dict[str, Any]:
        table: dict[str, Any] = {"instrument": self.instrument, "resource": self.resource.strip()}
        table |= {"channel": self.channel.strip()} if self.channel.strip() else {}
        if not self.is_meter:
            table["compliance"] = _number(self.compliance)
            table |= {"force": CURRENT} if self.force == CURRENT else {}
            table |= {key: True for key in SWITCHES if getattr(self, key)}
            if pulse := _filled({"width": self.pulse_width, "period": self.pulse_period}):
                table["pulse"] = pulse
        if self.job == HOLD:
            return table | {HOLD: _number(self.start)}
        levels: dict[str, Any] = {"start": _number(self.start), "stop": _number(self.stop)}
        step = _number(self.step)
        levels |= {"points": step, "scale": "log"} if self.job == LOG_SWEEP else {"step": step}
        if self.job == STEP:
            return table | {STEP: levels}
        return table | {SWEEP: levels | ({"back": True} if back else {})}


def _helpers() -> dict[str, dict[str, str]]:
    return {
        "voltmeter": {"instrument": "hp-3456a", "resource": "GPIB0::11::INSTR"},
        "switch": {"instrument": "keysight-34970a", "resource": "GPIB0::9::INSTR"},
        "analyser": {"instrument": "sr785", "resource": "GPIB0::10::INSTR"},
        "thermostat": {"instrument": "lakeshore-336", "resource": "ASRL3::INSTR"},
    }


def _capacitance() -> dict[str, str]:
    return {"frequency": "1 MHz", "amplitude": "30 mV", "circuit": "parallel"}


def _thermostat() -> dict[str, str]:
    return {"temperatures": "250, 275, 300, 325, 350", "steady": "60 s", "heater": "medium", "end": "off"}


@dataclass
class PlanForm:
    """`keys` holds the plan's plain keys, such as temperature; those left empty keep their default."""

    device: str
    terminals: dict[str, TerminalForm]
    keys: dict[str, str]
    back: bool = False
    stress: bool = False
    stress_times: str = "1, 10, 100, 1000"
    steps_temperature: bool = False
    noise: dict[str, str] = field(default_factory=dict)
    capacitance: dict[str, str] = field(default_factory=_capacitance)
    thermostat: dict[str, str] = field(default_factory=_thermostat)
    helpers: dict[str, dict[str, str]] = field(default_factory=_helpers)
    simulation: dict[str, str] = field(default_factory=dict)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "PlanForm":
        stored = copy.deepcopy(dict(stored))
        terminals = {name: TerminalForm(**own) for name, own in stored.pop("terminals").items()}
        return cls(terminals=terminals, **stored)

    @property
    def driven(self) -> dict[str, TerminalForm]:
        return {name: terminal for name, terminal in self.terminals.items() if terminal.job != GROUND}

    @property
    def has_meter(self) -> bool:
        return any(terminal.is_meter for terminal in self.driven.values())

    @property
    def used_keys(self) -> list[str]:
        return [key for key in self.keys if not (key == "temperature" and self.steps_temperature)]

    @property
    def needed_helpers(self) -> list[str]:
        amplifiers = sum(one.instrument in instruments("amplifier") for one in self.driven.values())
        needed = {
            "voltmeter": amplifiers > 0,
            "switch": amplifiers > 1,
            "analyser": self.noise,
            "thermostat": self.steps_temperature,
        }
        return [name for name, is_needed in needed.items() if is_needed]

    def toml(self) -> str:
        """The plan's text, not yet checked."""
        plan: dict[str, Any] = {"device": self.device}
        plan |= _filled({key: self.keys[key] for key in self.used_keys})
        plan["terminals"] = {name: terminal.table(self.back) for name, terminal in self.driven.items()}
        plan |= {name: self.helpers[name] for name in self.needed_helpers}
        if self.noise:
            plan["noise"] = _filled(self.noise)
        if self.has_meter:
            plan["capacitance"] = _filled(self.capacitance)
        if self.steps_temperature:
            plan["thermostat"] = plan["thermostat"] | _filled(self.thermostat)
        if self.stress:
            forced = {name: terminal for name, terminal in self.driven.items() if terminal.force == VOLTAGE}
            voltages = {name: _number(terminal.stress) for name, terminal in forced.items()}
            plan["stress"] = {"voltages": voltages} | _filled({"times": self.stress_times})
        return tomli_w.dumps(plan | ({"simulation": self.simulation} if self.simulation else {}))


def _filled(fields: Mapping[str, str]) -> dict[str, Any]:
    """The values of those that are not empty."""

    def value(key: str, typed: str) -> Any:
        if key in ("times", "temperatures", "frequency"):
            return [_number(item) for item in typed.split(",")]
        return typed if key in ("name", "notes") else _number(typed)

    return {key: value(key, typed) for key, typed in fields.items() if typed.strip()}


def _number(typed: str) -> float | str:
    """A bare number as a number; text with a unit is left for the plan's own check."""
    try:
        return int(typed) if typed.strip().isdecimal() and len(typed) < 10 else float(typed)
    except ValueError:
        return typed.strip()


@cache
def instruments(*kinds: str) -> list[str]:
    """The shipped profiles of these kinds."""
    return [name for name in profile_names() if load_profile(name).kind in kinds]


def standard_forms() -> dict[str, PlanForm]:
    """Fresh forms by title."""

    def form(name: str, device: str, terminals: dict[str, TerminalForm], **rest: Any) -> PlanForm:
        keys = {"name": name, "temperature": "27 degC", "settling": "10 ms", "nplc": "1"}
        sizes = {"mosfet": ("W", "L"), "diode": ("area",), "capacitor": ("area",)}.get(device, ())
        keys |= dict.fromkeys((*sizes, "notes"), "")
        return PlanForm(device, terminals, keys, **rest)

    def second(*typed: Any, stress: str = "0 V") -> TerminalForm:
        return replace(TerminalForm(*typed), resource="GPIB0::25::INSTR", stress=stress)

    def spare() -> TerminalForm:
        return TerminalForm(GROUND, resource="GPIB0::26::INSTR")

    def transfer() -> dict[str, TerminalForm]:
        gate = second(SWEEP, "0 V", "2 V", "25 mV", "1 uA", stress="3.5 V")
        return {"gate": gate, "drain": TerminalForm(HOLD, "50 mV", compliance="10 mA"), "bulk": spare()}

    anode = TerminalForm(SWEEP, "0 V", "0.9 V", "10 mV", "10 mA")
    output = {
        "drain": TerminalForm(SWEEP, "0 V", "2 V", "50 mV", "20 mA"),
        "gate": second(STEP, "0.8 V", "2 V", "0.4 V", "1 uA"),
        "bulk": spare(),
    }
    gummel = {
        "base": second(SWEEP, "0.3 V", "0.85 V", "10 mV", "5 mA"),
        "collector": TerminalForm(HOLD, "2 V", compliance="100 mA"),
    }
    collector = {
        "collector": TerminalForm(SWEEP, "0 V", "3 V", "50 mV", "100 mA"),
        "base": second(STEP, "0.7 V", "0.76 V", "20 mV", "5 mA"),
    }
    biased = TerminalForm(SWEEP, "0.5 V", "0.7 V", "50 mV", "1 mA", "sr570", "ASRL1::INSTR")
    spectra = {"span": "1.6 kHz", "lines": "400", "averages": "100"}
    resistor = TerminalForm(SWEEP, "-1 V", "1 V", "0.25 V", "2 mA")
    forced = TerminalForm(LOG_SWEEP, "1 nA", "10 mA", "71", "2 V", force=CURRENT)
    fed = copy.deepcopy(collector)
    fed["base"] = replace(second(STEP, "10 uA", "30 uA", "10 uA", "1.2 V"), force=CURRENT)
    meter = TerminalForm(
        SWEEP, "0 V", "-5 V", "0.1 V", instrument="keysight-e4980a", resource="GPIB0::17::INSTR"
    )
    heated = {"anode": TerminalForm(SWEEP, "0 V", "0.7 V", "10 mV", "20 mA")}
    schottky = {"model": "schottky"}
    return {
        "Diode I-V": form("diode run", "diode", {"anode": anode, "cathode": spare()}),
        "Diode, forced current": form("forced run", "diode", {"anode": forced}),
        "Diode against temperature": form(
            "temperature run", "diode", heated, steps_temperature=True, simulation=schottky
        ),
        "C-V": form("C-V run", "capacitor", {"anode": meter}),
        "MOSFET transfer": form("transfer run", "mosfet", transfer()),
        "MOSFET output": form("output run", "mosfet", output),
        "MOSFET stress": form("stress run", "mosfet", transfer(), stress=True),
        "Bipolar Gummel": form("Gummel run", "bipolar", gummel),
        "Bipolar output": form("collector run", "bipolar", collector),
        "Bipolar output, forced base": form("forced base run", "bipolar", fed),
        "Noise spectra": form("noise run", "diode", {"anode": biased}, noise=spectra),
        "Resistor": form("resistor run", "custom", {"top": resistor}, back=True),
    }


def watchable(table: Mapping[str, Any], points: int) -> dict[str, Any]:
    """A plan's table with a simulated pace that lets one watch, unless it sets its own."""
    pace = round(min(_WATCHED_SECONDS / points, _SLOWEST_PACE), 4)
    return {**table, "simulation": {"pace": pace, **table.get("simulation", {})}}


def _references(table: Any) -> Iterator[tuple[str, str]]:
    items = table.items() if isinstance(table, dict) else enumerate(table) if isinstance(table, list) else ()
    for key, value in items:
        if isinstance(value, str) and key in ("instrument", "model", "recipe"):
            yield key, value
        elif key != "model":
            yield from _references(value)


def refuse_files(table: Mapping[str, Any]) -> None:
    """For a plan or recipe from someone who must not read this computer's files."""
    shipped = {"instrument": profile_names(), "model": built_in_names(), "recipe": ()}
    for key, value in _references(dict(table)):
        if value not in shipped[key]:
            raise StudioError(
                f"{key} = '{value}' would be a file on the server, and those cannot be used from here."
            )

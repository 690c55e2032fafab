"""The standard measurement plans as forms of typed text, and the plan that a filled form means."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import tomli_w

from studio.acquisition.profiles.loading import load_profile, profile_names
from studio.errors import StudioError
from studio.modeling.library import built_in_names

SWEEP, STEP, HOLD, GROUND = "sweep", "step", "hold", "ground"
_WATCHED_SECONDS, _SLOWEST_PACE = 6.0, 0.25


@dataclass
class TerminalForm:
    """A held terminal uses `start` alone, and a grounded one is not driven."""

    job: str
    start: str = "0 V"
    stop: str = ""
    step: str = ""
    compliance: str = "1 mA"
    instrument: str = "keithley-2400"
    resource: str = "GPIB0::24::INSTR"
    channel: str = ""
    stress: str = "0 V"


def _helpers() -> dict[str, dict[str, str]]:
    return {
        "voltmeter": {"instrument": "hp-3456a", "resource": "GPIB0::11::INSTR"},
        "switch": {"instrument": "keysight-34970a", "resource": "GPIB0::9::INSTR"},
        "analyser": {"instrument": "sr785", "resource": "GPIB0::10::INSTR"},
    }


@dataclass
class PlanForm:
    """`keys` holds the plan's plain keys, such as temperature; those left empty keep their default."""

    device: str
    terminals: dict[str, TerminalForm]
    keys: dict[str, str]
    back: bool = False
    stress: bool = False
    stress_times: str = "1, 10, 100, 1000"
    noise: dict[str, str] = field(default_factory=dict)
    helpers: dict[str, dict[str, str]] = field(default_factory=_helpers)

    @property
    def driven(self) -> dict[str, TerminalForm]:
        return {name: terminal for name, terminal in self.terminals.items() if terminal.job != GROUND}

    @property
    def needed_helpers(self) -> list[str]:
        amplifiers = sum(one.instrument in instruments("amplifier") for one in self.driven.values())
        return (
            ["voltmeter"] * (amplifiers > 0) + ["switch"] * (amplifiers > 1) + ["analyser"] * bool(self.noise)
        )

    def toml(self) -> str:
        """The plan's text, not yet checked."""
        plan: dict[str, Any] = {"device": self.device}
        for key, typed in self.keys.items():
            if typed.strip():
                plan[key] = typed if key in ("name", "notes") else _number(typed)
        plan["terminals"] = {name: self._terminal(terminal) for name, terminal in self.driven.items()}
        plan |= {name: self.helpers[name] for name in self.needed_helpers}
        if self.noise:
            plan["noise"] = {key: _number(typed) for key, typed in self.noise.items() if typed.strip()}
        if self.stress:
            voltages = {name: _number(terminal.stress) for name, terminal in self.driven.items()}
            plan["stress"] = {
                "voltages": voltages,
                "times": [_number(t) for t in self.stress_times.split(",")],
            }
        return tomli_w.dumps(plan)

    def _terminal(self, form: TerminalForm) -> dict[str, Any]:
        table: dict[str, Any] = {"instrument": form.instrument, "resource": form.resource.strip()}
        table |= {"channel": form.channel.strip()} if form.channel.strip() else {}
        table["compliance"] = _number(form.compliance)
        if form.job == HOLD:
            return table | {HOLD: _number(form.start)}
        levels = {key: _number(getattr(form, key)) for key in ("start", "stop", "step")}
        return table | {form.job: levels | ({"back": True} if self.back and form.job == SWEEP else {})}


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
        sizes = {"mosfet": ("W", "L"), "diode": ("area",)}.get(device, ())
        return PlanForm(device, terminals, keys | dict.fromkeys((*sizes, "notes"), ""), **rest)

    def second(job: str, *typed: str, stress: str = "0 V") -> TerminalForm:
        terminal = TerminalForm(job, *typed)
        terminal.resource, terminal.stress = "GPIB0::25::INSTR", stress
        return terminal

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
    return {
        "Diode I-V": form("diode run", "diode", {"anode": anode, "cathode": spare()}),
        "MOSFET transfer": form("transfer run", "mosfet", transfer()),
        "MOSFET output": form("output run", "mosfet", output),
        "MOSFET stress": form("stress run", "mosfet", transfer(), stress=True),
        "Bipolar Gummel": form("Gummel run", "bipolar", gummel),
        "Bipolar output": form("collector run", "bipolar", collector),
        "Noise spectra": form("noise run", "diode", {"anode": biased}, noise=spectra),
        "Resistor check": form("resistor check", "custom", {"top": resistor}, back=True),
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

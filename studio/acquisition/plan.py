"""A measurement plan, checked whole against its instruments' profiles."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import tomli_w

from studio.acquisition.declaration import Capacitance, Declaration, Instrument, Noise, Terminal
from studio.acquisition.plan_checks import check_plan
from studio.acquisition.profiles.amplified import (
    AmplifierProfile,
    AnalyserProfile,
    SwitchProfile,
    VoltmeterProfile,
)
from studio.acquisition.profiles.common import Connection, Profile
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.profiles.loading import load_profile
from studio.acquisition.profiles.smu import SmuProfile
from studio.acquisition.profiles.thermostat import ThermostatProfile
from studio.acquisition.resources import canonical, is_serial, is_socket
from studio.acquisition.tables import checked
from studio.errors import StudioError
from studio.files import PathLike, parse_toml, read_text

P = TypeVar("P", bound=Profile, covariant=True)


@dataclass(frozen=True)
class Wire(Generic[P]):
    """An instrument in its place on the bench: a terminal's name, or voltmeter, switch or analyser."""

    place: str
    instrument: str
    profile: P
    resource: str
    connection: Connection
    channel: str = ""

    @property
    def label(self) -> str:
        return f"{self.place} ({self.instrument} at {self.resource})"


@dataclass(frozen=True)
class Plan:
    """A plan that its instruments can carry out. Paths in it count from `folder`."""

    name: str
    toml: str
    folder: Path
    declared: Declaration
    sources: dict[str, Wire[SmuProfile | AmplifierProfile | LcrProfile]]
    voltmeter: Wire[VoltmeterProfile] | None
    switch: Wire[SwitchProfile] | None
    analyser: Wire[AnalyserProfile] | None
    thermostat: Wire[ThermostatProfile] | None

    @property
    def wires(self) -> list[Wire[Profile]]:
        helpers = (self.voltmeter, self.switch, self.analyser, self.thermostat)
        return [*self.sources.values(), *(wire for wire in helpers if wire)]

    @property
    def amplifiers(self) -> list[str]:
        return [name for name, wire in self.sources.items() if isinstance(wire.profile, AmplifierProfile)]

    @property
    def meter(self) -> str | None:
        """The terminal that an LCR meter biases."""
        return next(
            (name for name, wire in self.sources.items() if isinstance(wire.profile, LcrProfile)), None
        )

    @property
    def capacitance(self) -> Capacitance | None:
        return (self.declared.capacitance or Capacitance()) if self.meter else None

    @property
    def frequencies(self) -> list[float]:
        return self.capacitance.frequency.levels if self.capacitance else []

    @property
    def temperatures(self) -> list[float]:
        return self.declared.thermostat.temperatures.levels if self.declared.thermostat else []

    @property
    def swept(self) -> str | None:
        return next((name for name, terminal in self.declared.terminals.items() if terminal.sweep), None)

    @property
    def stepped(self) -> str | None:
        return next((name for name, terminal in self.declared.terminals.items() if terminal.step), None)

    @property
    def noise(self) -> Noise | None:
        """How spectra are taken, with the terminal filled in; None for a DC plan."""
        if self.analyser is None:
            return None
        noise = self.declared.noise or Noise()
        usual = [name for name in ("anode", "drain", "collector") if name in self.amplifiers]
        default = next(iter(usual or self.amplifiers), "")
        return noise.model_copy(update={"terminal": noise.terminal or default})

    @property
    def stress_voltages(self) -> dict[str, float]:
        given = self.declared.stress.voltages if self.declared.stress else {}
        return {name: given.get(name, 0.0) for name in self.sources}

    @property
    def stress_durations(self) -> list[float]:
        return self.declared.stress.durations if self.declared.stress else []

    @property
    def points(self) -> int:
        """Bias points in the whole run."""
        total = 1 + len(self.stress_durations)
        total *= max(len(self.temperatures), 1) * max(len(self.frequencies), 1)
        for terminal in self.declared.terminals.values():
            total *= len(terminal.levels)
        return total

    @property
    def recipe(self) -> Path | None:
        return self.folder / self.declared.recipe if self.declared.recipe else None

    def peak(self, name: str) -> float:
        """The largest level that a terminal forces, stress included."""
        terminal = self.declared.terminals[name]
        base = terminal.pulse.base if terminal.pulse else 0.0
        return max(abs(level) for level in [*terminal.levels, self.stress_voltages[name], base])

    def most_volts(self, name: str) -> float:
        """An open contact drives a current source to its compliance."""
        terminal = self.declared.terminals[name]
        return (terminal.compliance or 0.0) if terminal.forces_current else self.peak(name)

    def sweeps(self) -> Iterator[list[dict[str, float]]]:
        """One measurement: for each step, the voltages of all terminals at each point."""
        terminals, swept, stepped = self.declared.terminals, self.swept, self.stepped
        first = {name: terminal.levels[0] for name, terminal in terminals.items()}
        outers = [{stepped: level} for level in terminals[stepped].levels] if stepped else [{}]
        inners = [{swept: level} for level in terminals[swept].levels] if swept else [{}]
        for outer in outers:
            yield [first | outer | inner for inner in inners]


def load_plan(plan: Plan | PathLike | Mapping[str, Any], folder: PathLike = ".") -> Plan:
    """Check a plan given as a TOML file, or as the dict of one whose paths count from `folder`."""
    if isinstance(plan, Plan):
        return plan
    if isinstance(plan, Mapping):
        return plan_from_toml(_as_toml(plan), folder=folder)
    if not isinstance(plan, str | os.PathLike):
        raise StudioError(f"A plan is the path of a TOML file or a dict, not {type(plan).__name__}.")
    return plan_from_toml(read_text(plan), Path(plan).name, Path(plan).parent)


def plan_from_toml(text: str, source: str = "plan", folder: PathLike = ".") -> Plan:
    """Check a plan's text; `source` names it in errors, and names the run unless the plan does."""
    declared = checked(Declaration, parse_toml(text, source), source)
    name = declared.name or re.sub(r"(?i)\.toml$", "", source)
    try:
        plan = _wired(declared, text, name, Path(folder).absolute())
        check_plan(plan)
    except StudioError as error:
        raise StudioError(f"{source}: {error}") from None
    return plan


def _as_toml(table: Mapping[str, Any]) -> str:
    def simple(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: simple(item) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple | range):
            return [simple(item) for item in value]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        return value.tolist() if hasattr(value, "tolist") else value

    try:
        return tomli_w.dumps(simple(table))
    except TypeError as error:
        raise StudioError(f"A plan holds only numbers, text, lists and dicts: {error}.") from None


def _wired(declared: Declaration, text: str, name: str, folder: Path) -> Plan:
    def wire(place: str, table: Instrument | None, *kinds: str) -> Wire[Any] | None:
        if table is None:
            return None
        profile, resource = load_profile(table.instrument, folder), canonical(table.resource)
        if profile.kind not in kinds:
            raise StudioError(
                f"{place} needs an instrument of kind {' or '.join(kinds)}, "
                f"and {table.instrument} is of kind {profile.kind}."
            )
        connection = _connection(profile, resource, table.connection)
        channel = _channel(place, table, profile, switch) if isinstance(table, Terminal) else ""
        return Wire(place, table.instrument, profile, resource, connection, channel)

    switch = wire("switch", declared.switch, "switch")
    sources = {key: wire(key, table, "smu", "amplifier", "lcr") for key, table in declared.terminals.items()}
    return Plan(
        name,
        text,
        folder,
        declared,
        {key: source for key, source in sources.items() if source},
        wire("voltmeter", declared.voltmeter, "voltmeter"),
        switch,
        wire("analyser", declared.analyser, "analyser"),
        wire("thermostat", declared.thermostat, "thermostat"),
    )


def _connection(profile: Profile, resource: str, asked: Connection) -> Connection:
    """The profile's settings, under those for this kind of port, under the plan's own."""
    settings = profile.connection.model_dump(exclude_unset=True)
    if is_serial(resource):
        settings |= profile.serial.model_dump(exclude_unset=True)
    elif is_socket(resource):
        settings |= profile.socket.model_dump(exclude_unset=True)
    return Connection(**settings | asked.model_dump(exclude_unset=True))


def _channel(place: str, terminal: Terminal, profile: Profile, switch: Wire[Any] | None) -> str:
    """The profile's own spelling of a channel, so that the plan's text never reaches a command."""
    if profile.kind == "amplifier":
        if switch is None:
            return ""
        if terminal.channel is None:
            raise StudioError(f"{place} needs channel: the switch's channel for its amplifier, such as 101.")
        profile = switch.profile
    if terminal.channel is None:
        return profile.channels[0]
    asked = terminal.channel.lower()
    for number, channel in enumerate(profile.channels, 1):
        if asked in (channel.lower(), channel.lower().removeprefix("smu")):
            return channel
        if asked == str(number) and not channel.isdigit():
            return channel
    raise StudioError(
        f"{place}: there is no channel {asked!r:.40}. Choose from: {', '.join(profile.channels)}."
    )

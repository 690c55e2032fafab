"""Instrument profiles: the commands, limits and sentinels that a driver needs, read from TOML."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from studio.acquisition.tables import Count, Positive, Table, checked
from studio.errors import StudioError, suggest
from studio.files import parse_toml, read_text, shipped

_PLACEHOLDER = re.compile(r"\{([A-Za-z_][^{}]*)\}")


def fill(template: str, **values: str) -> str:
    """A command with its placeholders filled in."""
    return _PLACEHOLDER.sub(lambda match: values[match[1]], template)


def _placeholders(needed: str = "", allowed: str = "") -> Callable[[list[str]], list[str]]:
    def check(commands: list[str]) -> list[str]:
        known = [*needed.split(), *allowed.split()]
        used = {name for command in commands for name in _PLACEHOLDER.findall(command)}
        for command in commands:
            if not re.fullmatch(r"[ -~]+", command):
                raise ValueError(f"{command!r} must be one line of plain ASCII")
        for name in used - set(known):
            raise ValueError(f"{{{name}}} is not filled in here. {suggest(name, known)}")
        for name in set(needed.split()) - used:
            raise ValueError(f"must use {{{name}}}")
        return commands

    return check


def _sends(needed: str = "", allowed: str = "") -> AfterValidator:
    return AfterValidator(_placeholders(needed, allowed))


def _asks(needed: str = "", allowed: str = "") -> AfterValidator:
    def check(query: "Query") -> "Query":
        _placeholders(needed, allowed)([query.send])
        _placeholders("", allowed)([pattern for pattern in (query.yes, query.no) if pattern])
        return query

    return AfterValidator(check)


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"is not a regular expression: {error}") from None
    return text


Pattern = Annotated[str, AfterValidator(_pattern)]
Channels = Annotated[list[Annotated[str, Field(pattern=r"^\w+$")]], Field(min_length=1)]
Pairs = Annotated[list[tuple[Positive, Positive]], Field(min_length=1), AfterValidator(sorted)]
Plain = Annotated[list[str], _sends()]
ForChannel = Annotated[list[str], Field(min_length=1), _sends("", "channel")]


class Query(Table):
    """A question and the form of its answer: a number in the group `value`, or else yes or no."""

    send: str
    reply: Pattern = r"^(?P<value>.+)$"
    yes: Pattern = r"^(\+?1(\.0*(e[-+]0+)?)?|true|on)$"
    no: Pattern = r"^(\+?0(\.0*(e[-+]0+)?)?|false|off)$"
    clear: Plain = []  # For an error that stays until it is cleared.

    @model_validator(mode="after")
    def _has_value(self) -> Self:
        if "value" not in re.compile(self.reply).groupindex:
            raise ValueError("reply needs a group (?P<value>...)")
        return self


Ask = Annotated[Query, _asks()]
AskChannel = Annotated[Query, _asks("", "channel")]


class Connection(Table):
    """How to talk to an instrument. `timeout` is in seconds, on top of the integration time."""

    write_termination: Literal["\n", "\r", "\r\n", "\0"] = "\n"
    read_termination: Literal["\n", "\r", "\r\n", "\0"] = "\n"
    timeout: Annotated[Positive, Field(le=3600)] = 5
    echo: bool = False
    acknowledge: str | None = None  # The reply to every command that has no other.
    pause: Annotated[float, Field(ge=0, le=10)] = 0  # s before each message
    baud_rate: Count = 9600
    data_bits: Literal[7, 8] = 8
    stop_bits: Literal[1, 2] = 1
    parity: Literal["none", "odd", "even"] = "none"


class Requirement(Table):
    send: Annotated[str, Field(pattern=r"^[ -~]+$")]
    reply: Pattern
    remedy: str = ""


class Profile(Table):
    """What every kind of instrument has. A reading of `overflow` or more in size is a sentinel."""

    kind: str
    description: str = ""
    simulator: str | None = None
    simulator_identity: Annotated[str, Field(pattern=r"^[ -~]+$")] | None = None
    identify: Annotated[str, Field(pattern=r"^[ -~]+$")] = "*IDN?"
    identity: Pattern | None = None
    requires: list[Requirement] = []
    channels: Channels = ["1"]
    overflow: Positive = 9e37
    connection: Connection = Connection()
    serial: Connection = Connection()
    socket: Connection = Connection()


class Cycles(Table):
    """Integration times that an instrument offers, in power-line cycles."""

    min: Positive = 1e-6
    max: Positive = 1e4
    whole: bool = False
    values: list[Positive] = []


class Limits(Table):
    envelope: Pairs
    least_compliance: Positive = 1e-15
    least_voltage_compliance: Positive = 0.02
    voltage_ranges: Annotated[list[Positive], AfterValidator(sorted)] = []
    nplc: Cycles = Cycles()


class SeriesModel(Table):
    """Narrower limits for the members of a series whose identity matches."""

    identity: Pattern
    envelope: Pairs | None = None
    least_compliance: Positive | None = None
    voltage_ranges: Annotated[list[Positive], AfterValidator(sorted)] | None = None
    channels: Channels | None = None


class SmuCommands(Table):
    reset: Plain = []
    clear: Plain = []
    setup: Annotated[list[str], _sends("", "channel range nplc")]
    compliance: Annotated[list[str], _sends("compliance", "channel")]
    level: Annotated[list[str], _sends("level", "channel compliance")]
    current_level: Annotated[list[str], _sends("level", "channel")] | None = None
    on: ForChannel
    off: ForChannel
    # In place of `compliance`, for one below the profile's `low_compliance`.
    low_compliance: Annotated[list[str], _sends("compliance", "channel")] | None = None
    # `overvoltage` is a little above the most that the plan needs: a loose sense lead runs away.
    four_wire: Annotated[list[str], _sends("", "channel measured overvoltage")] | None = None
    rear: Plain | None = None


class SmuQueries(Table):
    error: Ask
    output: AskChannel | None = None  # With none, nothing can be read back.
    sources_voltage: AskChannel | None = None
    level: AskChannel | None = None
    current_level: AskChannel | None = None
    compliance: AskChannel | None = None
    read: AskChannel
    in_compliance: AskChannel | None = None
    rear: Ask | None = None

    @model_validator(mode="after")
    def _reads_back_all_or_nothing(self) -> Self:
        if len({query is None for query in (self.output, self.level, self.compliance)}) > 1:
            raise ValueError("needs all of output, level and compliance, or none of them")
        return self


class Forcing(Table):
    """How to force one quantity and measure the other. A profile's `current` is one."""

    setup: Annotated[list[str], _sends("", "channel range nplc")]
    compliance: Annotated[list[str], _sends("compliance", "channel")]
    level: Annotated[list[str], _sends("level", "channel compliance")]
    ask_level: AskChannel | None = None
    ask_compliance: AskChannel | None = None
    read: AskChannel
    in_compliance: AskChannel | None = None


class Interlock(Table):
    """Open, it keeps the output from going `above` so many volts."""

    above: Positive
    closed: Ask


class Buffered(Table):
    """An even sweep of voltage that the instrument runs by itself.

    `fetch` answers with `fields` values a point, divided by commas. The profile's `reply` reads each point's.
    """

    most_points: Count
    setup: Annotated[list[str], _sends("start stop points", "channel delay compliance")]
    start: Annotated[list[str], _sends("", "channel")] = []
    fetch: Annotated[Query, _asks("", "channel points")]
    fields: Count = 1
    abort: Annotated[list[str], _sends("", "channel")]
    restore: Annotated[list[str], _sends("", "channel")] = []


class Pulsed(Buffered):
    """The same, back at a base level between the points. `least_width` is in s."""

    setup: Annotated[list[str], _sends("start stop points width", "channel compliance base period late")]
    least_width: Positive


class Status(Table):
    """What the group `status` of a reading means: numbers are bits of a word, and texts are whole codes."""

    normal: list[str] = []
    compliance: list[Annotated[int, Field(ge=0, le=63)] | str] = []
    overflow: list[Annotated[int, Field(ge=0, le=63)] | str] = []
    suspect: list[Annotated[int, Field(ge=0, le=63)] | str] = []


class SmuProfile(Profile):
    identity: Pattern
    limits: Limits
    models: list[SeriesModel] = []
    compliance_needs_output: bool = False
    low_compliance: Positive = 1e-15
    digits: Annotated[Count, Field(le=12)] = 6  # After the point, in the numbers that it is sent.
    current: Forcing | None = None
    interlock: Interlock | None = None
    buffered: Buffered | None = None
    pulsed: Pulsed | None = None
    commands: SmuCommands
    queries: SmuQueries
    status: Status = Status()

    @property
    def voltage(self) -> Forcing:
        commands, queries = self.commands, self.queries
        return Forcing(
            setup=commands.setup,
            compliance=commands.compliance,
            level=commands.level,
            ask_level=queries.level,
            ask_compliance=queries.compliance,
            read=queries.read,
            in_compliance=queries.in_compliance,
        )

    @model_validator(mode="after")
    def _channels_are_addressed(self) -> Self:
        for name in ("level", "compliance", "on", "off") if len(self.channels) > 1 else ():
            _placeholders("channel", "level compliance")(getattr(self.commands, name))
        return self


class AmplifierCommands(Table):
    setup: Plain
    noise_setup: Plain = []
    sensitivity: Annotated[list[str], _sends("code")]
    recover: Plain = []
    level: Annotated[list[str], _sends("level")]
    on: Annotated[Plain, Field(min_length=1)]
    off: Annotated[Plain, Field(min_length=1)]


class AmplifierProfile(Profile):
    sign: Literal[1, -1]
    bias_step: Positive
    least_bias: Positive
    target_output: Positive
    greatest_output: Positive
    tries: Count
    sensitivities: Annotated[list[Positive], Field(min_length=1)]
    settling: Pairs
    bandwidth: Pairs
    limits: Limits
    commands: AmplifierCommands

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.sensitivities != sorted(set(self.sensitivities)):
            raise ValueError("sensitivities must rise")
        return self


class VoltmeterCommands(Table):
    setup: Annotated[list[str], _sends("", "nplc")]
    release: Plain = []


class VoltmeterQueries(Table):
    read: Ask
    error: Ask | None = None


class VoltmeterProfile(Profile):
    nplc: Cycles = Cycles()
    commands: VoltmeterCommands
    queries: VoltmeterQueries


class SwitchCommands(Table):
    setup: Plain
    select: Annotated[list[str], _sends("channel")]
    release: ForChannel


class SwitchQueries(Table):
    error: Ask | None = None
    done: Ask | None = None
    closed: AskChannel


class SwitchProfile(Profile):
    commands: SwitchCommands
    queries: SwitchQueries


class AnalyserCommands(Table):
    address: Annotated[list[str], _sends("", "serial")] = []
    reset: Plain = []
    setup: Annotated[list[str], _sends("span code averages")]
    start: Plain


class AnalyserQueries(Table):
    done: Ask
    averages: Ask
    length: Ask
    frequency: Annotated[Query, _asks("bin")]
    spectrum: Ask | None = None
    one_bin: Annotated[Query, _asks("bin")]
    refused: Ask | None = None  # A word with the profile's `refusal_bits`.
    overloaded: Ask | None = None  # A word with its `overload_bits`.


class AnalyserProfile(Profile):
    greatest_span: Positive
    lines: Annotated[list[Count], Field(min_length=1)]
    averages: tuple[Count, Count]
    reset_time: Annotated[float, Field(ge=0, le=600)] = 0
    skipped_bins: Count = 1
    coupling_time: Annotated[float, Field(ge=0, le=600)] = 0
    refusal_bits: list[int] = []
    overload_bits: list[int] = []
    commands: AnalyserCommands
    queries: AnalyserQueries


class LcrCommands(Table):
    clear: Plain = []
    setup: Annotated[list[str], _sends("function amplitude", "averages cable open short")]
    frequency: Annotated[list[str], _sends("frequency")]
    level: Annotated[list[str], _sends("level")]
    on: Annotated[Plain, Field(min_length=1)]
    off: Annotated[Plain, Field(min_length=1)]
    trigger: Plain = []


class LcrQueries(Table):
    error: Ask
    can_bias: Ask
    output: Ask
    level: Ask
    frequency: Ask
    read: Ask  # With the groups value, loss and status.


class LcrProfile(Profile):
    """`functions` names the instrument's own for the circuits parallel (C and G) and series (C and R)."""

    identity: Pattern
    greatest_bias: Positive
    frequencies: tuple[Positive, Positive]
    amplitudes: tuple[Positive, Positive]
    functions: dict[Literal["parallel", "series"], Annotated[str, Field(pattern=r"^\w+$")]]
    commands: LcrCommands
    queries: LcrQueries


Loop = Annotated[list[str], _sends("", "sensor output kelvin rate range")]
AskLoop = Annotated[Query, _asks("", "sensor output input")]


class ThermostatCommands(Table):
    limit: Loop
    ramp: Loop
    no_ramp: Loop
    set_point: Loop
    heater: Loop


class ThermostatQueries(Table):
    refused: Ask
    closed_loop: AskLoop
    in_kelvin: AskLoop | None = None
    limit: AskLoop
    heater: AskLoop
    heater_fault: AskLoop
    temperature: AskLoop
    sensor_fault: AskLoop


class ThermostatProfile(Profile):
    identity: Pattern
    sensors: Channels
    heater_ranges: dict[Literal["off", "low", "medium", "high"], int]
    refusal_bits: list[int] = []
    commands: ThermostatCommands
    queries: ThermostatQueries


_KINDS: dict[str, type[Profile]] = {
    "smu": SmuProfile,
    "amplifier": AmplifierProfile,
    "voltmeter": VoltmeterProfile,
    "switch": SwitchProfile,
    "analyser": AnalyserProfile,
    "lcr": LcrProfile,
    "thermostat": ThermostatProfile,
}


def profile_names() -> list[str]:
    """The profiles that ship with the studio."""
    return sorted(path.stem for path in shipped("instruments").glob("*.toml"))


def profile_path(name: str, folder: Path) -> Path:
    """The file of a shipped profile's name, or of a path from `folder`."""
    if name.lower() in profile_names():
        return shipped("instruments") / f"{name.lower()}.toml"
    if name.lower().endswith(".toml") or "/" in name or "\\" in name:
        return folder / name
    raise StudioError(
        f"There is no instrument profile '{name}'. {suggest(name, profile_names())} "
        "Give your own profile as the path of a .toml file."
    )


def _merged(table: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {key for key in changes if isinstance(changes[key], dict) and isinstance(table.get(key), dict)}
    return table | changes | {key: _merged(table[key], changes[key]) for key in nested}


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A checked profile, by name or by path."""
    table = parse_toml(read_text(profile_path(name, folder)), name)
    if like := table.pop("like", None):  # Only a shipped profile, so that none can be like itself.
        if like not in profile_names():
            raise StudioError(f"{name}: like must name a shipped profile. {suggest(like, profile_names())}")
        table = _merged(parse_toml(read_text(profile_path(like, folder)), like), table)
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise StudioError(f"{name}: kind must be one of {', '.join(_KINDS)}.")
    return checked(_KINDS[kind], table, name)

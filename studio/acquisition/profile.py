"""Instrument profiles: the commands, limits and sentinels that a driver needs, read from TOML."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, Self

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

    @model_validator(mode="after")
    def _has_value(self) -> Self:
        if "value" not in re.compile(self.reply).groupindex:
            raise ValueError("reply needs a group (?P<value>...)")
        return self


Ask = Annotated[Query, _asks()]
AskChannel = Annotated[Query, _asks("", "channel")]


class Connection(Table):
    """How to talk to an instrument. `timeout` is in seconds, on top of the integration time."""

    write_termination: Literal["\n", "\r", "\r\n"] = "\n"
    read_termination: Literal["\n", "\r", "\r\n"] = "\n"
    timeout: Annotated[Positive, Field(le=3600)] = 5
    echo: bool = False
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


class Cycles(Table):
    """Integration times that an instrument offers, in power-line cycles."""

    min: Positive = 1e-6
    max: Positive = 1e4
    whole: bool = False
    values: list[Positive] = []


class Limits(Table):
    envelope: Pairs
    least_compliance: Positive = 1e-15
    voltage_ranges: Annotated[list[Positive], AfterValidator(sorted)] = []
    nplc: Cycles = Cycles()


class SeriesModel(Table):
    """Narrower limits for the members of a series whose identity matches."""

    identity: Pattern
    envelope: Pairs | None = None
    least_compliance: Positive | None = None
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


class SmuQueries(Table):
    error: Ask
    output: AskChannel
    sources_voltage: AskChannel | None = None
    level: AskChannel
    current_level: AskChannel | None = None
    compliance: AskChannel
    read: AskChannel
    in_compliance: AskChannel | None = None


class Status(Table):
    """What the group `status` of a reading means: numbers are bits of a word, and texts are whole codes."""

    normal: list[str] = []
    compliance: list[Annotated[int, Field(ge=0, le=63)] | str] = []
    overflow: list[Annotated[int, Field(ge=0, le=63)] | str] = []


class SmuProfile(Profile):
    identity: Pattern
    limits: Limits
    models: list[SeriesModel] = []
    compliance_needs_output: bool = False
    commands: SmuCommands
    queries: SmuQueries
    status: Status = Status()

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


class AnalyserProfile(Profile):
    greatest_span: Positive
    lines: Annotated[list[Count], Field(min_length=1)]
    averages: tuple[Count, Count]
    reset_time: Annotated[float, Field(ge=0, le=600)] = 0
    skipped_bins: Count = 1
    commands: AnalyserCommands
    queries: AnalyserQueries


_KINDS: dict[str, type[Profile]] = {
    "smu": SmuProfile,
    "amplifier": AmplifierProfile,
    "voltmeter": VoltmeterProfile,
    "switch": SwitchProfile,
    "analyser": AnalyserProfile,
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


def load_profile(name: str, folder: Path = Path()) -> Profile:
    """A checked profile, by name or by path."""
    table = parse_toml(read_text(profile_path(name, folder)), name)
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise StudioError(f"{name}: kind must be one of {', '.join(_KINDS)}.")
    return checked(_KINDS[kind], table, name)

"""What the profiles of all instruments share: templates of commands, queries, connections and limits."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

import re
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from studio.acquisition.tables import Count, Positive, Table
from studio.errors import suggest

_PLACEHOLDER = re.compile(r"\{([A-Za-z_][^{}]*)\}")


def fill(template: str, **values: str) -> str:
    """A command with its placeholders filled in."""
    return _PLACEHOLDER.sub(lambda match: values[match[1]], template)


def placeholders(needed: str = "", allowed: str = "") -> Callable[[list[str]], list[str]]:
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


def sends(needed: str = "", allowed: str = "") -> AfterValidator:
    return AfterValidator(placeholders(needed, allowed))


def asks(needed: str = "", allowed: str = "") -> AfterValidator:
    def check(query: "Query") -> "Query":
        placeholders(needed, allowed)([query.send])
        placeholders("", allowed)([pattern for pattern in (query.yes, query.no) if pattern])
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
Plain = Annotated[list[str], sends()]
ForChannel = Annotated[list[str], Field(min_length=1), sends("", "channel")]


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


Ask = Annotated[Query, asks()]
AskChannel = Annotated[Query, asks("", "channel")]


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

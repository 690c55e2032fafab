"""An LCR meter's profile."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

from typing import Annotated, Literal

from pydantic import Field

from studio.acquisition.profiles.common import Ask, Pattern, Plain, Profile, sends
from studio.acquisition.tables import Positive, Table


class LcrCommands(Table):
    clear: Plain = []
    setup: Annotated[list[str], sends("function amplitude", "averages cable open short")]
    frequency: Annotated[list[str], sends("frequency")]
    level: Annotated[list[str], sends("level")]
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

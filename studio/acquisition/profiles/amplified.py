"""The profiles of a current amplifier, and of the voltmeter, switch and analyser behind it."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from studio.acquisition.profiles.common import (
    Ask,
    AskChannel,
    Cycles,
    ForChannel,
    Limits,
    Pairs,
    Plain,
    Profile,
    Query,
    asks,
    sends,
)
from studio.acquisition.tables import Count, Positive, Table


class AmplifierCommands(Table):
    setup: Plain
    noise_setup: Plain = []
    sensitivity: Annotated[list[str], sends("code")]
    recover: Plain = []
    level: Annotated[list[str], sends("level")]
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
    setup: Annotated[list[str], sends("", "nplc")]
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
    select: Annotated[list[str], sends("channel")]
    release: ForChannel


class SwitchQueries(Table):
    error: Ask | None = None
    done: Ask | None = None
    closed: AskChannel


class SwitchProfile(Profile):
    commands: SwitchCommands
    queries: SwitchQueries


class AnalyserCommands(Table):
    address: Annotated[list[str], sends("", "serial")] = []
    reset: Plain = []
    setup: Annotated[list[str], sends("span code averages")]
    start: Plain


class AnalyserQueries(Table):
    done: Ask
    averages: Ask
    length: Ask
    frequency: Annotated[Query, asks("bin")]
    spectrum: Ask | None = None
    one_bin: Annotated[Query, asks("bin")]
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

"""A temperature controller's profile."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

from typing import Annotated, Literal

from studio.acquisition.profiles.common import Ask, Channels, Pattern, Profile, Query, asks, sends
from studio.acquisition.tables import Table

Loop = Annotated[list[str], sends("", "sensor output kelvin rate range")]
AskLoop = Annotated[Query, asks("", "sensor output input")]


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

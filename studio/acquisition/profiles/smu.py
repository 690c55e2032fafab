"""A source-measure unit's profile."""

# pydantic copies defaults, so a list is safe as one.
# ruff: noqa: RUF012

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from studio.acquisition.profiles.common import (
    Ask,
    AskChannel,
    Channels,
    ForChannel,
    Limits,
    Pairs,
    Pattern,
    Plain,
    Profile,
    Query,
    asks,
    placeholders,
    sends,
)
from studio.acquisition.tables import Count, Positive, Table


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
    setup: Annotated[list[str], sends("", "channel range nplc")]
    compliance: Annotated[list[str], sends("compliance", "channel")]
    level: Annotated[list[str], sends("level", "channel compliance")]
    current_level: Annotated[list[str], sends("level", "channel")] | None = None
    on: ForChannel
    off: ForChannel
    # In place of `compliance`, for one below the profile's `low_compliance`.
    low_compliance: Annotated[list[str], sends("compliance", "channel")] | None = None
    # `overvoltage` is a little above the most that the plan needs: a loose sense lead runs away.
    four_wire: Annotated[list[str], sends("", "channel measured overvoltage")] | None = None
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

    setup: Annotated[list[str], sends("", "channel range nplc")]
    compliance: Annotated[list[str], sends("compliance", "channel")]
    level: Annotated[list[str], sends("level", "channel compliance")]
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
    setup: Annotated[list[str], sends("start stop points", "channel delay compliance")]
    start: Annotated[list[str], sends("", "channel")] = []
    fetch: Annotated[Query, asks("", "channel points")]
    fields: Count = 1
    abort: Annotated[list[str], sends("", "channel")]
    restore: Annotated[list[str], sends("", "channel")] = []


class Pulsed(Buffered):
    """The same, back at a base level between the points. `least_width` is in s."""

    setup: Annotated[list[str], sends("start stop points width", "channel compliance base period late")]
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
        if len(self.channels) > 1:
            for name in ("level", "compliance", "on", "off"):
                placeholders("channel", "level compliance")(getattr(self.commands, name))
        return self

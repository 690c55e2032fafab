"""An LCR meter: a source of bias that reads a capacitance and its loss in place of a current."""

import math
from dataclasses import replace

from studio.acquisition.declaration import Capacitance
from studio.acquisition.link import InstrumentError, Link, number
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.source import Ramp, Reading, Source
from studio.data.dataset import Flag

LOSS_COLUMNS = {"parallel": {"G": "S"}, "series": {"R": "ohm"}}
_PERIODS_A_READING = 100  # At the lowest frequencies a reading lasts this many, for each average.


class LcrMeter(Source):
    """Unless `biased`, its bias stays off, which every model can do."""

    def __init__(
        self, label: str, link: Link, ramp: Ramp, profile: LcrProfile, asked: Capacitance, *, biased: bool
    ) -> None:
        super().__init__(label, link, ramp)
        self._profile, self._asked, self._biased = profile, asked, biased
        self._commands, self._queries = profile.commands, profile.queries
        self._wanted = self._frequency = math.nan

    def look(self) -> None:
        on = self.link.says_yes(self._queries.output)
        self.energised |= on
        self.level = self.link.value(self._queries.level) if on else 0.0

    def configure(self) -> None:
        link, asked = self.link, self._asked
        link.send(self._commands.clear)
        if self._biased and not link.says_yes(self._queries.can_bias):
            raise InstrumentError(f"{self.label} lacks the option that lets it sweep a bias.")
        link.send(
            self._commands.setup,
            function=self._profile.functions[asked.circuit],
            amplitude=number(asked.amplitude),
            averages=str(asked.averages),
            cable=str(asked.cable),
            **{kind: str(int(kind in asked.corrections)) for kind in ("open", "short")},
        )
        self.set_level(0.0)
        self.arrive()
        if level := link.value(self._queries.level):
            raise InstrumentError(f"{self.label} stays at {level:g} V when set to 0 V.")

    def tune(self, frequency: float) -> None:
        """The frequency is read back, since some meters round it to one that they have."""
        if frequency != self._wanted:
            self.link.send(self._commands.frequency, frequency=number(frequency))
            self.arrive()
            self._wanted, self._frequency = frequency, self.link.value(self._queries.frequency)

    def switch_on(self) -> None:
        if self._biased:
            self.energised = True
            self.link.send(self._commands.on)
        self._check_state()

    def arrive(self) -> None:
        self.link.check_errors(self._queries.error)

    def _check_state(self) -> None:
        self.arrive()
        if self._biased and not self.link.says_yes(self._queries.output):
            raise InstrumentError(f"{self.label} has switched its bias off.")

    def anticipate(self, *, jump: bool) -> None:
        """It ranges by itself."""

    def set_level(self, volts: float) -> None:
        self.link.send(self._commands.level, level=number(volts))
        self.level = volts

    def read(self) -> Reading:
        self.link.send(self._commands.trigger)
        with self.link.patiently(self._asked.averages * (1 + _PERIODS_A_READING / self._frequency)):
            self._check_state()  # After the trigger: a refused one would leave the last point's reading.
            numbers, status = self.link.readings(self._queries.read)
        named = self._columns(numbers["value"], numbers.get("loss", math.nan))
        if not abs(named["C"]) < self._profile.overflow:
            return replace(self.unread(), flags=Flag.OVERFLOW)
        # With its source overloaded, the values look normal.
        return Reading(math.nan, Flag.SUSPECT if (status or "").strip("+0") else Flag(0), named=named)

    def unread(self) -> Reading:
        return Reading(math.nan, Flag(0), named=self._columns(math.nan, math.nan))

    def _columns(self, capacitance: float, loss: float) -> dict[str, float]:
        (loss_column,) = LOSS_COLUMNS[self._asked.circuit]
        return {"C": capacitance, loss_column: loss, "f": self._frequency}

    def switch_off(self) -> None:
        self.link.send(self._commands.off)

    def confirm_off(self) -> None:
        if not self.link.in_step:
            self.link.resync()
        if self.link.says_yes(self._queries.output):
            raise InstrumentError(f"{self.label} says that its bias is still on.")

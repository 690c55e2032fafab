"""A source-measure unit, driven by its profile."""

import math
from collections.abc import Iterable

from studio.acquisition.link import InstrumentError, Link, number
from studio.acquisition.profile import SmuProfile
from studio.acquisition.source import Ramp, Reading, Source
from studio.data.dataset import Flag

_OVERRANGE = 1.05  # A range reaches 5 % past its name.
_CURRENT_STEPS = 20


class Smu(Source):
    """One channel, forcing a voltage of at most `peak` V and measuring up to `compliance` A."""

    def __init__(
        self,
        label: str,
        link: Link,
        ramp: Ramp,
        profile: SmuProfile,
        channel: str,
        *,
        peak: float = 0.0,
        compliance: float = 0.0,
        nplc: float = 1.0,
    ) -> None:
        super().__init__(label, link, ramp)
        self.profile, self.channel, self.compliance = profile, channel, compliance
        self._commands, self._queries = profile.commands, profile.queries
        ranges = profile.limits.voltage_ranges
        fitting = next((volts for volts in ranges if peak <= volts * _OVERRANGE), peak)
        self._settings = {"range": f"{fitting:g}", "nplc": f"{nplc:g}", "compliance": number(compliance)}

    def _send(self, commands: Iterable[str], **values: str) -> None:
        self.link.send(commands, channel=self.channel, **self._settings, **values)

    def _is_on(self) -> bool:
        return self.link.says_yes(self._queries.output, channel=self.channel)

    def park(self) -> None:
        queries, channel = self._queries, self.channel
        if self._is_on():
            self.energised = True
            if queries.sources_voltage and not self.link.says_yes(queries.sources_voltage, channel=channel):
                self._ramp_current_down()
            else:
                # Some instruments take the compliance with every level; the one in force stays.
                self._settings["compliance"] = number(self.link.value(queries.compliance, channel=channel))
                self.level = self.link.value(queries.level, channel=channel)
                for level in self.ramp.to_zero(self.level):
                    self.set_level(level)
            self.switch_off()
        self.level = 0.0

    def _ramp_current_down(self) -> None:
        query, commands = self._queries.current_level, self._commands.current_level
        if query is None or commands is None:
            self.energised = False  # It cannot be brought down without a step, so it is left to its owner.
            raise InstrumentError(f"{self.label} is on and not forcing a voltage. Switch it off by hand.")
        amperes = self.link.value(query, channel=self.channel)
        for share in Ramp(self.ramp.clock, 1 / _CURRENT_STEPS).to_zero(1.0):
            self._send(commands, level=number(amperes * share))

    def configure(self) -> None:
        self._settings["compliance"] = number(self.compliance)
        self._send(self._commands.setup)
        if not self.profile.compliance_needs_output:
            self._limit_at_zero()
        self.link.check_errors(self._queries.error)

    def _limit_at_zero(self) -> None:
        """Set the compliance and 0 V, and read both back: a refused setting leaves the old one in force."""
        self._send(self._commands.compliance)
        self._send(self._commands.level, level=number(0))
        self.link.check_errors(self._queries.error)
        limit = self.link.value(self._queries.compliance, channel=self.channel)
        if not math.isclose(limit, self.compliance, rel_tol=2e-3):
            raise InstrumentError(f"{self.label} has a compliance of {limit:g} A, not {self.compliance:g} A.")
        if level := self.link.value(self._queries.level, channel=self.channel):
            raise InstrumentError(f"{self.label} stays at {level:g} V when set to 0 V.")

    def switch_on(self) -> None:
        self.energised = True
        self._send(self._commands.on)
        if self.profile.compliance_needs_output:
            self._limit_at_zero()
        self._check_state()

    def _check_state(self) -> None:
        """A refused level or a dropped output would give a reading that looks right and is not."""
        self.link.check_errors(self._queries.error)
        if not self._is_on():
            raise InstrumentError(f"{self.label} has switched its output off. Check the interlock.")

    def anticipate(self, *, jump: bool) -> None:
        """It ranges by itself."""

    def set_level(self, volts: float) -> None:
        self._send(self._commands.level, level=number(volts))
        self.level = volts

    def read(self) -> Reading:
        self._check_state()
        current, status = self.link.reading(self._queries.read, channel=self.channel)
        flags = Flag(0) if status is None else self._meaning(status)
        tripped = self._queries.in_compliance
        if tripped and self.link.says_yes(tripped, channel=self.channel):
            flags |= Flag.COMPLIANCE
        if not abs(current) < self.profile.overflow or Flag.OVERFLOW in flags:
            return Reading(math.nan, flags | Flag.OVERFLOW)
        if abs(current) >= 0.999 * self.compliance:  # The instrument's own flag is asked for a moment later.
            flags |= Flag.COMPLIANCE
        return Reading(current, flags)

    def _meaning(self, status: str) -> Flag:
        codes = self.profile.status
        try:
            word = int(float(status))
        except (ValueError, OverflowError):
            word = 0
        flags = Flag(0)
        for flag, marks in ((Flag.COMPLIANCE, codes.compliance), (Flag.OVERFLOW, codes.overflow)):
            if any(word >> mark & 1 if isinstance(mark, int) else mark == status for mark in marks):
                flags |= flag
        return Flag.SUSPECT if codes.normal and not flags and status not in codes.normal else flags

    def switch_off(self) -> None:
        self._send(self._commands.off)

    def confirm_off(self) -> None:
        if not self.link.in_step:
            self.link.resync()
        if self._is_on():
            raise InstrumentError(f"{self.label} says that its output is still on.")

"""A source-measure unit, driven by its profile."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from studio.acquisition.declaration import Terminal
from studio.acquisition.link import InstrumentError, Link, number
from studio.acquisition.profiles.common import fill
from studio.acquisition.profiles.smu import Buffered, Forcing, SmuProfile
from studio.acquisition.source import Ramp, Reading, Source
from studio.data.dataset import Flag

_OVERRANGE = 1.05  # A range reaches 5 % past its name.
_CURRENT_RAMP = 2.0  # V. A current's whole span is ramped in as many steps as this voltage.
_AT_LIMIT = 0.999  # Of the compliance. The instrument's own flag comes a moment after the reading.
_SAME_COMPLIANCE = 2e-3  # Relative. One that is read back has been rounded to the instrument's digits.
_READ_BACK_SHARE, _READ_BACK_VOLTS = 0.01, 0.005  # How far a measured level may be from the one set.
_OVERVOLTAGES = (2, 5, 10, 20, 40, 60, 80, 100, 120, 160, 210)  # V
_LEAD_DROP = 1.0  # V, allowed for in the leads of a four-wire measurement.
_LATE_IN_PULSE = 0.6  # The share of a pulse's width after which it is measured.
_CYCLES_A_POINT = 4 / 50  # s for each line cycle of integration, with autozero and autorange.


@dataclass(frozen=True)
class Duty:
    """What a plan wants of a channel. `peak` is the largest level that it forces."""

    name: str
    terminal: Terminal
    peak: float
    nplc: float


def _voltage_range(peak: float, ranges: list[float]) -> float:
    """The finest that reaches `peak`, or else the coarsest. With none listed, the instrument chooses by the peak."""
    for full_scale in ranges:
        if peak <= full_scale * _OVERRANGE:
            return full_scale
    return ranges[-1] if ranges else peak


class Smu(Source):
    """One channel. With no duty, it is only kept off."""

    def __init__(
        self, label: str, link: Link, ramp: Ramp, profile: SmuProfile, channel: str, duty: Duty | None = None
    ) -> None:
        super().__init__(label, link, ramp)
        self.profile, self.channel, self.limits, self._duty = profile, channel, profile.limits, duty
        self.readable = profile.queries.output is not None
        self._forcing, self._forces_current = profile.voltage, False
        self._compliance = 0.0
        self._running: Buffered | None = None

    @property
    def duty(self) -> Duty:
        assert self._duty
        return self._duty

    def _number(self, value: float) -> str:
        return number(value, self.profile.digits)

    def _send(self, commands: Iterable[str], **values: str) -> None:
        self.link.send(commands, channel=self.channel, compliance=self._number(self._compliance), **values)

    def _force(self, forcing: Forcing, span: float | None) -> None:
        """`span` is the largest current, if that is what is forced."""
        self._forcing, self._forces_current = forcing, span is not None
        self.per_volt = span / _CURRENT_RAMP if span else 1.0

    def _is_on(self) -> bool:
        query = self.profile.queries.output
        return self.link.says_yes(query, channel=self.channel) if query else self.energised

    def look(self) -> None:
        queries, channel = self.profile.queries, self.channel
        if not self.readable:  # What was last sent is all that is known.
            self.level = self.level or 0.0
            return
        if not self._is_on():
            self.level = 0.0
            return
        by_voltage = not queries.sources_voltage or self.link.says_yes(
            queries.sources_voltage, channel=channel
        )
        forcing = self.profile.voltage if by_voltage else self._way_to_ramp_a_current()
        assert forcing.ask_level
        self.energised = True
        if forcing.ask_compliance:  # Some instruments take it with every level; the one in force stays.
            self._compliance = self.link.value(forcing.ask_compliance, channel=channel)
        level = self.link.value(forcing.ask_level, channel=channel)
        self._force(forcing, None if by_voltage else abs(level))
        self.level = level

    def _way_to_ramp_a_current(self) -> Forcing:
        profile = self.profile
        if profile.current and profile.current.ask_level:
            return profile.current
        if profile.commands.current_level and profile.queries.current_level:
            ramp_only = {"level": profile.commands.current_level, "ask_level": profile.queries.current_level}
            return profile.voltage.model_copy(update=ramp_only | {"ask_compliance": None})
        # It cannot be brought down without a step, so it is left to its owner.
        raise InstrumentError(f"{self.label} is on and not forcing a voltage. Switch it off by hand.")

    @property
    def _most_volts(self) -> float:
        return self._compliance if self._forces_current else self.duty.peak

    def configure(self) -> None:
        duty, terminal, commands = self.duty, self.duty.terminal, self.profile.commands
        self._compliance = terminal.compliance or 0.0
        if terminal.forces_current and self.profile.current:
            self._force(self.profile.current, duty.peak)
            source_range = duty.peak
        else:
            self._force(self.profile.voltage, None)
            source_range = _voltage_range(duty.peak, self.limits.voltage_ranges)
        self._send(self._forcing.setup, range=f"{source_range:g}", nplc=f"{duty.nplc:g}")
        if terminal.rear:
            self._send(commands.rear or ())
        if terminal.four_wire:
            ceiling = next(
                (v for v in _OVERVOLTAGES if v >= self._most_volts + _LEAD_DROP), _OVERVOLTAGES[-1]
            )
            measured = "VOLT" if self._forces_current else "CURR"
            self._send(commands.four_wire or (), measured=measured, overvoltage=str(ceiling))
        if not self.profile.compliance_needs_output:
            self._limit_at_zero()
        self.arrive()
        if terminal.rear and (rear := self.profile.queries.rear) and not self.link.says_yes(rear):
            raise InstrumentError(f"{self.label} stays on its front terminals.")
        self._check_interlock()

    def _check_interlock(self) -> None:
        """An open one caps the output, while the level that was set is still shown."""
        interlock = self.profile.interlock
        if interlock and self._most_volts > interlock.above and not self.link.says_yes(interlock.closed):
            raise InstrumentError(f"{self.label} cannot reach {self._most_volts:g} V: its interlock is open.")

    def _limit_at_zero(self) -> None:
        """Set the compliance and a level of 0, and read both back: a refused setting leaves the old one."""
        forcing, low = self._forcing, self.profile.commands.low_compliance
        if low and not self._forces_current and self._compliance < self.profile.low_compliance:
            self._send(low)
        else:
            self._send(forcing.compliance)
        self._send(forcing.level, level=self._number(0))
        self.arrive()
        forced, limited = ("A", "V") if self._forces_current else ("V", "A")
        if forcing.ask_compliance:
            limit = self.link.value(forcing.ask_compliance, channel=self.channel)
            if not math.isclose(limit, self._compliance, rel_tol=_SAME_COMPLIANCE):
                raise InstrumentError(
                    f"{self.label} has a compliance of {limit:g} {limited}, not {self._compliance:g} {limited}."
                )
        if forcing.ask_level and (level := self.link.value(forcing.ask_level, channel=self.channel)):
            raise InstrumentError(f"{self.label} stays at {level:g} {forced} when set to 0 {forced}.")

    def switch_on(self) -> None:
        self.energised = True
        self._send(self.profile.commands.on)
        if self.profile.compliance_needs_output:
            self._limit_at_zero()
        self._check_state()

    def arrive(self) -> None:
        self.link.check_errors(self.profile.queries.error)

    def _check_state(self) -> None:
        """A refused level or a dropped output would give a reading that looks right and is not."""
        self.arrive()
        if not self._is_on():
            raise InstrumentError(f"{self.label} has switched its output off. Check the interlock.")
        self._check_interlock()

    def anticipate(self, *, jump: bool) -> None:
        """It ranges by itself."""

    def applied(self, volts: float) -> float:
        return float(self._number(volts))

    def set_level(self, volts: float) -> None:
        self._send(self._forcing.level, level=self._number(volts))
        self.level = volts

    def read(self) -> Reading:
        self._check_state()
        numbers, status = self.link.readings(self._forcing.read, channel=self.channel)
        query = self._forcing.in_compliance
        limited = query is not None and self.link.says_yes(query, channel=self.channel)
        return self._reading(numbers, status, self.level or 0.0, limited)

    def unread(self) -> Reading:
        if self._forces_current:
            return Reading(self.level or 0.0, Flag(0), named={f"V_{self.duty.name}": math.nan})
        return super().unread()

    def _reading(self, numbers: dict[str, float], status: str | None, level: float, limited: bool) -> Reading:
        value, flags = numbers["value"], Flag(0) if status is None else self._meaning(status)
        if not abs(value) < self.profile.overflow or Flag.OVERFLOW in flags:
            value, flags = math.nan, flags | Flag.OVERFLOW
        if limited or abs(value) >= _AT_LIMIT * self._compliance:
            flags |= Flag.COMPLIANCE
        if self._forces_current:
            return Reading(level, flags, named={f"V_{self.duty.name}": value})
        missed = abs(numbers.get("source", level) - level) > _READ_BACK_SHARE * abs(level) + _READ_BACK_VOLTS
        if missed and not flags:
            flags = Flag.SUSPECT
        return Reading(value, flags)

    def _meaning(self, status: str) -> Flag:
        codes = self.profile.status
        try:
            word = int(float(status))
        except (ValueError, OverflowError):
            word = 0
        flags = Flag(0)
        meanings = {
            Flag.COMPLIANCE: codes.compliance,
            Flag.OVERFLOW: codes.overflow,
            Flag.SUSPECT: codes.suspect,
        }
        for flag, marks in meanings.items():
            if any(word >> mark & 1 if isinstance(mark, int) else mark == status for mark in marks):
                flags |= flag
        if not flags and codes.normal and status not in codes.normal:
            return Flag.SUSPECT  # A status that the profile does not know.
        return flags

    def sweep(self, levels: list[float], delay: float) -> list[Reading]:
        """Let the instrument run an even sweep, from its first level or from the base of its pulses."""
        pulse = self.duty.terminal.pulse
        table = self.profile.pulsed if pulse else self.profile.buffered
        assert table
        times = {"start": levels[0], "stop": levels[-1], "delay": delay}
        if pulse:
            times |= {"base": pulse.base, "width": pulse.width, "period": pulse.period}
            times["late"] = _LATE_IN_PULSE * pulse.width
        self._running = table
        self._send(table.setup, points=str(len(levels)), **{key: self._number(v) for key, v in times.items()})
        self.arrive()
        command = fill(table.fetch.send, channel=self.channel, points=str(len(levels)))
        each = (pulse.period if pulse else delay) + self.duty.nplc * _CYCLES_A_POINT
        with self.link.patiently(len(levels) * each):
            self._send(table.start)
            fields = [field.strip() for field in self.link.ask(command).rstrip(",").split(",")]
        if len(fields) != len(levels) * table.fields:
            raise self.link.fault(f"sent {len(fields) // table.fields} of its {len(levels)} points.")
        points = (",".join(fields[at : at + table.fields]) for at in range(0, len(fields), table.fields))
        readings = [
            self._reading(*self.link.parsed(table.fetch, point, command), level, limited=False)
            for point, level in zip(points, levels, strict=True)
        ]
        self._send(table.restore)
        self.arrive()
        self._running = None
        self._find_level_after_sweep()
        return readings

    def _find_level_after_sweep(self) -> None:
        """Instruments differ in where a sweep leaves them, and one may even switch off."""
        if not self._is_on():
            self.set_level(0.0)
            self.switch_on()
        elif self._forcing.ask_level:
            self.level = self.link.value(self._forcing.ask_level, channel=self.channel)

    def interrupt(self) -> None:
        if self._running:
            self._send([*self._running.abort, *self._running.restore])
            if not self.link.in_step:
                self.link.resync()
            self.look()
            self._running = None

    def switch_off(self) -> None:
        self._send(self.profile.commands.off)

    def confirm_off(self) -> None:
        if not self.link.in_step:
            self.link.resync()
        if not self.readable:  # It is as off as can be told once it takes the command with no complaint.
            self.link.errors(self.profile.queries.error)
            if self.energised:
                self.switch_off()
                self.arrive()
        elif self._is_on():
            raise InstrumentError(f"{self.label} says that its output is still on.")

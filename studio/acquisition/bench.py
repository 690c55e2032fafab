"""The instruments of one plan: connecting without a step, moving together, and switching off."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import pyvisa

from studio.acquisition.amplifier import Amplifier, Switch, Voltmeter
from studio.acquisition.analyser import Analyser, address
from studio.acquisition.clock import Clock
from studio.acquisition.lcr import LcrMeter
from studio.acquisition.limits import check_terminal, for_identity
from studio.acquisition.link import InstrumentError, Link
from studio.acquisition.plan import Plan, Wire
from studio.acquisition.profiles.amplified import AmplifierProfile, AnalyserProfile
from studio.acquisition.profiles.common import Profile
from studio.acquisition.profiles.lcr import LcrProfile
from studio.acquisition.profiles.smu import SmuProfile
from studio.acquisition.resources import instrument_key
from studio.acquisition.smu import Duty, Smu
from studio.acquisition.source import Ramp, Reading, Source
from studio.acquisition.thermostat import Controller
from studio.errors import StudioError

_TIMEOUT_PER_CYCLE = 0.1  # s; autozero and autorange take several times the integration time
_RECONNECTIONS = 2
_SILENT_AFTER = 0.5  # s. While switching off, a slower instrument is not waited for again.


def visa_manager() -> pyvisa.ResourceManager:
    """pyvisa's default backend, or $PYVISA_LIBRARY. It is shared within the process, so never closed."""
    try:
        return pyvisa.ResourceManager()
    except Exception as error:  # Each backend fails in its own way.
        raise StudioError(f"The VISA library cannot be loaded: {error}") from None


def discover() -> list[str]:
    """Ask VISA what is connected. This can send probes over the buses and the network."""
    manager = visa_manager()
    try:
        return list(manager.list_resources())
    except Exception as error:  # As above.
        raise StudioError(f"VISA could not list its resources: {error}") from None


@dataclass
class Shutdown:
    """Sources that may still be on, and those that were told to go off but cannot be asked."""

    unconfirmed: list[str] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)

    @property
    def warnings(self) -> list[str]:
        said = []
        if self.unconfirmed:
            said.append(
                f"OUTPUT MAY STILL BE ON: {'; '.join(self.unconfirmed)}. "
                "Switch it off at the front panel before you touch the device."
            )
        if self.unreadable:
            said.append(
                f"Told to switch off, but cannot be read back: {'; '.join(self.unreadable)}. "
                "Check the bias lamp, or the front panel."
            )
        return said


def _succeeds(action: Callable[..., object], *arguments: object) -> bool:
    """While switching off, no fault of one source may keep another on."""
    try:
        action(*arguments)
    except Exception:
        return False
    return True


def _one_for_each_instrument(sources: Iterable[Source]) -> list[Source]:
    return list({source.link: source for source in sources}.values())


def _arrive_soon(source: Source) -> None:
    """A link that has timed out is out of step, and is asked nothing more."""
    if source.link.in_step:
        with source.link.briefly(_SILENT_AFTER):
            source.arrive()


class Bench:
    """Making one talks to nothing. Whatever happens after `connect` is called, `shut_down` must follow."""

    def __init__(
        self, plan: Plan, manager: pyvisa.ResourceManager, clock: Clock, transcript: list[str] | None = None
    ) -> None:
        self.plan, self.clock = plan, clock
        self.notes: list[str] = []
        self._ramp = Ramp(clock, plan.declared.ramp_step)
        self._links: dict[str, Link] = {}
        for wire in plan.wires:
            link = Link(manager, wire, plan.declared.nplc * _TIMEOUT_PER_CYCLE, clock, transcript)
            self._links.setdefault(instrument_key(wire.resource), link)
        self._voltmeter = self.analyser = self.thermostat = None
        if plan.thermostat and (loop := plan.declared.thermostat):
            self.thermostat = Controller(self._link(plan.thermostat), plan.thermostat.profile, loop, clock)
        if wired := plan.voltmeter:
            switch = Switch(self._link(plan.switch), plan.switch.profile, clock) if plan.switch else None
            self._voltmeter = Voltmeter(self._link(wired), wired.profile, plan.declared.nplc, switch)
        if plan.analyser and plan.noise:
            self.analyser = Analyser(self._link(plan.analyser), plan.analyser.profile, plan.noise, clock)
        self.sources = {name: self._source(name) for name in plan.sources}
        self._in_our_care: list[Source] = []
        self._configured = False

    def _link(self, wire: Wire[Profile]) -> Link:
        return self._links[instrument_key(wire.resource)]

    def _source(self, name: str) -> Source:
        plan, wire = self.plan, self.plan.sources[name]
        basics = (wire.label, self._link(wire), self._ramp)
        terminal = plan.declared.terminals[name]
        limit = terminal.compliance or 0.0
        if isinstance(wire.profile, SmuProfile):
            duty = Duty(name, terminal, plan.peak(name), plan.declared.nplc)
            return Smu(*basics, wire.profile, wire.channel, duty)
        if isinstance(wire.profile, LcrProfile) and plan.capacitance:
            return LcrMeter(*basics, wire.profile, plan.capacitance, biased=plan.peak(name) > 0)
        assert isinstance(wire.profile, AmplifierProfile) and self._voltmeter
        noisy = plan.noise is not None and plan.noise.terminal == name
        return Amplifier(
            *basics, wire.profile, self._voltmeter, channel=wire.channel, compliance=limit, for_noise=noisy
        )

    @property
    def instruments(self) -> list[dict[str, str | None]]:
        """Who was on the bench, for the record."""
        return [
            {
                "place": wire.place,
                "instrument": wire.instrument,
                "resource": wire.resource,
                "channel": wire.channel or None,
                "identity": self._link(wire).identity,
            }
            for wire in self.plan.wires
        ]

    def connect(self) -> None:
        """Identify every instrument, bring down what was left on, and set up with the outputs off."""
        self._identify_all()
        for source in self._in_our_care:
            source.look()
        found_on = [source for source in self._in_our_care if source.energised]
        self._ramp_together(dict.fromkeys(found_on, 0.0), stoppable=False)
        for source in self._in_our_care:
            if source in found_on:
                source.switch_off()
                self.notes.append(f"{source.label} was found on, and was ramped to zero first.")
            elif isinstance(source, Amplifier):
                source.park()
        for link in self._links.values():
            if isinstance(link.profile, SmuProfile):
                link.send(link.profile.commands.reset + link.profile.commands.clear)
                link.errors(link.profile.queries.error)
        for part in (*self.sources.values(), self._voltmeter, self.analyser, self.thermostat):
            self.clock.check()
            if part:
                part.configure()
        self._configured = True

    def _identify_all(self) -> None:
        """One absent instrument must not hide the others, which an earlier run may have left on."""
        faults = []
        for link in self._links.values():
            try:
                if isinstance(link.profile, AnalyserProfile):
                    address(link, link.profile)
                link.identify()
                link.check_requirements()
                self._take_care_of(link)
            except StudioError as error:
                faults.append(str(error))
        if faults:
            raise InstrumentError(" ".join(faults))

    def _take_care_of(self, link: Link) -> None:
        own = {name: source for name, source in self.sources.items() if source.link is link}
        if not isinstance(link.profile, SmuProfile):
            self._in_our_care += own.values()
            return
        limits, channels = for_identity(link.profile, link.identity or "")
        used = [self.plan.sources[name].channel for name in own]
        for (name, source), channel in zip(own.items(), used, strict=True):
            label = f"{source.label}, a {link.identity}"
            if channel not in channels:
                raise InstrumentError(f"{label}: it has no channel {channel}.")
            terminal = self.plan.declared.terminals[name]
            check_terminal(
                label, limits, self.plan.peak(name), terminal.compliance or 0.0, terminal.forces_current
            )
            assert isinstance(source, Smu)
            source.limits = limits
        self._in_our_care += own.values()
        # A reset would drop the other channels at a stroke, and without one they would stay on.
        self._in_our_care += [
            Smu(f"channel {channel} of {link.label}", link, self._ramp, link.profile, channel)
            for channel in channels
            if channel not in used
        ]

    def switch_on(self) -> None:
        for source in self.sources.values():
            self.clock.check()
            source.switch_on()

    def move(self, voltages: Mapping[str, float], *, jump: bool) -> dict[str, float]:
        """Ramp to a bias, and return the voltages really applied. `jump`: it does not continue a sweep."""
        end = {name: source.applied(voltages[name]) for name, source in self.sources.items()}
        for source in self.sources.values():
            source.anticipate(jump=jump)
        targets = {self.sources[name]: level for name, level in end.items()}
        moving = {source: level for source, level in targets.items() if level != (source.level or 0.0)}
        self._ramp_together(moving)
        return end

    def _ramp_together(self, end: Mapping[Source, float], *, stoppable: bool = True) -> None:
        """Returns once every level has arrived. Instruments wait for each other at each step."""
        start = {source: source.level or 0.0 for source in end}
        one_for_each = _one_for_each_instrument(end)
        for levels in self._ramp.between(start, end, {source: source.per_volt for source in end}):
            if stoppable:
                self.clock.check()
            for source, level in levels.items():
                source.set_level(level)
            if len(one_for_each) > 1 or levels == end:
                for source in one_for_each:
                    source.arrive()

    def read(self) -> dict[str, Reading]:
        """Every current. Once a software limit is passed, the rest are not waited for."""
        readings = {name: source.unread() for name, source in self.sources.items()}
        for name, source in self.sources.items():
            readings[name] = source.read()
            if readings[name].tripped:
                break
        return readings

    def shut_down(self) -> Shutdown:
        """Ramp every source to zero and switch it off, whichever of them fail. Never raises."""
        for source in self._in_our_care:
            _succeeds(source.interrupt)
        known = {source: source.level for source in self._in_our_care if source.level is not None}
        at_zero = self._ramp_down({source: level for source, level in known.items() if source.energised})
        told_off = [source for source in at_zero if _succeeds(source.switch_off)]

        report = Shutdown()
        for source in self._in_our_care:
            if source in known and not source.energised:
                continue  # Seen to be off, and never switched on.
            if (source in told_off and _succeeds(source.confirm_off)) or self._rescue(source):
                if not source.readable:
                    report.unreadable.append(source.label)
            elif source.energised:
                report.unconfirmed.append(source.label)
        if self.thermostat and not any(_succeeds(self.thermostat.make_safe) for _ in range(_RECONNECTIONS)):
            report.unconfirmed.append(f"the heater of {self.thermostat.link.label}")
        if self._voltmeter and self._configured:
            _succeeds(self._voltmeter.release)
        for link in self._links.values():
            link.close()
        return report

    def _ramp_down(self, start: Mapping[Source, float]) -> list[Source]:
        """Bring these sources to zero together, and return those that followed all the way."""
        following = list(start)
        scales = {source: source.per_volt for source in start}
        for levels in self._ramp.between(start, dict.fromkeys(start, 0.0), scales):
            for source in list(following):
                if start[source] != 0 and not _succeeds(source.set_level, levels[source]):
                    following.remove(source)
            if len(_one_for_each_instrument(following)) > 1:
                moving = [source for source in following if start[source] != 0]
                for source in _one_for_each_instrument(moving):
                    _succeeds(_arrive_soon, source)
        return following

    def _rescue(self, source: Source) -> bool:
        """Start afresh on a new session; failing that, send the commands with no word back."""
        link = source.link
        for _ in range(_RECONNECTIONS):
            link.close()
            link.in_step = False
            with suppress(Exception):
                if not isinstance(source, Amplifier):
                    link.resync()
                    source.interrupt()
                    source.park()
                source.confirm_off()
                return True
        if source.energised:
            if source.level:
                for level in self._ramp.to_zero(source.level, source.per_volt):
                    if not _succeeds(source.set_level, level):
                        break
            _succeeds(source.switch_off)
        return False

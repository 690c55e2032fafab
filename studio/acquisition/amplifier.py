"""A current amplifier used as a source, with the voltmeter and relay switch that read it."""

import math

from studio.acquisition.clock import Clock
from studio.acquisition.limits import applied_bias, at_sensitivity
from studio.acquisition.link import InstrumentError, Link
from studio.acquisition.profiles.amplified import AmplifierProfile, SwitchProfile, VoltmeterProfile
from studio.acquisition.profiles.common import fill
from studio.acquisition.source import Ramp, Reading, Source
from studio.data.dataset import Flag

_GOOD_OUTPUT = 3.0  # An output within this factor of the target is kept.
_CLEAR_OUTPUT = 0.1  # Below this share of the target, an output may be the amplifier's own offset.
_LONGEST_STRIDE = 1e4  # With no output at all, the gain rises by this factor.
_MOST_GROWTH = 10.0  # The next current is never expected beyond this factor of the last, either way.
_RELAY_POLLS = 100
_RELAY_PAUSE = 0.02  # s between those


class Switch:
    def __init__(self, link: Link, profile: SwitchProfile, clock: Clock) -> None:
        self._link, self._profile, self._clock = link, profile, clock
        self._closed: str | None = None

    def configure(self) -> None:
        self._link.errors(self._profile.queries.error)
        self._link.send(self._profile.commands.setup)
        self._link.check_errors(self._profile.queries.error)

    def select(self, channel: str) -> None:
        """Close one relay, and see that it did: else one terminal's current would pass for another's."""
        if channel == self._closed:
            return
        link, queries = self._link, self._profile.queries
        self._closed = channel
        link.send(self._profile.commands.select, channel=channel)
        for _ in range(_RELAY_POLLS):
            if queries.done is None or link.says_yes(queries.done):
                break
            self._clock.wait(_RELAY_PAUSE)
        else:
            raise InstrumentError(f"{link.label} never finished switching.")
        link.check_errors(queries.error)
        if not link.says_yes(queries.closed, channel=channel):
            raise InstrumentError(f"{link.label} did not close channel {channel}.")

    def release(self) -> None:
        if self._closed:
            self._link.send(self._profile.commands.release, channel=self._closed)


class Voltmeter:
    def __init__(self, link: Link, profile: VoltmeterProfile, nplc: float, switch: Switch | None) -> None:
        self._link, self._profile, self._nplc, self._switch = link, profile, nplc, switch

    def configure(self) -> None:
        if self._switch:
            self._switch.configure()
        self._link.send(self._profile.commands.setup, nplc=f"{self._nplc:g}")
        if self._profile.identity is None:
            # A change of trigger mode can leave a reading behind. If it is slow to come, it still comes
            # before the answer to a new trigger.
            self._link.drain()
            self._link.ask(self._profile.queries.read.send)
            self._link.drain()
        self._link.check_errors(self._profile.queries.error)

    def select(self, channel: str) -> None:
        if self._switch:
            self._switch.select(channel)

    def read(self) -> float:
        """Volts; infinite for an overload."""
        volts, _ = self._link.reading(self._profile.queries.read)
        return volts if abs(volts) < self._profile.overflow else math.inf

    def release(self) -> None:
        self._link.send(self._profile.commands.release)
        if self._switch:
            self._switch.release()


class Amplifier(Source):
    """It only listens, and has no compliance: the limit is kept in software, one reading at a time."""

    readable = False

    def __init__(
        self,
        label: str,
        link: Link,
        ramp: Ramp,
        profile: AmplifierProfile,
        voltmeter: Voltmeter,
        *,
        channel: str,
        compliance: float,
        for_noise: bool,
    ) -> None:
        super().__init__(label, link, ramp)
        self.profile, self._commands = profile, profile.commands
        self._voltmeter, self._channel = voltmeter, channel
        self._compliance, self._for_noise = compliance, for_noise
        self._coarsest = len(profile.sensitivities) - 1
        self._code: int | None = None
        self._history: list[float] = []
        self._biased = False
        self._echoed = 0.0  # the last level known to have reached the connector

    @property
    def sensitivity(self) -> float:
        """A/V."""
        return self.profile.sensitivities[self._coarsest if self._code is None else self._code]

    def applied(self, volts: float) -> float:
        return applied_bias(self.profile, volts)

    def _send_level(self, volts: float) -> None:
        self.link.send(self._commands.level, level=str(round(volts / self.profile.bias_step)))
        self.level = volts
        if self.link.in_step:
            self._echoed = volts

    def look(self) -> None:
        """It cannot be asked."""

    def arrive(self) -> None:
        """Each command's echo was waited for."""

    def park(self) -> None:
        # A ramp and an off that were sent unheard may have been lost, and do no harm a second time.
        for level in self.ramp.to_zero((self.level or 0.0) if self._biased else self._echoed):
            self._send_level(self.applied(level))
        self.switch_off()

    def configure(self) -> None:
        self.link.send(self._commands.setup)
        if self._for_noise:
            self.link.send(self._commands.noise_setup)

    def switch_on(self) -> None:
        """0 V is the bias switched off, so it goes on with the first other level."""

    def set_level(self, volts: float) -> None:
        volts = self.applied(volts)
        if volts != self.level:
            self._send_level(volts)
        if volts and not self._biased and self.link.in_step:
            self.energised = self._biased = True
            self.link.send(self._commands.on)
        elif self._biased and not volts:
            self.switch_off()

    def switch_off(self) -> None:
        self.link.send(self._commands.off)
        self._biased = False

    def confirm_off(self) -> None:
        if not self.link.in_step:
            self.link.resync(fill(self._commands.sensitivity[-1], code=str(self._coarsest)))
            self.park()

    def _code_for(self, current: float) -> int:
        """The sensitivity that brings the output nearest to its target."""
        ideal = max(abs(current), 1e-30) / self.profile.target_output
        distances = [abs(math.log(each / ideal)) for each in self.profile.sensitivities]
        return distances.index(min(distances))

    def _set_code(self, code: int) -> None:
        if code != self._code:
            self.link.send(self._commands.sensitivity, code=str(code))
            self._code = code

    def anticipate(self, *, jump: bool) -> None:
        """Range for the current to come, supposing that it grows by the same factor as last time."""
        if jump or not self._history:
            self._history = []
            self._set_code(self._coarsest)
            return
        *earlier, last = self._history
        growth = last / earlier[-1] if earlier and earlier[-1] * last > 0 else 1.0
        growth = min(max(growth, 1 / _MOST_GROWTH), _MOST_GROWTH)
        self._set_code(self._code_for(last * growth))

    def _settled_output(self) -> tuple[float, float]:
        """The output in V at the present sensitivity, and the current in A that it stands for."""
        self.ramp.clock.wait(at_sensitivity(self.profile.settling, self.sensitivity))
        output = self._voltmeter.read()
        return output, self.profile.sign * output * self.sensitivity + 0.0  # The sum turns -0 into 0.

    def read(self) -> Reading:
        profile = self.profile
        self._voltmeter.select(self._channel)
        for tries_left in reversed(range(profile.tries)):
            output, current = self._settled_output()
            overloaded = abs(output) > profile.greatest_output
            past_limit = abs(current) > self._compliance
            if overloaded and self._code == self._coarsest:
                return Reading(math.nan, Flag.OVERFLOW | Flag.COMPLIANCE, tripped=True)
            if past_limit and not overloaded and abs(output) > _CLEAR_OUTPUT * profile.target_output:
                return Reading(current, Flag.COMPLIANCE, tripped=True)
            better = self._better_code(output, overloaded)
            if better == self._code:
                self._history = [*self._history[-1:], current]
                return Reading(current, Flag.COMPLIANCE if past_limit else Flag(0), tripped=past_limit)
            if tries_left:
                self._set_code(better)
                if overloaded:
                    self.link.send(self._commands.recover)
        self._history = []
        if overloaded:  # The current is unknown, so it may be past the limit.
            return Reading(math.nan, Flag.OVERFLOW, tripped=True)
        return Reading(current, Flag.SUSPECT, tripped=past_limit)

    def quick_reading(self) -> Reading:
        self._voltmeter.select(self._channel)
        self._set_code(self._code_for(self._compliance))
        output, current = self._settled_output()
        tripped = abs(output) > self.profile.greatest_output or abs(current) > self._compliance
        return Reading(current, Flag.COMPLIANCE if tripped else Flag(0), tripped)

    def _better_code(self, output: float, overloaded: bool) -> int:
        target = self.profile.target_output
        if overloaded:  # The current may be past the limit, and this is the quickest way to know.
            return self._coarsest
        if self._code is not None and 1 / _GOOD_OUTPUT <= abs(output) / target <= _GOOD_OUTPUT:
            return self._code
        return self._code_for(max(abs(output), target / _LONGEST_STRIDE) * self.sensitivity)

"""A temperature controller: set, wait until it is steady, and end as the plan says. It is never reset or retuned."""

from collections.abc import Iterable

from studio.acquisition.clock import Clock
from studio.acquisition.declaration import Thermostat
from studio.acquisition.link import InstrumentError, Link
from studio.acquisition.profiles.common import Query
from studio.acquisition.profiles.thermostat import ThermostatProfile

_HEADROOM = 10.0  # K, from the highest temperature to the cut-out.
_LOOKS_WHILE_STEADY = 10
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 5.0  # s between those


class Controller:
    def __init__(self, link: Link, profile: ThermostatProfile, asked: Thermostat, clock: Clock) -> None:
        self.link, self._profile, self._asked, self._clock = link, profile, asked, clock
        self._commands, self._queries = profile.commands, profile.queries
        self._names = {"sensor": asked.sensor, "output": str(asked.output)}
        self._limit = asked.limit or max(asked.temperatures.levels) + _HEADROOM
        self._limit_before: float | None = None  # Known once the controller is about to be changed.
        self._trusted = False  # Whether the loop was last seen to work, so that it may be left to hold.

    def _send(self, commands: Iterable[str], **values: str) -> None:
        self.link.send(commands, **self._names, **values)
        if self.link.has_bits(self._queries.refused, self._profile.refusal_bits):
            raise InstrumentError(f"{self.link.label} refused one of its commands.")

    def _value(self, query: Query) -> float:
        return self.link.value(query, **self._names)

    def configure(self) -> None:
        asked, link, queries = self._asked, self.link, self._queries
        link.has_bits(queries.refused, ())  # Reading the word clears it.
        own_input = str(self._profile.sensors.index(asked.sensor) + 1)
        if not link.says_yes(queries.closed_loop, input=own_input, **self._names):
            raise InstrumentError(
                f"{link.label}: output {asked.output} is not in closed loop on sensor {asked.sensor}."
            )
        if queries.in_kelvin and not link.says_yes(queries.in_kelvin, **self._names):
            raise InstrumentError(f"{link.label}: set the preferred unit of sensor {asked.sensor} to kelvin.")
        now = self._temperature()
        before = self._value(queries.limit)
        if 0 < before <= max(asked.temperatures.levels):
            raise InstrumentError(f"{link.label} cuts its heaters at {before:g} K, within the plan's range.")
        if not asked.limit:  # A sample that starts warm must not trip the cut-out.
            self._limit = max(self._limit, now + _HEADROOM)
        self._limit_before = before
        self._send(self._commands.limit, kelvin=f"{min(self._limit, before or self._limit):.3f}")
        # A ramp starts from the old set point, so that is first moved to where the sample is.
        self._send([*self._commands.no_ramp, *self._commands.set_point], kelvin=f"{now:.3f}")
        if asked.ramp:
            self._send(self._commands.ramp, rate=f"{asked.ramp:g}")
        self._send(self._commands.heater, range=str(self._profile.heater_ranges[asked.heater]))

    def _temperature(self) -> float:
        """A bad sensor reads 0 K, with no sentinel."""
        kelvin = self._value(self._queries.temperature)
        if self._value(self._queries.sensor_fault) or kelvin <= 0:
            raise InstrumentError(f"{self.link.label}: sensor {self._asked.sensor} gives no valid reading.")
        return kelvin

    def read(self) -> float:
        """The temperature in K, with the loop checked."""
        self._trusted = False
        kelvin = self._temperature()
        if self._value(self._queries.heater_fault):
            raise InstrumentError(f"{self.link.label}: its heater is open or shorted.")
        if kelvin > self._limit or not self._value(self._queries.heater):
            raise InstrumentError(
                f"{self.link.label} has cut its heater, or passed its limit, at {kelvin:g} K."
            )
        self._trusted = True
        return kelvin

    def settle_at(self, target: float) -> None:
        """The end of a ramp does not mean that the sample has arrived, so only the readings count."""
        asked, clock = self._asked, self._clock
        ramping = 60 * abs(target - self.read()) / asked.ramp if asked.ramp else 0.0
        self._send(self._commands.set_point, kelvin=f"{target:.3f}")
        deadline, since = clock.now() + ramping + asked.patience + asked.steady, None
        while True:
            kelvin = self.read()
            if abs(kelvin - target) > asked.tolerance:
                since = None
            elif since is None:
                since = clock.now()
            if since is not None and clock.now() - since >= asked.steady:
                return
            if clock.now() > deadline:
                raise InstrumentError(
                    f"{self.link.label} is at {kelvin:g} K, and never settled at {target:g} K."
                )
            clock.wait(min(max(asked.steady / _LOOKS_WHILE_STEADY, _SHORTEST_PAUSE), _LONGEST_PAUSE))

    def make_safe(self) -> None:
        """Raises unless the heater is known to be as the plan wants. A loop that failed is never left on."""
        if self._limit_before is None or (self._asked.end == "hold" and self._trusted):
            return
        off = str(self._profile.heater_ranges["off"])
        if not self.link.in_step:
            self.link.close()
        self.link.send(self._commands.heater, **self._names, range=off)
        self.link.resync()
        if self._value(self._queries.heater):
            raise InstrumentError(f"{self.link.label} says that its heater is still on.")
        self.link.send(self._commands.limit, **self._names, kelvin=f"{self._limit_before:.3f}")
        self._value(self._queries.limit)

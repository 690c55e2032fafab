"""What the bench needs of a source, and the ramp that moves sources together."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from studio.acquisition.clock import Clock
from studio.acquisition.link import Link
from studio.data.dataset import Flag

RAMP_PAUSE = 0.01  # s
_USUAL_STEP = 0.1  # V
_MOST_USUAL_STEPS = 100

Key = TypeVar("Key")


@dataclass(frozen=True)
class Reading:
    """A current into the device in A, NaN where there is none. `tripped`: a software limit was passed.

    `named` has whatever else was measured, or was forced in place of a voltage, by its column.
    """

    current: float
    flags: Flag
    tripped: bool = False
    named: Mapping[str, float] = field(default_factory=dict)


def ramp_steps(distance: float, step: float | None) -> int:
    """How many steps cover a distance in V: of `step`, or else of 0.1 V but no more than 100."""
    steps = max(math.ceil(abs(distance) / (step or _USUAL_STEP) - 1e-9), 1)
    return steps if step else min(steps, _MOST_USUAL_STEPS)


@dataclass(frozen=True)
class Ramp:
    clock: Clock
    step: float | None

    def between(
        self,
        start: Mapping[Key, float],
        end: Mapping[Key, float],
        per_volt: Mapping[Key, float] | None = None,
    ) -> Iterator[dict[Key, float]]:
        """The levels on a straight line from one bias to another, paced, and ending exactly there.

        Moving all sources together keeps every terminal difference between its two end values.
        `per_volt` says what change of a level counts as one volt.
        """
        distances = (abs(end[key] - start[key]) / (per_volt[key] if per_volt else 1.0) for key in end)
        steps = ramp_steps(max(distances, default=0), self.step)
        for done in range(1, steps):
            yield {key: start[key] + (end[key] - start[key]) * done / steps for key in end}
            self.clock.pause(RAMP_PAUSE)
        yield dict(end)

    def to_zero(self, level: float, per_volt: float = 1.0) -> Iterator[float]:
        return (levels[0] for levels in self.between({0: level}, {0: 0.0}, {0: per_volt}))


class Source(ABC):
    """One output. `level` is the voltage or current last set, or None while it is not known."""

    readable = True  # Whether it can be asked if it is off.
    per_volt = 1.0  # The change of level that a ramp counts as one volt.

    def __init__(self, label: str, link: Link, ramp: Ramp) -> None:
        self.label, self.link, self.ramp = label, link, ramp
        self.level: float | None = None
        self.energised = False  # found on, or told to switch on

    def applied(self, volts: float) -> float:
        """The voltage that results from asking for `volts`."""
        return float(f"{volts:.6e}")

    @abstractmethod
    def look(self) -> None:
        """Find out whether it is on and at what level, as far as it can tell, and change nothing."""

    def park(self) -> None:
        """From whatever state, and by itself, ramp to zero and switch off."""
        self.look()
        if self.level is not None and self.energised:
            for level in self.ramp.to_zero(self.level, self.per_volt):
                self.set_level(level)
            self.switch_off()

    @abstractmethod
    def arrive(self) -> None:
        """Return only once the instrument has acted on all that it was sent: a write alone does not show that."""

    def interrupt(self) -> None:  # noqa: B027
        """End anything that the instrument is running by itself."""

    @abstractmethod
    def configure(self) -> None:
        """Set up, with the output off."""

    @abstractmethod
    def switch_on(self) -> None:
        """Switch on at 0 V."""

    @abstractmethod
    def anticipate(self, *, jump: bool) -> None:
        """Get ready for the next point of a sweep, or for a `jump` to an unrelated bias."""

    @abstractmethod
    def set_level(self, volts: float) -> None: ...

    @abstractmethod
    def read(self) -> Reading: ...

    def unread(self) -> Reading:
        """What stands in a row for which this source was not read: only what it forces is known."""
        return Reading(math.nan, Flag(0))

    def quick_reading(self) -> Reading:
        """A reading that is quick, and only good enough to compare with the limit."""
        return self.read()

    @abstractmethod
    def switch_off(self) -> None:
        """Send the commands, and ask nothing."""

    @abstractmethod
    def confirm_off(self) -> None:
        """Raise unless the output is off, as far as the instrument can tell."""

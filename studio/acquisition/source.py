"""What the bench needs of a voltage source, and the ramp that moves sources together."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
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
    """A current into the device in A, NaN where there is none. `tripped`: a software limit was passed."""

    current: float
    flags: Flag
    tripped: bool = False


def ramp_steps(distance: float, step: float | None) -> int:
    """How many steps cover a distance in V: of `step`, or else of 0.1 V but no more than 100."""
    steps = max(math.ceil(abs(distance) / (step or _USUAL_STEP) - 1e-9), 1)
    return steps if step else min(steps, _MOST_USUAL_STEPS)


@dataclass(frozen=True)
class Ramp:
    clock: Clock
    step: float | None

    def between(self, start: Mapping[Key, float], end: Mapping[Key, float]) -> Iterator[dict[Key, float]]:
        """The levels on a straight line from one bias to another, paced, and ending exactly there.

        Moving all sources together keeps every terminal difference between its two end values.
        """
        steps = ramp_steps(max((abs(end[key] - start[key]) for key in end), default=0), self.step)
        for done in range(1, steps):
            yield {key: start[key] + (end[key] - start[key]) * done / steps for key in end}
            self.clock.pause(RAMP_PAUSE)
        yield dict(end)

    def to_zero(self, level: float) -> Iterator[float]:
        return (levels[0] for levels in self.between({0: level}, {0: 0.0}))


class Source(ABC):
    """One output. `level` is the voltage last set, or None while it is not known."""

    def __init__(self, label: str, link: Link, ramp: Ramp) -> None:
        self.label, self.link, self.ramp = label, link, ramp
        self.level: float | None = None
        self.energised = False  # found on, or told to switch on

    def applied(self, volts: float) -> float:
        """The voltage that results from asking for `volts`."""
        return float(f"{volts:.6e}")

    @abstractmethod
    def park(self) -> None:
        """From whatever state, ramp to zero and switch off."""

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

    def glance(self) -> Reading:
        """A reading that is quick, and only good enough to compare with the limit."""
        return self.read()

    @abstractmethod
    def switch_off(self) -> None:
        """Send the commands, and ask nothing."""

    @abstractmethod
    def confirm_off(self) -> None:
        """Raise unless the output is off, as far as the instrument can tell."""

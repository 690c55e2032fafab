"""What is known about a kind of device. Models and methods name their device, never the reverse."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

# The values of a signal such as "Vgs", in SI with signs as measured, or None if the data lack it.
# "curve" gives the number of each point's curve. Flagged readings are NaN, and a current may be a density.
Signals = Callable[[str], NDArray[Any] | None]

ROOM_TEMPERATURE = 300.0  # K. Assumed wherever the data give none.
BOLTZMANN_OVER_CHARGE = 8.617333262e-5  # V/K


@dataclass(frozen=True)
class Match:
    """How well data suit a kind, from 0 to 1, which way round the device is, and the evidence in words."""

    score: float
    polarity: int
    reason: str


@dataclass(frozen=True)
class Plausible:
    """The values that physics allows a quantity, in `unit`. Outside them a value is doubted.

    below, above: why it cannot be smaller or larger, as a clause.
    explained_by: the conditions whose wrong value would put it outside.
    per_kelvin: `low` is in proportion to the temperature, and given for 1 K.
    either_sign: only its size is limited, as a current may flow either way.
    """

    unit: str
    low: float
    high: float
    below: str = "it cannot be negative"
    above: str = ""
    explained_by: tuple[str, ...] = ()
    per_kelvin: bool = False
    either_sign: bool = False


IDEALITY = Plausible(
    "",
    0.95,  # A few kelvin of error in T, or self-heating, take a good junction a little below 1.
    10.0,  # Amorphous and wide-gap junctions reach 7.
    below="no junction is steeper than exp(q·V/(k_B·T))",
    above="such a curve is a leak, a resistance or several junctions in series",
    explained_by=("T",),
)
TEMPERATURE = Plausible(
    "K", 0.005, 1100.0, below="no cryostat is as cold", above="no semiconductor device works as hot"
)
CURRENT_DENSITY = Plausible(
    "A/cm^2", 0.0, 1e8, above="even a metal fails below that", explained_by=("area",), either_sign=True
)


@dataclass(frozen=True)
class Device:
    """A kind of device.

    terminals: their names, with the reference last.
    voltages: the two terminals of each voltage. currents: the terminal that each flows into, the main one first.
    conditions: what a measurement may state about the device, with the unit of a bare number.
    plausible: limits by the name of a figure or parameter.
    recognise: None if the signals are not this kind's.
    delivers: its main current is counted positive when it flows out to a load.
    like: a more general kind, whose models and methods suit this one too.
    """

    name: str
    description: str
    terminals: tuple[str, ...]
    voltages: Mapping[str, tuple[str, str]]
    currents: Mapping[str, str]
    conditions: Mapping[str, str] = field(default_factory=dict)
    plausible: Mapping[str, Plausible] = field(default_factory=dict)
    recognise: Callable[[Signals], Match | None] = lambda signals: None
    delivers: bool = False
    like: str | None = None

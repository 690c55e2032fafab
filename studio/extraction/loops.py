"""The two ways of a sweep that goes out and back, whether a file keeps them in one curve or in two."""

import re

from studio.extraction.sweep import FORWARD, REVERSE, Sweep


def _device(sweep: Sweep) -> tuple[object, ...]:
    """What two ways of one loop have in common."""
    name = REVERSE.sub("", FORWARD.sub("", sweep.label))
    biases = sweep.bias("Vds"), sweep.bias("Vgs"), sweep.body_bias
    return re.sub(r"^curve \d+$", "", name), sweep.polarity, *biases


def other_way(sweep: Sweep, branches: list[Sweep]) -> Sweep | None:
    """The nearest branch, the next one first, that is of the same device and bias and goes the other way."""
    opposite = [other for other in branches if other.goes_forward != sweep.goes_forward]
    same_curve = [other for other in opposite if other.index == sweep.index]
    others = same_curve or [other for other in opposite if _device(other) == _device(sweep)]
    return min(
        others,
        key=lambda other: (
            abs(other.index - sweep.index),
            other.branch < sweep.branch,
            abs(other.branch - sweep.branch),
        ),
        default=None,
    )

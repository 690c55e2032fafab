"""Nyquist and Bode plots."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from studio.plotting.figure import Axis, Panel, Series


def complex_panels(name: str, unit: str, swept: Axis, series: Sequence[Series]) -> list[Panel]:
    """Each of `series` has complex values as its y."""

    def drawn(x: Callable[[Series], Any], y: Callable[[Any], Any]) -> list[Series]:
        return [replace(own, x=x(own), y=y(own.y)) for own in series]

    # A capacitive impedance is drawn above the axis, as is the custom.
    flipped = np.nanmedian(np.concatenate([own.y.imag for own in series])) < 0
    nyquist = drawn(lambda own: own.y.real, lambda z: -z.imag if flipped else z.imag)
    magnitude = drawn(lambda own: own.x, np.abs)
    phase = drawn(lambda own: own.x, lambda z: np.angle(z, deg=True))
    imaginary = Axis(f"{'−' if flipped else ''}Im {name}", unit)
    return [
        Panel(Axis(f"Re {name}", unit), imaginary, nyquist, "Nyquist", equal=True),
        Panel(swept, Axis(f"|{name}|", unit, log=True), magnitude, "Bode: magnitude"),
        Panel(swept, Axis(f"Phase of {name}", "deg"), phase, "Bode: phase"),
    ]

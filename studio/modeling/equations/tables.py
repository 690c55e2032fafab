"""A table of numbers as a function that equations can call."""

from collections.abc import Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp

from studio.modeling.equations.declaration import Curve
from studio.modeling.equations.functions import Named
from studio.units import Unit, parse_unit


class Lookup(Named):
    """A polynomial between each pair of `knots`, in SI. Beyond the ends it keeps the last value."""

    knots: ClassVar[Any]
    coefficients: ClassVar[Any]  # (powers, pieces), the highest power first
    is_slope: ClassVar[bool] = False
    units: ClassVar[Mapping[str, Unit]] = {}  # Of "x" and "y", if declared.

    @classmethod
    def eval(cls, x: Any) -> Any:
        return sp.Float(float(cls.at(float(x), np)), 17) if x.is_Number else None

    @classmethod
    def at(cls, x: Any, xp: Any) -> Any:
        knots = xp.asarray(cls.knots)
        inside = xp.where(x < knots[0], knots[0], xp.where(x > knots[-1], knots[-1], x))
        piece = xp.clip(xp.searchsorted(knots, inside, side="right") - 1, 0, len(knots) - 2)
        value = 0.0
        for row in cls.coefficients:
            value = value * (inside - knots[piece]) + xp.asarray(row)[piece]
        return xp.where(x == inside, value, 0.0) if cls.is_slope else value

    def fdiff(self, argindex: int = 1) -> Any:
        return _slope_of(self.func)(self.args[0]) if len(self.coefficients) > 1 else sp.S.Zero


@cache
def _slope_of(table: type[Lookup]) -> Any:
    powers = np.arange(len(table.coefficients) - 1, 0, -1)[:, None]
    return type(
        table.__name__, (table,), {"coefficients": powers * table.coefficients[:-1], "is_slope": True}
    )


def table_function(name: str, curve: Curve) -> Any:
    x, y = (
        parse_unit(curve.x_unit).to_si(np.array(curve.x)),
        parse_unit(curve.y_unit).to_si(np.array(curve.y)),
    )
    x, y = np.sort(x), y[np.argsort(x)]
    if curve.interpolation == "cubic":
        from scipy.interpolate import PchipInterpolator

        coefficients = PchipInterpolator(x, y).c
    else:
        coefficients = np.array([np.diff(y) / np.diff(x), y[:-1]])
    units = {axis: parse_unit(unit) for axis, unit in (("x", curve.x_unit), ("y", curve.y_unit)) if unit}
    return type(name, (Lookup,), {"knots": x, "coefficients": coefficients, "units": units})

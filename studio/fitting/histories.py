"""A model with states, tied to the inputs of one Dataset.

A fit thins, sorts, pads and leaves out points, yet a state follows every row that was measured. So each
point carries its row's number as a further input, and the state is worked out along the rows that lead to it.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from studio.modeling.entries import Input, Quantity
from studio.modeling.equations.curves import curve_starts
from studio.modeling.model import Array, Model, Rows
from studio.units import parse_unit

ROW = "row of the data"
# No parameter has this unit, so none takes a start value from the rows' numbers.
_ROW_UNIT = parse_unit("K*s")


class Driven(Model):
    """`inputs` (inputs, rows) are those of every row, and `curve` is each row's curve."""

    traceable = False

    def __init__(self, model: Model, inputs: Array, curve: Any) -> None:
        vars(self).update({key: value for key, value in vars(model).items() if key != "given"})
        self.model, self.time = model, model.time
        self.inputs = {**model.inputs, ROW: Input()}
        row = Quantity("", _ROW_UNIT, "", mirror=False, depends=frozenset([ROW]))
        self.quantities = {**model.quantities, ROW: row}

        time = inputs[list(model.inputs).index(str(model.time))]
        steps = np.diff(time[np.isfinite(time)])
        if (steps > 0).all():  # One run of the clock is one history, even if a bias steps along it.
            curve = np.zeros(len(time))
        order = np.argsort(curve, kind="stable")
        self._place = np.argsort(order).astype(float)
        self._history = np.array([_filled(own[order]) for own in inputs])
        self._starts = np.array(curve_starts(_filled(time[order]), np.diff(curve[order]) != 0))

    def compute(
        self, names: Sequence[str], given: Rows, by: Sequence[str] = (), along: Sequence[str] = ()
    ) -> Array:
        """Points with no row are a curve of their own."""
        size = len(self.model.inputs)
        rows, parameters = np.atleast_1d(given[size]), list(given[size + 1 :])
        if np.isnan(rows).all():
            return self.model.compute(names, [*given[:size], *parameters], by, along)
        places = np.interp(rows, np.arange(len(self._place)), self._place)
        first = self._starts[np.searchsorted(self._starts, places, side="right") - 1]
        changes = [np.diff(own) != 0 for own in (first, *parameters) if np.size(own) > 1]
        edges = [0, *(np.flatnonzero(np.any(changes, axis=0)) + 1), len(rows)]
        parts = []
        for start, end in pairwise(edges):
            wanted = places[start:end]
            knots = np.union1d(np.arange(first[start], wanted.max()), wanted)
            inputs = [np.interp(knots, np.arange(len(own)), own) for own in self._history]
            values = [own[start] if np.size(own) > 1 else own for own in parameters]
            layers = self.model.compute(names, [*inputs, *values], by, along)
            parts.append(layers[..., np.searchsorted(knots, wanted)])
        return np.concatenate(parts, axis=-1)


def _filled(values: Array) -> Array:
    """A reading that is missing lies on the line between its neighbours."""
    known = np.flatnonzero(np.isfinite(values))
    return np.interp(np.arange(len(values)), known, values[known]) if known.size else values

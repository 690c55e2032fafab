"""What passes between the compiled solvers and the code that calls them."""

from typing import Any, NamedTuple

RUNNING, CONVERGED, STALLED = 0, 1, 2
VERDICT_COLUMNS = 5  # A job's row: cost, remaining, steepest, status and steps; its parameters; its J'J.


class Limits(NamedTuple):
    """A value a parameter, in SI.

    `logarithmic`: it steps by factors. `logarithmic_second`: the same, after a rejected step.
    `reach`: a change that counts as large for it.
    """

    lower: Any
    upper: Any
    free: Any
    logarithmic: Any
    logarithmic_second: Any
    reach: Any


class Outcome(NamedTuple):
    """Where each job ended. `remaining` is the fall in cost that a Newton step still promises,
    and `steepest` the most that any one parameter promises."""

    p: Any
    cost: Any
    remaining: Any
    steepest: Any
    status: Any
    steps: Any
    hessian: Any = None  # J'J of the free parameters, flattened; empty for joint fits

    @classmethod
    def from_rows(cls, rows: Any, size: int) -> "Outcome":
        cost, remaining, steepest, status, steps = (rows[..., i] for i in range(VERDICT_COLUMNS))
        p, hessian = rows[..., VERDICT_COLUMNS : VERDICT_COLUMNS + size], rows[..., VERDICT_COLUMNS + size :]
        return cls(p, cost, remaining, steepest, status, steps, hessian)


class Points(NamedTuple):
    """The rows of a table (..., rows, points) by name, as views. A weight of 0 leaves a reading out."""

    inputs: Any  # (..., inputs, points)
    target: Any  # (..., outputs, points), as are the next two
    weight: Any
    floor: Any

    @classmethod
    def of(cls, tables: Any, inputs: int) -> "Points":
        """A table holds the inputs, then target, weight and floor for each output."""
        return cls(tables[..., :inputs, :], *(tables[..., inputs + k :: 3, :] for k in range(3)))

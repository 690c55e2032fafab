"""What passes between the compiled solvers and the code that calls them."""

from typing import Any, NamedTuple

RUNNING, CONVERGED, STALLED = 0, 1, 2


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
    hessian: Any = None  # J'J, flattened; empty for joint fits

    @classmethod
    def from_rows(cls, rows: Any, size: int) -> "Outcome":
        return cls(rows[..., 5 : 5 + size], *(rows[..., i] for i in range(5)), rows[..., 5 + size :])  # type: ignore[call-arg]

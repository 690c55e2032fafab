"""Array arithmetic for equations. This base runs on numpy; JaxBackend adds derivatives and compilation."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

State = TypeVar("State")

_OMEGA_IS_X = 1e7  # From here on, omega(x) is x to six digits.


class Backend:
    xp: Any = np

    def while_loop(
        self, go_on: Callable[[State], Any], body: Callable[[State], State], state: State
    ) -> State:
        while go_on(state):
            state = body(state)
        return state

    def cond(self, test: Any, yes: Callable[[Any], Any], no: Callable[[Any], Any], operand: Any) -> Any:
        return yes(operand) if test else no(operand)

    def derivative(self, function: Callable[[Any], Any], at: Any) -> Any:
        raise NotImplementedError("derivatives need JAX")

    def implicit(
        self, residuals: Callable[..., list[Any]], roots: list[Any], arguments: Sequence[Any]
    ) -> list[Any]:
        """`roots`, as a function of the `arguments` for which they make `residuals(roots, arguments)` zero."""
        return roots

    def constant(self, x: Any) -> Any:
        """`x`, with no derivative: for what goes into an iteration."""
        return x

    def keep(self, x: Any) -> Any:
        """`x`, marked as worth storing because it has several uses."""
        return x

    def flat_where_tiny(self, x: Any) -> Any:
        """`x`. Where it has all but vanished, a derivative that overflowed on the way there is zero."""
        return x

    def zeros_like_result(self, function: Callable[[], Any]) -> Any:
        return np.zeros_like(function())

    def from_numpy(
        self, function: Callable[..., Any], slope: Callable[..., Any], arguments: Sequence[Any]
    ) -> Any:
        """A `function` of numpy arrays, whose derivative by its last argument is `slope`."""
        return function(*map(np.asarray, arguments))

    def special(self, name: str, x: Any) -> Any:
        from scipy import special

        return getattr(special, name)(x)

    def log(self, x: Any) -> Any:
        return self.xp.log(x)

    def log1p(self, x: Any) -> Any:
        return self.xp.log1p(x)

    def softplus(self, x: Any) -> Any:
        return self.xp.logaddexp(x, 0.0)

    def power(self, base: Any, exponent: Any) -> Any:
        return self.xp.power(base, exponent)

    def exp_expm1(self, a: Any, x: Any) -> Any:
        """exp(a)*(exp(x) - 1) from one exponential, which its derivative shares, and a series near 0."""
        xp, series = self.xp, 1.0
        for k in range(10, 1, -1):
            series = 1 + series * x * (1 / k)
        return self.keep(xp.where(xp.abs(x) < 0.1, xp.exp(a) * x * series, xp.exp(a + x) - xp.exp(a)))

    def omega(self, x: Any) -> Any:
        """Wright's omega: Winitzki's estimate, then two of Fritsch's fourth-order steps.

        Only the last step needs all the digits, and single precision has far quicker logarithms.
        """
        xp = self.xp

        def step(w: Any, x: Any, log_w: Any) -> Any:
            z = (x - w - log_w) / (1 + w)
            bend = 2 * (1 + w) + 4 * z / 3
            return w * (1 + z * (bend - z) / (bend - 2 * z))

        small = xp.exp(xp.minimum(x, 30.0))
        rough, growth = (xp.asarray(own, dtype="float32") for own in (xp.clip(x, -40.0, _OMEGA_IS_X), small))
        soft = self.keep(xp.where(rough > 30, rough, xp.where(rough < -5, growth, xp.log(1 + growth))))
        w = soft * (1 - xp.log(1 + soft) / (2 + soft))
        w = self.keep(xp.where(x < _OMEGA_IS_X, xp.asarray(step(w, rough, xp.log(w)), dtype=float), x))
        return self.keep(xp.where(x < -36, small, step(w, x, self.log(w))))

    def lambertw(self, x: Any) -> Any:
        """The principal branch; NaN below -1/e."""
        xp = self.xp
        negative = xp.minimum(x, 0.0)
        p = xp.sqrt(2 * (np.e * negative + 1))
        w = xp.where(negative < -0.25, -1 + p - p**2 / 3 + 11 * p**3 / 72, negative * (1 - negative))
        for _ in range(3):
            gap = w * xp.exp(w) - negative
            w = xp.where(p < 1e-4, w, w - gap / (xp.exp(w) * (w + 1) - (w + 2) * gap / (2 * w + 2)))
        return xp.where(x > 0, self.omega(self.log(x)), w)


def solve_small(matrix: list[list[Any]], right: list[Any], xp: Any) -> list[Any]:
    """Solve a few linear equations at every point at once, with row pivoting."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    size = len(rows)
    for k in range(size):
        for i in range(k + 1, size):
            swap = xp.abs(rows[i][k]) > xp.abs(rows[k][k])
            pairs = list(zip(rows[k], rows[i], strict=True))
            rows[k], rows[i] = (
                [xp.where(swap, b, a) for a, b in pairs],
                [xp.where(swap, a, b) for a, b in pairs],
            )
        for i in range(k + 1, size):
            rows[i] = [b - a * (rows[i][k] / rows[k][k]) for a, b in zip(rows[k], rows[i], strict=True)]
    solution: dict[int, Any] = {}
    for k in reversed(range(size)):
        solution[k] = (rows[k][size] - sum(rows[k][j] * x for j, x in solution.items())) * (1 / rows[k][k])
    return [solution[k] for k in range(size)]

"""Solve a network's inner nodes at many points, and work out quantities with their derivatives there."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from studio.modeling.backend import Backend
from studio.modeling.model import Array
from studio.modeling.newton import solve_stacked, solve_system
from studio.modeling.verilog_a.derivatives import backward, forward
from studio.modeling.verilog_a.graph import Node, Value, regular
from studio.modeling.verilog_a.network import Network, Wanted
from studio.modeling.verilog_a.program import Program

Given = Mapping[Hashable, Any]
# Told, for each loop and point, whether the loop needs more rounds; and whether those points are solutions.
LoopWatcher = Callable[[Array, bool], None]

_TYPICAL = 1.0  # V. An unknown is solved to a billionth of this, and then corrected to first order.


def at_points(given: Given, points: Any) -> dict[Hashable, Any]:
    return {name: value[points] if np.ndim(value) else value for name, value in given.items()}


class OperatingPoint:
    """The programs for some quantities of a network, differentiated `along` these symbols in turn."""

    def __init__(self, network: Network, wanted: Sequence[Wanted], along: Sequence[Hashable]) -> None:
        self.network, self.graph = network, network.graph
        values = [network.quantity(item) for item in wanted]
        for name in along:
            values = network.follow(values, {self.graph.symbol(name): 1.0})
        self._values = values
        self._unfinished = network.lowered_at_rest(list(network.body.unfinished.values()))
        self._system = network.system([*values, *self._unfinished])
        self._biases = [("potential", port) for port in network.driven]
        self._results: dict[tuple[Hashable, ...], Program] = {}

    @cached_property
    def _newton(self) -> Program:
        entries = [entry for row in self.network.jacobian(self._system) for entry in row]
        return Program([*self._system.values(), *entries, *self._unfinished])

    @cached_property
    def _pushes(self) -> Program:
        residuals = list(self._system.values())
        columns = [forward(self.graph, residuals, {self.graph.symbol(bias): 1.0}) for bias in self._biases]
        return Program([entry for column in columns for entry in column])

    def _result(self, by: tuple[Hashable, ...]) -> Program:
        """With J'λ = -dy/dx, the sum y + λ·R has the total derivatives of y as its partial ones.

        As a value it also removes the rounding from a small current through a small resistance.
        """
        if by not in self._results:
            graph, unknowns = self.graph, list(self._system)
            size, symbols = len(unknowns), [graph.symbol(name) for name in by]
            transposed = [[graph.symbol(("jacobian", k, i)) for k in range(size)] for i in range(size)]
            results: list[Value] = []
            for value in self._values:
                pulls = graph.solve(transposed, backward(graph, [(value, -1.0)], unknowns))
                weighted = list(zip(self._system.values(), pulls, strict=True))
                results.append(graph("+", value, graph.total(graph("scale", *pair) for pair in weighted)))
                results += backward(graph, [(value, 1.0), *weighted], symbols)
            self._results[by] = Program([*results, *self._unfinished])
        return self._results[by]

    def __call__(self, given: Given, count: int, by: Sequence[Hashable], watch: LoopWatcher) -> Array:
        """(1 + len(by), quantities, points); NaN where the inner nodes have no solution."""
        known, solved = dict(given), np.ones(count, dtype=bool)
        if self._system:
            with np.errstate(all="ignore"):
                unknowns, jacobian = self._solve(given, count, watch)
            solved = np.asarray(np.isfinite(unknowns).all(1))
            known |= self._named(unknowns)
            known |= {("jacobian", *at): jacobian[:, at[0], at[1]] for at in np.ndindex(jacobian.shape[1:])}
        rows = self._result(tuple(by))(known, count)
        length = len(self._values) * (1 + len(by))
        watch(rows[length:, solved], True)
        rows[:, ~solved] = np.nan
        return rows[:length].reshape(len(self._values), 1 + len(by), count).swapaxes(0, 1)

    def _named(self, unknowns: Array) -> dict[Hashable, Array]:
        rows = np.ascontiguousarray(unknowns.T)
        return {symbol.name: row for symbol, row in zip(self._system, rows, strict=True)}

    def _linearised(self, given: Given, unknowns: Array, share: Any) -> tuple[Array, Array, Array]:
        count, size = unknowns.shape
        biases: Given = {name: share * given[name] for name in self._biases}
        rows = self._newton({**given, **biases, **self._named(unknowns)}, count)
        residuals, entries, unfinished = np.split(rows, [size, size + size * size])
        return residuals.T, regular(entries.T.reshape(count, size, size)), unfinished

    def _following(self, given: Given) -> Array:
        """(unknowns, ports): how each unknown follows each port at zero bias, which makes a good first guess."""
        size, first = len(self._system), at_points(given, 0)
        zero = np.zeros((1, size))
        _, jacobian, _ = self._linearised(first, zero, 0.0)
        pushes = self._pushes({**first, **dict.fromkeys(self._biases, 0.0), **self._named(zero)}, 1)
        shares = -solve_stacked(np.repeat(jacobian, len(self._biases), 0), pushes.reshape(-1, size), np)
        return np.asarray(np.round(np.where(np.isfinite(shares), shares, 0.0), 2).T)

    def _solve(self, given: Given, count: int, watch: LoopWatcher) -> tuple[Array, Array]:
        following = self._following(given)
        start = np.stack([np.broadcast_to(given[name], count) for name in self._biases], axis=1) @ following.T
        unknowns, jacobian = np.full(start.shape, np.nan), np.zeros((count, *2 * [len(self._system)]))
        # A node that follows no port is a temperature or the like. Its feedback allows several solutions,
        # of which a measurement finds the one that is continuous with zero bias.
        feedback = any(
            _is_node(unknown) and not row.any() for unknown, row in zip(self._system, following, strict=True)
        )
        for ramp in (True, False) if feedback else (False,):
            points = np.flatnonzero(np.isnan(unknowns).any(1))
            if points.size:
                unknowns[points], jacobian[points] = self._iterate(
                    at_points(given, points), start[points], ramp, watch
                )
        if (failed := np.isnan(unknowns).any(1)).any():
            watch(self._linearised(at_points(given, failed), start[failed], 1.0)[2], False)
        return unknowns, jacobian

    def _iterate(self, given: Given, start: Array, ramp: bool, watch: LoopWatcher) -> tuple[Array, Array]:
        count, size = start.shape
        residuals, jacobian = np.zeros((count, size)), np.zeros((count, size, size))

        def linearise(unknowns: Array, share: Array, wanted: Any) -> tuple[Array, Array]:
            found = self._linearised(at_points(given, wanted), unknowns[wanted], share[wanted])
            residuals[wanted], jacobian[wanted], unfinished = found
            watch(unfinished, False)
            return residuals, jacobian

        return solve_system(linearise, start, Backend(), typical=_TYPICAL, rest=0.0, ramp=ramp), jacobian


def _is_node(unknown: Node) -> bool:
    return isinstance(unknown.name, tuple) and unknown.name[0] == "potential"

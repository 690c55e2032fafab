"""From a module's branches to equations: Kirchhoff's law at each inner node, and the small-signal quantities.

The unknowns x make the residuals R(x) zero. Whatever is derived here is an expression in x, and follows a change
of bias or of a parameter through dx = -J^-1 dR, with J = dR/dx.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

from studio.errors import StudioError
from studio.modeling.verilog_a.derivatives import backward, expanded, forward
from studio.modeling.verilog_a.elaboration import FLOW, GROUND, OPEN, POTENTIAL, Branch, Elaboration
from studio.modeling.verilog_a.evaluator import MULTIPLIER
from studio.modeling.verilog_a.graph import Node, Value, symbols_in

FREQUENCY = "$frequency"


class Wanted(NamedTuple):
    """`kind` is "current" into the port `of`, its "noise", its "capacitance", a "variable", or "stopped".

    A capacitance is the current's part in quadrature, over the angular frequency, while the ports `moved` swing
    together, and negated if those are other ports. It is the limit at low frequency, as is the noise.
    """

    kind: str
    of: str = ""
    moved: tuple[str, ...] = ()


class Network:
    """The ports `driven` have given potentials. `modes` settles the branches whose mode depends on the size."""

    def __init__(self, body: Elaboration, driven: Sequence[str], modes: Mapping[Branch, float]) -> None:
        self.body, self.graph, self.driven = body, body.graph, driven
        self._modes = {branch: modes.get(branch, given.mode) for branch, given in body.branches.items()}
        self._merged: dict[str, str] = {}
        self._replacements: dict[Node, Value] = {}
        currents, equations = self._equations(self._collapse())
        # Small signals see ddt and noise as symbols. At rest they are zero.
        self._at_rest: dict[Node, Value] = dict.fromkeys([*body.charges, *body.noises], 0.0)
        self._currents = dict(zip(currents, self._lowered(list(currents.values())), strict=True))
        self._equations_by_unknown = dict(
            zip(equations, self._lowered(list(equations.values())), strict=True)
        )
        self._settle_floating_nodes()
        self._resting = self._rested(self._equations_by_unknown)
        self._idle = self._find_idle()

    def _group(self, node: str) -> str:
        while node in self._merged:
            node = self._merged[node]
        return node

    def _collapse(self) -> set[Branch]:
        """Join the ends of each branch that is held at zero, unless its flow is needed. Returns those branches."""
        body, collapsed = self.body, set()
        used = symbols_in(
            [*(part for given in body.branches.values() for part in given), *body.integrals.values()]
        )
        for branch, given in body.branches.items():
            mode = self._modes[branch]
            if mode == OPEN and (given.potential_noise != 0.0 or self._is_probe(branch, used)):
                self._modes[branch] = POTENTIAL
            elif mode == POTENTIAL and self._is_short(branch) and body.flow(branch) not in used:
                ends = sorted({self._group(branch.positive), self._group(branch.negative)}, key=self._rank)
                if len(ends) == 2 and ends[1] in self.driven:
                    raise StudioError(
                        f"With these parameters {body.module.name} shorts its port {ends[1]} to "
                        f"{ends[0] or 'ground'}, so a voltage there gives no finite current."
                    )
                self._merged |= {ends[-1]: ends[0]} if len(ends) == 2 else {}
                self._replacements[body.flow(branch)] = math.nan
                collapsed.add(branch)
        return collapsed

    def _rank(self, node: str) -> tuple[bool, bool, str]:
        return node != GROUND, node not in self.driven, node

    def _is_probe(self, branch: Branch, used: Collection[Node]) -> bool:
        """A branch whose flow is read, and that is given nothing, is an ammeter."""
        return self.body.flow(branch) in used and self.body.branches[branch].flow_noise == 0.0

    def _is_short(self, branch: Branch) -> bool:
        """Whether the branch is given zero wherever it is given a potential."""

        def zero(mode: Value, value: Value) -> bool:
            if value == 0.0 or mode in (OPEN, FLOW):
                return True
            if not (isinstance(mode, Node) and isinstance(value, Node) and value.operation == "where"):
                return False
            condition, *values = value.arguments
            return condition is mode.arguments[0] and all(map(zero, mode.arguments[1:], values))

        given = self.body.branches[branch]
        return given.potential_noise == 0.0 and zero(given.mode, given.value)

    def _equations(self, collapsed: set[Branch]) -> tuple[dict[str, Value], dict[Node, Value]]:
        """The current into each port, and each unknown with its residual."""
        body, graph = self.body, self.graph
        leaving: dict[str, Value] = {self._group(node): 0.0 for node in (GROUND, *body.module.disciplines)}
        equations: dict[Node, Value] = dict(body.integrals)
        for branch, given in body.branches.items():
            if branch in collapsed:
                continue
            own, is_source = body.flow(branch), graph("==", self._modes[branch], POTENTIAL)
            across = graph("-", body.potential(branch.positive), body.potential(branch.negative))
            flow = graph("+", given.value, given.flow_noise)
            as_source = graph("-", across, graph("+", given.value, given.potential_noise))
            equations[own] = graph("where", is_source, as_source, graph("-", own, flow))
            flow = graph("where", is_source, graph("+", own, given.flow_noise), flow)
            positive, negative = self._group(branch.positive), self._group(branch.negative)
            if positive != negative:
                leaving[positive] = graph("+", leaving[positive], flow)
                leaving[negative] = graph("-", leaving[negative], flow)
        for node in body.module.disciplines:
            symbol = body.potential(node)
            assert isinstance(symbol, Node)
            if node in self._merged:
                self._replacements[symbol] = body.potential(self._group(node))
            elif node not in self.driven:
                equations[symbol] = leaving[node]
        for port in body.module.ports:
            equations[body.flow(port)] = graph(
                "-", body.flow(port), leaving[port] if port in self.driven else 0.0
            )
        return {port: leaving[port] for port in self.driven}, equations

    def _lowered(self, values: Sequence[Value]) -> list[Value]:
        return self.graph.substituted(expanded(self.graph, values), self._replacements)

    def _rested(self, equations: Mapping[Node, Value]) -> dict[Node, Value]:
        return dict(
            zip(equations, self.graph.substituted(list(equations.values()), self._at_rest), strict=True)
        )

    @cached_property
    def _charges(self) -> dict[Node, Value]:
        charges = self.body.charges
        return self._rested(dict(zip(charges, self._lowered(list(charges.values())), strict=True)))

    def _settle_floating_nodes(self) -> None:
        """A node that only capacitors reach holds no net charge, and one that nothing reaches is at zero."""
        equations = self._equations_by_unknown
        for unknown, residual in self._rested(equations).items():
            if residual == 0.0:
                (charge,) = forward(self.graph, [equations[unknown]], self._charges)
                equations[unknown] = unknown if charge == 0.0 else charge

    def _find_idle(self) -> dict[Node, Value]:
        """Unknowns that are zero at rest whatever the bias, such as those that correlate noise."""
        idle: dict[Node, Value] = dict.fromkeys(self._resting, 0.0)
        while True:
            residuals = self.graph.substituted([self._resting[unknown] for unknown in idle], idle)
            if all(residual == 0.0 for residual in residuals):
                return idle
            idle = {
                unknown: 0.0 for unknown, residual in zip(idle, residuals, strict=True) if residual == 0.0
            }

    def at_rest(self, values: Sequence[Value]) -> list[Value]:
        return self.graph.substituted(values, self._at_rest | self._idle)

    def lowered_at_rest(self, values: Sequence[Value]) -> list[Value]:
        return self.at_rest(self._lowered(values))

    @cached_property
    def _active(self) -> dict[Node, Value]:
        unknowns = [unknown for unknown in self._resting if unknown not in self._idle]
        return dict(
            zip(unknowns, self.at_rest([self._resting[unknown] for unknown in unknowns]), strict=True)
        )

    def system(self, values: Sequence[Value], *, resting: bool = True) -> dict[Node, Value]:
        """The unknowns that `values` depend on, directly or through each other, with their residuals."""
        equations = self._active if resting else self._equations_by_unknown
        needed: set[Node] = set()
        while new := (symbols_in(values) & equations.keys()) - needed:
            needed |= new
            values = [equations[unknown] for unknown in new]
        return {unknown: residual for unknown, residual in equations.items() if unknown in needed}

    def jacobian(self, system: Mapping[Node, Value]) -> list[list[Value]]:
        columns = [forward(self.graph, list(system.values()), {unknown: 1.0}) for unknown in system]
        return [list(row) for row in zip(*columns, strict=True)]

    def follow(
        self, values: Sequence[Value], seeds: Mapping[Node, Value], *, resting: bool = True
    ) -> list[Value]:
        """How fast `values` change with the seeds, while the unknowns keep their equations true."""
        graph, system = self.graph, self.system(values, resting=resting)
        pushes = [graph("negative", push) for push in forward(graph, list(system.values()), seeds)]
        moves = graph.solve(self.jacobian(system), pushes) if any(push != 0.0 for push in pushes) else pushes
        return forward(graph, values, {**seeds, **dict(zip(system, moves, strict=True))})

    def quantity(self, wanted: Wanted) -> Value:
        """An expression in the parameters, the ports' potentials and the unknowns."""
        body = self.body
        if wanted.kind in ("variable", "stopped"):
            value = body.stopped if wanted.kind == "stopped" else body.stored(wanted.of)
            return self.lowered_at_rest([value])[0]
        value = self._currents[wanted.of]
        if wanted.kind != "current":
            if limit := body.limits.get("noise" if wanted.kind == "noise" else "ac"):
                raise limit[0].error(f"{limit[1]} is not supported in a {wanted.kind}.")
            value = (
                self._noise(value) if wanted.kind == "noise" else self._capacitance(wanted.of, wanted.moved)
            )
        return self.graph("*", self.at_rest([value])[0], body.given.get(MULTIPLIER, 1.0))

    def _capacitance(self, port: str, moved: Sequence[str]) -> Value:
        sign = 1.0 if port in moved else -1.0
        swing: dict[Node, Value] = {self.graph.symbol(("potential", other)): sign for other in moved}
        stored = self.follow(list(self._charges.values()), swing, resting=False)
        rates = dict(zip(self._charges, stored, strict=True))
        return self.follow([self._currents[port]], rates, resting=False)[0]

    def _noise(self, current: Value) -> Value:
        """Each source's density times the square of its gain to the current, with all ports held."""
        graph, system = self.graph, self.system([current], resting=False)
        transposed = list(zip(*self.jacobian(system), strict=True))
        pulls = graph.solve(transposed, backward(graph, [(current, -1.0)], list(system)))
        gains = backward(
            graph, [(current, 1.0), *zip(system.values(), pulls, strict=True)], list(self.body.noises)
        )
        frequency = graph.symbol(FREQUENCY)
        densities = [
            graph("/", noise.power, graph("pow", frequency, noise.exponent))
            for noise in self.body.noises.values()
        ]
        pairs = zip(gains, self._lowered(densities), strict=True)
        return graph.total(
            graph("scale", graph("*", gain, gain), graph("abs", density)) for gain, density in pairs
        )

"""One device of a module at many biases. Graphs are built as needed, and kept while they fit the parameters."""

import threading
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from studio.modeling.model import Array
from studio.modeling.sources import Place
from studio.modeling.verilog_a.elaboration import FIRST_ROUNDS, Elaboration
from studio.modeling.verilog_a.evaluator import ANALYSIS, TEMPERATURE
from studio.modeling.verilog_a.graph import Graph, Node, symbols_in
from studio.modeling.verilog_a.network import FREQUENCY, Network, Wanted
from studio.modeling.verilog_a.operating_point import OperatingPoint, at_points
from studio.modeling.verilog_a.program import Program
from studio.modeling.verilog_a.syntax import Module

MAX_UNKNOWN_ROUNDS = 2048  # of a loop whose length depends on the bias or the size
_ROUNDS_ON_THE_WAY = 16  # Beyond so many, only a solution, and no step towards it, makes a loop longer.
_KEPT = 6  # graphs
_MOST_SPARE_SYMBOLS = 40  # A graph with more parameters left open than are needed is slow enough to replace.
_ANALYSES = {"capacitance": "ac", "noise": "noise"}


class _LongerLoops(Exception):
    """The graph must be built again, with more rounds."""


class _Build:
    """The graph in which the parameters `held` are folded, and those `open` are symbols."""

    def __init__(self, simulator: "Simulator", held: dict[str, Any], open_names: set[str]) -> None:
        self.held, self.open, self.driven = held, open_names, simulator.driven
        self.rounds = dict(simulator.rounds)
        graph = Graph()
        symbols = {name: graph.symbol(name) for name in sorted(open_names)}
        self.body = Elaboration(simulator.module, held | symbols, graph, self.rounds)
        # Whether a resistance is there at all may depend on the size. Then each case gets its own network.
        self._switched = [
            branch
            for branch, given in self.body.branches.items()
            if isinstance(given.mode, Node) and symbols_in([given.mode]) <= set(symbols.values())
        ]
        self._modes = Program([self.body.branches[branch].mode for branch in self._switched])
        self._networks: dict[tuple[float, ...], Network] = {}
        self._points: dict[tuple[Any, ...], OperatingPoint] = {}

    def suits(self, values: Mapping[str, Any], varying: set[str]) -> bool:
        return (
            varying <= self.open
            and values.keys() == self.held.keys() | self.open
            and all(values[name] == value for name, value in self.held.items())
            and len(self.open - varying) <= _MOST_SPARE_SYMBOLS
        )

    def cases(self, given: Mapping[Hashable, Any], count: int) -> list[tuple[tuple[float, ...], Any]]:
        """The modes of the switched branches, and the points that have them."""
        modes = self._modes(given, count)
        if (modes == modes[:, :1]).all():
            return [(tuple(modes[:, 0].tolist()), np.arange(count))]
        distinct, case = np.unique(modes, axis=1, return_inverse=True)
        return [(tuple(own.tolist()), np.flatnonzero(case == k)) for k, own in enumerate(distinct.T)]

    def operating_point(
        self, modes: tuple[float, ...], wanted: Sequence[Wanted], along: Sequence[Hashable]
    ) -> OperatingPoint:
        if modes not in self._networks:
            self._networks[modes] = Network(
                self.body, self.driven, dict(zip(self._switched, modes, strict=True))
            )
        key = (modes, tuple(wanted), tuple(along))
        if key not in self._points:
            self._points[key] = OperatingPoint(self._networks[modes], wanted, along)
        return self._points[key]


class Simulator:
    def __init__(self, module: Module, driven: Sequence[str]) -> None:
        self.module, self.driven = module, driven
        self.rounds: dict[Place, int] = {}
        self._builds: list[_Build] = []
        self._lock = threading.RLock()  # A graph grows as it is used.

    def build(self, values: Mapping[str, Any], moved: set[Any]) -> _Build:
        """A graph for the parameters that are given `values`, in which those `moved` can be differentiated by."""
        varying = {name for name, value in values.items() if np.ndim(value) or name in moved} | {TEMPERATURE}
        for build in self._builds:
            if build.rounds == self.rounds and build.suits(values, varying):
                return build
        # What has changed since the last time, as under a slider, is likely to change again.
        if self._builds:
            last = self._builds[0]
            changed = {name for name, value in last.held.items() if np.any(values.get(name, value) != value)}
            if len(last.open - varying) + len(changed) <= _MOST_SPARE_SYMBOLS:
                varying |= {name for name in (changed | last.open) & values.keys() if self._is_real(name)}
        held = {name: value for name, value in values.items() if name not in varying}
        self._builds = [_Build(self, held, varying), *self._builds[: _KEPT - 1]]
        return self._builds[0]

    def _is_real(self, name: str) -> bool:
        return name in self.module.parameters and self.module.parameters[name].type == "real"

    def stop_place(
        self, values: Mapping[str, Any], potentials: Mapping[str, Any], count: int
    ) -> Place | None:
        """Where the source would end a simulation at one of these points, if anywhere."""
        with self._lock:
            numbers = self.run([Wanted("stopped")], values, potentials, count)[0, 0]
            reached = numbers[numbers > 0]
            return self.build(values, set()).body.stops[int(reached[0]) - 1] if reached.size else None

    def run(
        self,
        wanted: Sequence[Wanted],
        values: Mapping[str, Any],
        potentials: Mapping[str, Any],
        count: int,
        *,
        by: Sequence[Hashable] = (),
        along: Sequence[Hashable] = (),
    ) -> Array:
        """(1 + len(by), wanted, points), for parameter `values` and port `potentials`: numbers or arrays of `count`.

        For noise, `potentials` holds the FREQUENCY too.
        """
        given: dict[Hashable, Any] = {FREQUENCY: potentials.get(FREQUENCY, 1.0), **dict(values.items())}
        given |= {("potential", port): potentials[port] for port in self.driven}
        layers = np.empty((1 + len(by), len(wanted), count))
        analyses = [_ANALYSES.get(item.kind, "dc") for item in wanted]
        with self._lock:
            for analysis in dict.fromkeys(analyses):
                places = [k for k, own in enumerate(analyses) if own == analysis]
                asks = analysis != "dc" and "analysis" in self.module.calls
                own_values = {**values, ANALYSIS: analysis} if asks else values
                while True:
                    try:
                        build = self.build(own_values, {*by, *along})
                        layers[:, places] = self._run(
                            build, [wanted[k] for k in places], given, count, by, along
                        )
                        break
                    except _LongerLoops:
                        continue
        return layers

    def _run(
        self,
        build: _Build,
        wanted: Sequence[Wanted],
        given: Mapping[Hashable, Any],
        count: int,
        by: Sequence[Hashable],
        along: Sequence[Hashable],
    ) -> Array:
        def watch(unfinished: Array, at_solution: bool) -> None:
            for place, flags in zip(build.body.unfinished, unfinished, strict=True):
                rounds = build.rounds.get(place, FIRST_ROUNDS)
                if (flags > 0).any() and (at_solution or rounds < _ROUNDS_ON_THE_WAY):
                    if rounds >= MAX_UNKNOWN_ROUNDS:
                        raise place.error(f"this loop does not end within {MAX_UNKNOWN_ROUNDS} rounds.")
                    self.rounds[place] = 2 * rounds
            if self.rounds != build.rounds:
                raise _LongerLoops

        layers = np.empty((1 + len(by), len(wanted), count))
        for modes, points in build.cases(given, count):
            solve = build.operating_point(modes, wanted, along)
            layers[..., points] = solve(at_points(given, points), len(points), by, watch)
        return layers

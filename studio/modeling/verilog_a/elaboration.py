"""Carry out a module's statements on symbols, which leaves what it contributes to each branch as a graph.

An `if` on a known value takes one branch; any other takes both, and joins the variables with `where`.
A loop on an unknown value is written out for a set number of rounds, with a flag for the points that need more.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from studio.jobs import checkpoint
from studio.modeling.sources import Place
from studio.modeling.verilog_a.evaluator import TEMPERATURE, Evaluator
from studio.modeling.verilog_a.graph import Graph, Node, Value
from studio.modeling.verilog_a.syntax import (
    Access,
    Assignment,
    Block,
    Call,
    Case,
    Contribution,
    Expression,
    If,
    Loop,
    Module,
    Name,
    Operation,
    Stop,
)

FIRST_ROUNDS = 2
MAX_ROUNDS = 20_000  # of one loop on known values
MAX_STATEMENTS = 1_000_000  # carried out in all; PSP has about 5,000
GROUND = ""
OPEN, FLOW, POTENTIAL = 0.0, 1.0, 2.0  # What a branch was last given.

_NOISES = ("white_noise", "flicker_noise")
_UNSET = object()


class Branch(NamedTuple):
    name: str  # Empty for the unnamed branch between two nodes.
    positive: str
    negative: str


class Contributed(NamedTuple):
    """`value` is a flow or a potential, as `mode` says. Noise alone never changes the mode."""

    mode: Value
    value: Value
    flow_noise: Value
    potential_noise: Value


@dataclass(frozen=True)
class Noise:
    """A spectral density of power/f**exponent."""

    power: Value
    exponent: Value


def _is_noise(expression: Expression) -> bool:
    if isinstance(expression, Operation):
        scaled = expression.operator in ("*", "/") or len(expression.operands) == 1
        return (any if scaled else all)(map(_is_noise, expression.operands))
    return isinstance(expression, Call) and expression.name in (*_NOISES, "noise_table", "noise_table_log")


class Elaboration(Evaluator):
    """`rounds` says how often to write out the loop at each place.

    Each ddt and each noise source is a symbol, which is zero at an operating point. `charges` and `noises`
    say what they stand for. `integrals` has the unknown of each idt, and what must be zero for it.
    """

    def __init__(
        self, module: Module, given: Mapping[str, Any], graph: Graph, rounds: Mapping[Place, int]
    ) -> None:
        super().__init__(module, graph, given)
        self.rounds = rounds
        self.charges: dict[Node, Value] = {}
        self.noises: dict[Node, Noise] = {}
        self.integrals: dict[Node, Value] = {}
        self.limits: dict[str, tuple[Place, str]] = {}  # What stands in the way of "ac" or "noise".
        self.stops: list[Place] = []
        self._branches: dict[Branch, None] = {}
        self._potential_signs: dict[Branch, float] = {}
        self._loops: dict[Place, None] = {}
        self._journals: list[dict[Hashable, Any]] = []
        self._calling: list[str] = []
        self._statements = 0
        try:
            for name, declared in module.variables.items():
                if declared.default is not None:
                    self._assign(Name(name, declared.place), self.value(declared.default))
            self._run(module.body)
        except RecursionError:
            raise module.place.error(
                f"an expression or statement of {module.name} is nested too deeply."
            ) from None
        self.branches = {
            branch: Contributed(*(self.stored((branch, part)) for part in Contributed._fields))
            for branch in self._branches
        }
        self.unfinished = {place: self.stored(("unfinished", place)) for place in self._loops}
        self.stopped: Value = self.stored(("stopped",))  # The number of the last of `stops` reached, from 1.

    def potential(self, node: str) -> Value:
        return 0.0 if node == GROUND else self.graph.symbol(("potential", node))

    def flow(self, branch: Branch | str) -> Node:
        """The flow through a branch, or into a port."""
        return self.graph.symbol(("flow", branch))

    def _branch(self, access: Access) -> tuple[Branch, float]:
        """The branch, and -1 if the access names its ends the other way round."""
        module = self.module
        name = access.names[0] if len(access.names) == 1 and access.names[0] in module.branches else ""
        ends = module.branches.get(name, access.names)
        if len(ends) > 2 or not all(end in module.disciplines or end in module.grounds for end in ends):
            raise access.place.error(f"({', '.join(ends)}) is not a branch or a pair of declared nodes.")
        positive, negative = [GROUND if end in module.grounds else end for end in (*ends, GROUND)][:2]
        if name or positive >= negative:
            return Branch(name, positive, negative), 1.0
        return Branch(name, negative, positive), -1.0

    def access(self, access: Access) -> Value:
        if access.of_port:
            if access.names[0] not in self.module.ports:
                raise access.place.error(f"'{access.names[0]}' is not a port.")
            return self.flow(access.names[0])
        branch, sign = self._branch(access)
        if access.potential:
            ends = (branch.positive, branch.negative)[:: int(sign)]
            return self.graph("-", *map(self.potential, ends))
        self._branches[branch] = None
        return self.graph("*", sign, self.flow(branch))

    def _set(self, key: Hashable, value: Any) -> None:
        if self._journals and key not in self._journals[-1]:
            self._journals[-1][key] = self.state.get(key, _UNSET)
        self.state[key] = value

    def _run(self, block: Block) -> None:
        self._statements += len(block) + 1
        for statement in block:
            if isinstance(statement, Assignment):
                self._assign(statement.target, self.value(statement.value))
            elif isinstance(statement, If):
                self._if(statement)
            elif isinstance(statement, Contribution):
                self._contribute(statement)
            elif isinstance(statement, Call):
                self.value(statement)
            elif isinstance(statement, Case):
                self._case(statement, self.value(statement.subject), 0)
            elif isinstance(statement, Loop):
                self._loop(statement)
            elif isinstance(statement, Stop):
                self.stops.append(statement.place)
                self._set(("stopped",), float(len(self.stops)))
            else:
                raise statement.place.error(f"{statement.construct} is not supported.")

    def _assign(self, target: Name, value: Any) -> None:
        declared = self.declared(target)
        if target.name not in self.module.variables:
            raise target.place.error(f"the parameter {target.name} cannot be assigned to.")
        if target.index is None and declared.span is None:
            self._set(target.name, self.converted(value, declared))
            return
        indices = self.indices(declared)
        self._statements += len(indices)
        if target.index is None:
            if not isinstance(value, list) or len(value) != len(indices):
                raise target.place.error(f"this array needs {len(indices)} values.")
            for i, item in zip(indices, value, strict=True):
                self._set((target.name, i), self.converted(item, declared))
            return
        if not isinstance(value, Value):
            raise target.place.error("an array holds numbers only.")
        index, value = self.number(target.index), self.converted(value, declared)
        for i in [int(index)] if isinstance(index, float) and index in indices else indices:
            here = self.graph("==", index, float(i))
            self._set((target.name, i), self.graph("where", here, value, self.stored((target.name, i))))

    def _contribute(self, contribution: Contribution) -> None:
        graph, target = self.graph, contribution.target
        branch, sign = self._branch(target)
        self._branches[branch] = None
        value = graph("*", sign, self.number(contribution.value))
        if _is_noise(contribution.value):
            key = (branch, "potential_noise" if target.potential else "flow_noise")
            self._set(key, graph("+", self.stored(key), value))
            return
        # A contribution of the other kind discards those before it.
        mode, other = (POTENTIAL, FLOW) if target.potential else (FLOW, POTENTIAL)
        before = self._unless(self.stored((branch, "mode")), other, self.stored((branch, "value")))
        total: Value = graph("+", before, value)
        new_mode: Value = mode
        if target.potential:
            self._potential_signs[branch] = sign
        elif self._potential_signs.get(branch) == -sign:
            # OpenVAF takes V(a, b) and I(b, a) for two branches side by side, and models count on that.
            held = graph("==", self.stored((branch, "mode")), POTENTIAL)
            total = graph("where", held, self.stored((branch, "value")), total)
            new_mode = graph("where", held, POTENTIAL, FLOW)
        self._set((branch, "value"), total)
        self._set((branch, "mode"), new_mode)

    def _unless(self, mode: Value, other: float, value: Value) -> Value:
        return self.graph("where", self.graph("==", mode, other), 0.0, value)

    def _enter(self, condition: Value, holds: bool) -> None:
        self._journals.append({})
        self.decided[condition] = holds

    def _leave(self, condition: Value) -> dict[Hashable, Any]:
        """Undo all that was set since `_enter`, and return it."""
        del self.decided[condition]
        changes = {}
        for key, old in self._journals.pop().items():
            changes[key] = self.state.pop(key)
            if old is not _UNSET:
                self.state[key] = old
        return changes

    def _join(self, condition: Value, yes: Mapping[Hashable, Any], no: Mapping[Hashable, Any]) -> None:
        for key in {**yes, **no}:
            old = self.state.get(key, 0.0)
            a, b = yes.get(key, old), no.get(key, old)
            # A text that depends on the bias can only be meant for a message.
            numbers = isinstance(a, Value) and isinstance(b, Value)
            self._set(key, self.graph("where", condition, a, b) if numbers else a)

    def _either(self, condition: Value, then: Callable[[], None], otherwise: Callable[[], None]) -> None:
        if isinstance(condition, float) or condition in self.decided:
            (then if self.decided.get(condition, condition) else otherwise)()
            return
        outcomes = []
        for holds, follow in ((True, then), (False, otherwise)):
            self._enter(condition, holds)
            follow()
            outcomes.append(self._leave(condition))
        self._join(condition, *outcomes)

    def _if(self, statement: If) -> None:
        condition = self.condition(statement.condition)
        self._either(condition, lambda: self._run(statement.then), lambda: self._run(statement.otherwise))

    def _case(self, case: Case, subject: Any, first: int) -> None:
        for position in range(first, len(case.choices)):
            labels, body = case.choices[position]
            matches: Value = 0.0
            for label in labels:
                matches = self.graph("or", matches, self.equal(subject, self.value(label)))
            if matches != 0.0:
                break
        else:
            self._run(case.default)
            return
        self._either(matches, lambda: self._run(body), lambda: self._case(case, subject, position + 1))

    def _spend(self, place: Place) -> None:
        checkpoint()
        if self._statements > MAX_STATEMENTS:
            raise place.error(f"loops and functions take more than the limit of {MAX_STATEMENTS} statements.")

    def _loop(self, loop: Loop) -> None:
        """Each round stands inside the condition of the last, so that a counter stays a known number."""
        entered: list[Value] = []
        unknown_rounds = 0
        for _ in range(MAX_ROUNDS):
            self._spend(loop.place)
            condition = self.condition(loop.condition)
            if condition == 0.0:
                break
            if isinstance(condition, Node):
                self._enter(condition, True)
                entered.append(condition)
            unknown_rounds += bool(entered)
            if unknown_rounds > self.rounds.get(loop.place, FIRST_ROUNDS):
                self._loops[loop.place] = None
                self._set(("unfinished", loop.place), 1.0)
                break
            self._run(loop.body)
        else:
            raise loop.place.error(f"this loop does not end within {MAX_ROUNDS} rounds.")
        for condition in reversed(entered):
            self._join(condition, self._leave(condition), {})

    def special(self, call: Call) -> Any:
        graph, name = self.graph, call.name
        if name in self.module.functions:
            return self._function(call)
        if name == "ddt":
            return self._rate(self.arguments(call, 1, most=2)[0])
        if name == "absdelay":  # To first order in frequency, which is all that a capacitance needs.
            value, delay = self.arguments(call, 2, most=3)
            return graph("-", value, graph("*", delay, self._rate(value)))
        if name == "laplace_nd" and len(call.arguments) >= 3:
            return self._filtered(call)
        if name in _NOISES:
            power, *exponent = self.arguments(call, 1 if name == "white_noise" else 2, most=3)
            symbol = graph.symbol(("noise", len(self.noises)))
            self.noises[symbol] = Noise(power, *exponent or [0.0])
            return symbol
        if name in ("noise_table", "noise_table_log"):
            self.limits["noise"] = (call.place, name)
            return 0.0
        if name == "idt":
            return self._integral(call)
        if name == "ddx" and len(call.arguments) == 2:
            return graph("ddx", self.number(call.arguments[0]), self._probed(call))
        return super().special(call)

    def _rate(self, charge: Value) -> Value:
        if isinstance(charge, float):
            return 0.0
        symbol = self.graph.symbol(("rate", charge.index))
        self.charges[symbol] = charge
        return symbol

    def _filtered(self, call: Call) -> Value:
        """(n0 + n1·s)/(d0 + d1·s), to first order in s."""
        graph, value = self.graph, self.number(call.arguments[0])
        above, below = map(self.value, call.arguments[1:3])
        if not (isinstance(above, list) and isinstance(below, list) and above and below):
            raise call.place.error("laplace_nd needs two arrays of coefficients.")
        gain = graph("/", above[0], below[0])
        lead = graph("/", graph("-", [*above, 0.0][1], graph("*", gain, [*below, 0.0][1])), below[0])
        return graph("+", graph("*", gain, value), graph("*", lead, self._rate(value)))

    def _integral(self, call: Call) -> Value:
        """At rest it is its initial value; without one, it is whatever makes the integrand zero."""
        if len(call.arguments) > 1:
            integrand, initial = self.arguments(call, 2, most=4)
            if isinstance(integrand, Node):
                self.limits["ac"] = self.limits["noise"] = (call.place, "idt with an initial value")
            return initial
        symbol = self.graph.symbol(("integral", len(self.integrals)))
        residual = self.graph("-", self.arguments(call, 1)[0], self._rate(symbol))
        for condition, holds in self.decided.items():
            residual = self.graph("where", condition, *((residual, symbol) if holds else (symbol, residual)))
        self.integrals[symbol] = residual
        return symbol

    def _probed(self, call: Call) -> Value:
        match call.arguments[1]:
            case Access(potential=True) as access:
                branch, sign = self._branch(access)
                symbol = self.potential(branch.positive if sign > 0 else branch.negative)
            case Access() as access:
                symbol = self.flow(self._branch(access)[0])
            case Call(name="$temperature"):
                symbol = self.given[TEMPERATURE]
            case _:
                symbol = 0.0
        if not isinstance(symbol, Node):
            raise call.place.error("ddx works by a node's potential, a flow or $temperature only.")
        return symbol

    def _function(self, call: Call) -> Any:
        function = self.module.functions[call.name]
        self._spend(call.place)
        if call.name in self._calling:
            raise call.place.error(f"the function {call.name} is recursive, which is not supported.")
        if len(call.arguments) != len(function.arguments):
            raise call.place.error(f"{call.name} takes {len(function.arguments)} arguments.")
        pairs = list(zip(function.arguments.items(), call.arguments, strict=True))
        passed = {name: self.value(given) for (name, direction), given in pairs if direction != "output"}
        for name in function.variables:
            self._set(name, 0.0)
        for name, value in passed.items():
            self._assign(Name(name, call.place), value)
        self._calling.append(call.name)
        self._run(function.body)
        self._calling.pop()
        for (name, direction), given in pairs:
            if direction != "input":
                if not isinstance(given, Name):
                    raise call.place.error(f"an output of {call.name} needs a variable to go into.")
                self._assign(given, self.value(Name(name, call.place)))
        return self.stored(function.result)

"""Verilog-A expressions to graph: names, operators and the built-in functions, at an operating point."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from studio.errors import suggest
from studio.modeling.verilog_a.graph import COMPARISONS, OF_ONE, OF_TWO, Graph, Node, Value
from studio.modeling.verilog_a.syntax import (
    Access,
    Call,
    Declared,
    Expression,
    Literal,
    Module,
    Name,
    Operation,
)

# Given like parameters.
TEMPERATURE, MULTIPLIER, ANALYSIS = "$temperature", "$mfactor", "$analysis"

MAX_ARRAY = 10_000
_BOLTZMANN_OVER_CHARGE = 1.3806488e-23 / 1.602176565e-19  # V/K. CODATA 2010, as OpenVAF has it for $vt.
_EXPONENT_LIMIT = math.log(1e30)  # Beyond it limexp goes on as a line.
# A measured device has no gmin across it.
_SIMULATOR = {"gmin": 0.0, "gdev": 0.0, "scale": 1.0, "shrink": 0.0, "tnom": 27.0, "sourceScaleFactor": 1.0}
_SAME_AT_REST = ("$limit", "transition", "slew")
_ZERO_AT_REST = ("$abstime", "$realtime", "ac_stim", "$fopen")
_SYNONYMS = {"===": "==", "!==": "!=", "<<<": "<<", ">>>": ">>", "**": "pow", "log1p": "ln1p"}
_ARITHMETIC = ("+", "-", "*", "/", "%", "**")


class Evaluator:
    """`given` has the parameters that are set, each a number, a text or a symbol.

    A value here may also be a text, or the list of an array's values.
    """

    def __init__(self, module: Module, graph: Graph, given: Mapping[str, Any]) -> None:
        self.module, self.graph, self.given = module, graph, given
        self.state: dict[Hashable, Any] = {}  # Variables, by name or by (name, index).
        self.decided: dict[Value, bool] = {}  # The conditions of the branches that are being followed.
        self._parameters: dict[str, Any] = {}

    def access(self, access: Access) -> Value:
        raise access.place.error("a potential or flow cannot be used here.")

    def special(self, call: Call) -> Any:
        """A function that is not plain mathematics."""
        raise call.place.error(f"the function {call.name} is not supported.")

    def parameter(self, name: str) -> Any:
        if name not in self._parameters:
            declared = self.module.parameters[name]
            assert declared.default is not None
            self._parameters[name] = None
            value = self.given[name] if name in self.given else self.value(declared.default)
            self._parameters[name] = self.converted(value, declared)
        if self._parameters[name] is None:
            raise self.module.parameters[name].place.error(f"the default of {name} depends on itself.")
        return self._parameters[name]

    def converted(self, value: Any, declared: Declared) -> Any:
        if declared.type != "integer" or not isinstance(value, Value):
            return value
        graph = self.graph  # To the nearest integer, and halves away from zero.
        return graph("truncate", graph("+", value, graph("where", graph("<", value, 0.0), -0.5, 0.5)))

    def declared(self, name: Name) -> Declared:
        found = self.module.variables.get(name.name) or self.module.parameters.get(name.name)
        if found is None:
            known = [own.split(".")[0] for own in (*self.module.variables, *self.module.parameters)]
            raise name.place.error(f"'{name.name}' is not declared. {suggest(name.name, known)}")
        return found

    def indices(self, declared: Declared) -> range:
        if declared.span is None:
            raise declared.place.error(f"{declared.name.split('.')[0]} is not an array.")
        first, last = map(self.number, declared.span)
        if isinstance(first, Node) or isinstance(last, Node) or not abs(last - first) < MAX_ARRAY:
            raise declared.place.error(f"an array needs a fixed length of at most {MAX_ARRAY}.")
        step = 1 if last >= first else -1
        return range(int(first), int(last) + step, step)

    def stored(self, key: Hashable) -> Any:
        value = self.state.get(key, 0.0)
        while isinstance(value, Node) and value.operation == "where" and value.arguments[0] in self.decided:
            value = value.arguments[1 if self.decided[value.arguments[0]] else 2]
        return value

    def number(self, expression: Expression) -> Value:
        value = self.value(expression)
        if not isinstance(value, Value):
            place = self.module.place if isinstance(expression, Literal) else expression.place
            raise place.error("a text or an array stands where a number is needed.")
        return value

    def condition(self, expression: Expression) -> Value:
        truth = self.graph.truth(self.number(expression))
        return float(self.decided[truth]) if truth in self.decided else truth

    def value(self, expression: Expression) -> Any:
        if isinstance(expression, Name):
            return self._named(expression)
        if isinstance(expression, Operation):
            return self._operation(expression)
        if isinstance(expression, Literal):
            return expression.value
        return self._call(expression) if isinstance(expression, Call) else self.access(expression)

    def _named(self, name: Name) -> Any:
        declared, is_variable = self.declared(name), name.name in self.module.variables
        if declared.span is None and name.index is None:
            return self.stored(name.name) if is_variable else self.parameter(name.name)
        indices = self.indices(declared)
        values = [self.stored((name.name, i)) for i in indices] if is_variable else self.parameter(name.name)
        if not isinstance(values, list) or len(values) != len(indices):
            raise declared.place.error(f"{name.name} needs {len(indices)} values.")
        if name.index is None:
            return values
        index = self.number(name.index)
        if isinstance(index, float) and index in indices:
            return values[indices.index(int(index))]
        chosen: Value = math.nan
        for i, value in zip(indices, values, strict=True):
            chosen = self.graph("where", self.graph("==", index, float(i)), value, chosen)
        return chosen

    def _is_integer(self, expression: Expression) -> bool:
        match expression:
            case Literal(integer=integer):
                return integer
            case Name():
                return self.declared(expression).type == "integer"
            case Operation(operator="?", operands=operands):
                return all(map(self._is_integer, operands[1:]))
            case Operation(operator=operator, operands=operands):
                return operator not in _ARITHMETIC or all(map(self._is_integer, reversed(operands)))
            case Call(name="abs" | "min" | "max", arguments=arguments):
                return all(map(self._is_integer, arguments))
            case Call(name=name) if name in self.module.functions:
                return self.module.variables[self.module.functions[name].result].type == "integer"
        return isinstance(expression, Call) and expression.name in (
            "$param_given",
            "$port_connected",
            "$rtoi",
        )

    def equal(self, a: Any, b: Any) -> Value:
        return self.graph("==", a, b) if isinstance(a, Value) and isinstance(b, Value) else float(a == b)

    def _operation(self, operation: Operation) -> Any:
        graph, operator, operands = (
            self.graph,
            _SYNONYMS.get(operation.operator, operation.operator),
            operation.operands,
        )
        if operator == "{":
            return [self.number(operand) for operand in operands]
        if operator == "?":
            condition = self.condition(operands[0])
            if isinstance(condition, float):
                return self.value(operands[1 if condition else 2])
            return graph("where", condition, self.number(operands[1]), self.number(operands[2]))
        if len(operands) == 1:
            return self._unary(operator, operands[0])
        if operator in ("&&", "||"):
            first = self.condition(operands[0])
            if first == float(operator == "||"):
                return first
            return graph(
                "number", graph("and" if operator == "&&" else "or", first, self.condition(operands[1]))
            )
        if operator in ("==", "!="):
            same = self.equal(*map(self.value, operands))
            return graph("number", same if operator == "==" else graph("not", same))
        result = graph(operator, self.number(operands[0]), self.number(operands[1]))
        if operator in COMPARISONS:
            return graph("number", result)
        if operator in ("/", "pow") and self._is_integer(operation):
            return graph("truncate", result)
        return result

    def _unary(self, operator: str, operand: Expression) -> Value:
        if operator == "!":
            return self.graph("number", self.graph("not", self.condition(operand)))
        value = self.number(operand)
        return value if operator == "+" else self.graph("-", 0.0 if operator == "-" else -1.0, value)

    def arguments(self, call: Call, least: int, most: int | None = None) -> list[Value]:
        """The first `least` arguments, as numbers."""
        if not least <= len(call.arguments) <= (most or least):
            raise call.place.error(f"{call.name} cannot take {len(call.arguments)} arguments.")
        return [self.number(argument) for argument in call.arguments[:least]]

    def _call(self, call: Call) -> Any:
        name = call.name.removeprefix("$")
        name = _SYNONYMS.get(name, name)
        if call.name in self.module.functions:
            return self.special(call)
        if name in OF_ONE or name in OF_TWO:
            return self.graph(name, *self.arguments(call, 1 if name in OF_ONE else 2))
        if name in _OF_A_NUMBER:
            return _OF_A_NUMBER[name](self.graph, *self.arguments(call, 1))
        if call.name in _SAME_AT_REST:
            return self.arguments(call, 1, most=9)[0]
        if call.name in _ZERO_AT_REST:
            return 0.0
        if call.name in (TEMPERATURE, MULTIPLIER):
            return self.given.get(call.name, 1.0)
        if call.name == "$vt":
            temperature = self.arguments(call, 1)[0] if call.arguments else self.given[TEMPERATURE]
            return self.graph("*", _BOLTZMANN_OVER_CHARGE, temperature)
        return self._about_the_simulation(call)

    def _about_the_simulation(self, call: Call) -> Any:
        match call.name, call.arguments:
            case "$param_given", [Name(name=name)]:
                return float(self.module.aliases.get(name, name) in self.given)
            case "$port_connected", [Name()]:
                return 1.0
            case "$simparam", [Literal(value=str(name)), *default]:
                if name in _SIMULATOR and (name == "gmin" or not default):
                    return _SIMULATOR[name]
                if not default:
                    raise call.place.error(f'$simparam("{name}") needs a default here.')
                return self.number(default[0])
            case "analysis", [*names]:
                under_way = ("static", self.given.get(ANALYSIS, "dc"))
                return float(any(self.value(name) in under_way for name in names))
        return self.special(call)


def _limited_exponential(graph: Graph, x: Value) -> Value:
    beyond = graph("max", 0.0, graph("-", x, _EXPONENT_LIMIT))
    return graph("*", graph("exp", graph("min", x, _EXPONENT_LIMIT)), graph("+", 1.0, beyond))


def _common_logarithm(graph: Graph, x: Value) -> Value:
    return graph("/", graph("ln", x), math.log(10))


_OF_A_NUMBER: dict[str, Callable[[Graph, Value], Value]] = {
    "log": _common_logarithm,
    "log10": _common_logarithm,
    "limexp": _limited_exponential,
    "rtoi": lambda graph, x: graph("truncate", x),
    "itor": lambda graph, x: x,
}

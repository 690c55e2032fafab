"""Exact derivatives of a graph, as more graph: forward along one direction, or backward to all symbols at once.

Each point has few outputs and the model many parameters, so one backward sweep gives a whole row of the Jacobian.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence

from studio.modeling.verilog_a.graph import Graph, Node, Value, in_order


def _inverse_root(g: Graph, square: Value) -> Value:
    return g("/", 1.0, g("sqrt", square))


def _squares(g: Graph, a: Value, b: Value) -> Value:
    return g("+", g("*", a, a), g("*", b, b))


# For y = operation(a, b): its derivative by each argument. What is not listed is piecewise constant.
_PARTIALS: dict[str, tuple[Callable[..., Value], ...]] = {
    "+": (lambda g, y, a, b: 1.0, lambda g, y, a, b: 1.0),
    "-": (lambda g, y, a, b: 1.0, lambda g, y, a, b: -1.0),
    "*": (lambda g, y, a, b: b, lambda g, y, a, b: a),
    "scale": (lambda g, y, a, b: b, lambda g, y, a, b: a),
    "/": (lambda g, y, a, b: g("/", 1.0, b), lambda g, y, a, b: g("*", y, g("/", -1.0, b))),
    "%": (lambda g, y, a, b: 1.0, lambda g, y, a, b: g("negative", g("truncate", g("/", a, b)))),
    "pow": (
        lambda g, y, a, b: g("scale", b, g("pow", a, g("-", b, 1.0))),
        lambda g, y, a, b: g("scale", y, g("ln", a)),
    ),
    "hypot": (lambda g, y, a, b: g("/", a, y), lambda g, y, a, b: g("/", b, y)),
    "atan2": (
        lambda g, y, a, b: g("/", b, _squares(g, a, b)),
        lambda g, y, a, b: g("/", g("negative", a), _squares(g, a, b)),
    ),
    "negative": (lambda g, y, a: -1.0,),
    "abs": (lambda g, y, a: g("where", g("<", a, 0.0), -1.0, 1.0),),
    "sqrt": (lambda g, y, a: g("/", 0.5, y),),
    "exp": (lambda g, y, a: y,),
    "expm1": (lambda g, y, a: g("exp", a),),
    "ln": (lambda g, y, a: g("/", 1.0, a),),
    "ln1p": (lambda g, y, a: g("/", 1.0, g("+", 1.0, a)),),
    "sin": (lambda g, y, a: g("cos", a),),
    "cos": (lambda g, y, a: g("negative", g("sin", a)),),
    "tan": (lambda g, y, a: _squares(g, 1.0, y),),
    "sinh": (lambda g, y, a: g("cosh", a),),
    "cosh": (lambda g, y, a: g("sinh", a),),
    "tanh": (lambda g, y, a: g("pow", g("/", 1.0, g("cosh", a)), 2.0),),
    "asin": (lambda g, y, a: g("/", 1.0, g("cos", y)),),
    "acos": (lambda g, y, a: g("/", -1.0, g("sin", y)),),
    "atan": (lambda g, y, a: g("/", 1.0, _squares(g, 1.0, a)),),
    "asinh": (lambda g, y, a: _inverse_root(g, _squares(g, 1.0, a)),),
    "acosh": (lambda g, y, a: g("/", 1.0, g("sinh", y)),),
    "atanh": (lambda g, y, a: g("/", 1.0, g("-", 1.0, g("*", a, a))),),
}


def _as_choice(graph: Graph, node: Node) -> tuple[Value, ...] | None:
    """Condition, yes and no, for an operation that picks one of two values."""
    if node.operation == "where":
        return node.arguments
    if node.operation in ("max", "min"):
        a, b = node.arguments
        return (graph(">=", a, b), a, b) if node.operation == "max" else (graph(">=", a, b), b, a)
    return None


def _linear_system(node: Node) -> tuple[list[Sequence[Value]], Sequence[Value]]:
    size = math.isqrt(len(node.arguments))
    return [node.arguments[i * size : (i + 1) * size] for i in range(size)], node.arguments[-size:]


def forward(graph: Graph, values: Sequence[Value], seeds: Mapping[Node, Value]) -> list[Value]:
    """How fast `values` change while each symbol in `seeds` changes at its rate."""
    rates: dict[Value, Value] = {symbol: rate for symbol, rate in seeds.items() if rate != 0.0}
    for node in in_order(values):
        if not any(argument in rates for argument in node.arguments):
            continue
        if node.operation == "solve":  # A x = b gives A x' = b' - A' x.
            matrix, right = _linear_system(node)
            solution = [graph("pick", node, float(k)) for k in range(len(right))]
            changes = []
            for row, entry in zip(matrix, right, strict=True):
                terms = (graph("scale", rates.get(a, 0.0), x) for a, x in zip(row, solution, strict=True))
                changes.append(graph("-", rates.get(entry, 0.0), graph.total(terms)))
            rates.update(zip(solution, graph.solve(matrix, changes), strict=True))
        elif (rate := _rate(graph, node, rates)) != 0.0:
            rates[node] = rate
    return [rates.get(value, 0.0) for value in values]


def _rate(graph: Graph, node: Node, rates: Mapping[Value, Value]) -> Value:
    if choice := _as_choice(graph, node):
        condition, yes, no = choice
        return graph("where", condition, rates.get(yes, 0.0), rates.get(no, 0.0))
    if node.operation == "-":
        return graph("-", *(rates.get(argument, 0.0) for argument in node.arguments))
    return graph.total(
        graph("scale", rates[argument], partial(graph, node, *node.arguments))
        for argument, partial in zip(node.arguments, _PARTIALS.get(node.operation, ()), strict=False)
        if argument in rates
    )


def backward(graph: Graph, weighted: Iterable[tuple[Value, Value]], symbols: Sequence[Node]) -> list[Value]:
    """The derivatives by `symbols` of the sum of value times weight, with the weights held."""
    weighted = list(weighted)
    nodes = in_order(value for value, _ in weighted)
    moving: set[Value] = set(symbols)
    for node in nodes:
        if any(argument in moving for argument in node.arguments):
            moving.add(node)
    adjoints: dict[Value, Value] = {}

    def add(target: Value, weight: Value, factor: Value = 1.0) -> None:
        if target in moving:
            operation, factor = ("-", 1.0) if factor == -1.0 else ("+", factor)
            adjoints[target] = graph(operation, adjoints.get(target, 0.0), graph("scale", weight, factor))

    for value, weight in weighted:
        add(value, weight)
    for node in reversed(nodes):
        adjoint = adjoints.get(node, 0.0)
        if node.operation == "solve" and node in moving:
            matrix, right = _linear_system(node)
            solution = [graph("pick", node, float(k)) for k in range(len(right))]
            pulls = graph.solve(list(zip(*matrix, strict=True)), [adjoints.get(x, 0.0) for x in solution])
            for row, entry, pull in zip(matrix, right, pulls, strict=True):
                add(entry, pull)
                for a, x in zip(row, solution, strict=True):
                    add(a, pull, graph("negative", x))
        elif adjoint == 0.0:
            continue
        elif choice := _as_choice(graph, node):
            condition, yes, no = choice
            add(yes, graph("where", condition, adjoint, 0.0))
            add(no, graph("where", condition, 0.0, adjoint))
        else:
            for argument, partial in zip(node.arguments, _PARTIALS.get(node.operation, ()), strict=False):
                if argument in moving:
                    add(argument, adjoint, partial(graph, node, *node.arguments))
    return [adjoints.get(symbol, 0.0) for symbol in symbols]


def expanded(graph: Graph, values: Sequence[Value]) -> list[Value]:
    """`values` with each ddx worked out. Sources have hundreds, for reports that are seldom asked for."""
    new: dict[Value, Value] = {}
    for node in in_order(values):
        if node.operation == "ddx":
            value, symbol = node.arguments
            assert isinstance(symbol, Node)
            (new[node],) = forward(graph, [new.get(value, value)], {symbol: 1.0})
        elif new and any(argument in new for argument in node.arguments):
            new[node] = graph.rebuilt(node, [new.get(argument, argument) for argument in node.arguments])
    return [new.get(value, value) for value in values]

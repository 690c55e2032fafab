"""A graph of arithmetic. Constants are folded as it is built, and equal parts are built once.

A value is a float or a Node. A condition is a float too, or a node whose operation gives booleans.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.jobs import checkpoint
from studio.modeling.newton import solve_stacked

MAX_NODES = 3_000_000  # About a gigabyte. PSP with its derivatives has under 100,000.
_BETWEEN_CHECKPOINTS = 4096  # nodes


class Node:
    __slots__ = ("arguments", "index", "name", "operation")

    def __init__(
        self, operation: str, arguments: "tuple[Value, ...]", index: int, name: Hashable = None
    ) -> None:
        self.operation, self.arguments, self.index, self.name = operation, arguments, index, name


Value = Node | float


def _where(condition: Any, yes: Any, no: Any) -> Any:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no


def _scale(weight: Any, factor: Any) -> Any:
    """A product that is zero wherever one side is, even if the other is the NaN of a branch not taken."""
    product = weight * factor
    if not isinstance(product, np.ndarray):
        return product if weight and factor else np.float64(0.0)
    if math.isnan(product.dot(product)):
        np.copyto(product, 0.0, where=(weight == 0) | (factor == 0))
    return product


def regular(matrix: Any) -> Any:
    """A node that nothing conducts to has a row of zeros. It stays where it is."""
    empty = ~matrix.any(-1)
    return matrix + empty[..., None] * np.eye(matrix.shape[-1]) if empty.any() else matrix


def _solve(*entries: Any) -> Any:
    """`entries` are a matrix, row by row, and then the right side."""
    size = math.isqrt(len(entries))
    stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
    matrix = stacked[..., :-size].reshape(*stacked.shape[:-1], size, size)
    return solve_stacked(regular(matrix), stacked[..., -size:], np)


def _on_integers(function: Any) -> Callable[[Any, Any], Any]:
    return lambda a, b: function(np.asarray(a).astype(np.int32), np.asarray(b).astype(np.int32)) * 1.0


COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
BITWISE = {
    "&": np.bitwise_and,
    "|": np.bitwise_or,
    "^": np.bitwise_xor,
    "<<": np.left_shift,
    ">>": np.right_shift,
}
OF_ONE = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "abs", "floor", "ceil")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "ln": np.log,
    "ln1p": np.log1p,
}
OF_TWO = {"pow": np.power, "min": np.minimum, "max": np.maximum, "hypot": np.hypot, "atan2": np.arctan2}
OPERATIONS: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": np.fmod,
    "negative": operator.neg,
    "truncate": np.trunc,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "number": lambda condition: condition * 1.0,
    "where": _where,
    "scale": _scale,
    "solve": _solve,
    "pick": lambda solution, k: solution[..., int(k)][()],
    "ddx": lambda value, symbol: 0.0,  # Stands for a derivative until `derivatives.expanded` works it out.
    **COMPARISONS,
    **{name: _on_integers(function) for name, function in BITWISE.items()},
    **OF_ONE,
    **OF_TWO,
}


class Graph:
    def __init__(self) -> None:
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def symbol(self, name: Hashable) -> Node:
        """A value that is given when the graph is run."""
        return self._nodes.setdefault(("symbol", name), Node("symbol", (), len(self._nodes), name))

    def __call__(self, operation: str, *arguments: Value) -> Value:
        for argument in arguments:
            if type(argument) is Node:
                break
        else:
            with np.errstate(all="ignore"):
                return float(OPERATIONS[operation](*np.array(arguments, dtype=float)))
        if operation in _SIMPLIFY and (simpler := _SIMPLIFY[operation](self, *arguments)) is not None:
            return simpler
        return self._node(operation, arguments)

    def _node(self, operation: str, arguments: tuple[Value, ...]) -> Node:
        key = (operation, arguments)
        node = self._nodes.get(key)
        if node is None:
            count = len(self._nodes)
            node = self._nodes[key] = Node(operation, arguments, count)
            if count % _BETWEEN_CHECKPOINTS == 0:
                checkpoint()
            if count > MAX_NODES:
                raise StudioError(f"This model, with its loops written out, exceeds {MAX_NODES} operations.")
        return node

    def truth(self, number: Value) -> Value:
        if isinstance(number, Node) and number.operation == "number":
            return number.arguments[0]
        return self("!=", number, 0.0)

    def total(self, terms: Iterable[Value]) -> Value:
        result: Value = 0.0
        for term in terms:
            result = self("+", result, term)
        return result

    def solve(self, matrix: Sequence[Sequence[Value]], right: Sequence[Value]) -> list[Value]:
        """The solution of linear equations."""
        if all(value == 0.0 for value in right):
            return list(right)
        solution = self._node("solve", (*(entry for row in matrix for entry in row), *right))
        return [self("pick", solution, float(k)) for k in range(len(right))]

    def rebuilt(self, node: Node, arguments: Sequence[Value]) -> Value:
        if node.operation == "solve":  # Its value is a vector, which no float can stand for.
            return self._node("solve", tuple(arguments))
        return self(node.operation, *arguments)

    def substituted(self, values: Sequence[Value], replacements: Mapping[Node, Value]) -> list[Value]:
        """`values` with some symbols replaced, and folded again."""
        new: dict[Value, Value] = dict(replacements.items())
        for node in in_order(values):
            if any(argument in new for argument in node.arguments):
                new[node] = self.rebuilt(node, [new.get(argument, argument) for argument in node.arguments])
        return [new.get(value, value) for value in values]


def in_order(values: Iterable[Value]) -> list[Node]:
    """The nodes that `values` need, each after its arguments."""
    checkpoint()
    seen = {value for value in values if isinstance(value, Node)}
    waiting = list(seen)
    while waiting:
        for argument in waiting.pop().arguments:
            if type(argument) is Node and argument not in seen:
                seen.add(argument)
                waiting.append(argument)
    return sorted(seen, key=operator.attrgetter("index"))


def symbols_in(values: Iterable[Value]) -> set[Node]:
    return {node for node in in_order(values) if node.operation == "symbol"}


def _sum(graph: Graph, a: Value, b: Value) -> Value | None:
    if a == 0.0:
        return b
    return a if b == 0.0 else None


def _difference(graph: Graph, a: Value, b: Value) -> Value | None:
    if a is b:
        return 0.0
    if a == 0.0:
        return graph("negative", b)
    return a if b == 0.0 else None


def _product(graph: Graph, a: Value, b: Value) -> Value | None:
    for factor, other in ((a, b), (b, a)):
        if factor == 0.0:
            return 0.0
        if factor == 1.0:
            return other
        if factor == -1.0:
            return graph("negative", other)
    return None


def _scaled(graph: Graph, weight: Value, factor: Value) -> Value | None:
    if any(isinstance(side, float) and math.isfinite(side) for side in (weight, factor)):
        return graph("*", weight, factor)
    return None


def _power(graph: Graph, base: Value, exponent: Value) -> Value | None:
    if exponent == 0.0:
        return 1.0
    if exponent == 2.0:
        return graph("*", base, base)
    return base if exponent == 1.0 else None


def _choice(graph: Graph, condition: Value, yes: Value, no: Value) -> Value | None:
    if isinstance(condition, float):
        return yes if condition else no
    return yes if yes == no else None


def _logical(decisive: float) -> Callable[[Graph, Value, Value], Value | None]:
    def simplify(graph: Graph, a: Value, b: Value) -> Value | None:
        for known, other in ((a, b), (b, a)):
            if isinstance(known, float):
                return decisive if known == decisive else other
        return None

    return simplify


_SIMPLIFY: dict[str, Callable[..., Value | None]] = {
    "+": _sum,
    "-": _difference,
    "*": _product,
    "/": lambda graph, a, b: a if a == 0.0 or b == 1.0 else None,
    "negative": lambda graph, a: a.arguments[0] if a.operation == "negative" else None,
    "scale": _scaled,
    "pow": _power,
    "where": _choice,
    "and": _logical(0.0),
    "or": _logical(1.0),
}

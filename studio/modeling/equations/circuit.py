"""A series-parallel circuit as equations: Kirchhoff's laws, dynamic resistances and white noise."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from studio.errors import StudioError, suggest
from studio.modeling.equations.declaration import NAME, Declaration, Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.functions import CONSTANTS, Max, Min
from studio.modeling.equations.parser import parse_expression, syntax_tree

NOISE_OUTPUT = "S_I"


@dataclass(frozen=True)
class _Kind:
    """An element's laws, in its own V, I and dynamic resistance r, and its keys' defaults and units."""

    keys: dict[str, tuple[float | None, str]]
    laws: dict[str, str]


_KINDS = {
    "resistor": _Kind({"R": (None, "ohm")}, {"voltage": "R*I", "resistance": "R", "noise": "4*k_B*T/r"}),
    "diode": _Kind(
        {"Is": (None, "A"), "n": (1, "1"), "Gamma2": (1, "1")},
        {
            "current": "Is*(exp(q*V/(n*k_B*T)) - 1)",
            "resistance": "n*k_B*T/(q*Is)*exp(Min(-q*V/(n*k_B*T), 400))",
            "noise": "2*q*(I + 2*Is)*Gamma2",
        },
    ),
    "sclc": _Kind(
        {"K": (None, "V"), "m": (2, "1")},
        {
            "voltage": "Piecewise((K*I**(1/m), I >= 0), (-K*(-I)**(1/m), True))",
            "resistance": "K/m*Max(Abs(I), 1e-100)**(1/m - 1)",
            "noise": "4*m*k_B*T/r",
        },
    ),
}


def circuit_names(declaration: Declaration) -> dict[str, str]:
    """The intermediates that a circuit defines, with their units."""
    if not declaration.circuit:
        return {}
    units = {"V": "V", "I": "A", "r": "ohm"} | (
        {"S": "A^2/Hz"} if NOISE_OUTPUT in declaration.outputs else {}
    )
    names = {f"{kind}_{name}": unit for name in declaration.circuit.elements for kind, unit in units.items()}
    return names | {"r_total": "ohm"}


def _bounded(resistance: Any) -> Any:
    """Shorts and open circuits are limits of the noise formulas; this keeps them from 0/0."""
    return Min(Max(resistance, sp.Float(1e-100)), sp.Float(1e100))


class CircuitWriter:
    """After `write`: the `equations`, and `demands`, the unit that each element's setting must have."""

    def __init__(self, declaration: Declaration, names: Mapping[str, Any], origin: Origin) -> None:
        assert declaration.circuit
        self.declaration, self.circuit, self.names, self.origin = (
            declaration,
            declaration.circuit,
            names,
            origin,
        )
        self.noisy = NOISE_OUTPUT in declaration.outputs
        self.equations: list[Equation] = []
        self.demands: list[tuple[Equation, str]] = []
        self.placed: set[str] = set()
        self.groups = 0

    def write(self) -> None:
        if "V" not in self.declaration.inputs or "I" not in self.declaration.outputs:
            raise self.origin.error("a circuit needs the input V and the output I.", "circuit")
        try:
            tree = syntax_tree(self.circuit.topology)
        except StudioError as error:
            raise self.origin.error(f"in the topology, {error}", "topology") from None
        resistance, noise = self._branch(tree, sp.Symbol("V"), sp.Symbol("I"))
        self._add(sp.Symbol("r_total"), resistance)
        if self.noisy:
            self._add(sp.Symbol(NOISE_OUTPUT), noise)
        for name in self.circuit.elements.keys() - self.placed:
            raise self.origin.error(f"the element '{name}' is not in the topology.", "elements", name)

    def _add(self, left: Any, right: Any, label: str = "the circuit") -> None:
        self.equations.append(Equation(left, right, label, ("topology",), checked=False))

    def _branch(self, node: ast.expr, voltage: Any, current: Any) -> tuple[Any, Any]:
        """Write a branch's equations; return its dynamic resistance and current noise density."""
        match node:
            case ast.Name(id=name):
                return self._element(name, voltage, current)
            case ast.Call(
                func=ast.Name(id="series" | "parallel" as joint), args=[_, _, *_] as parts, keywords=[]
            ):
                series = joint == "series"
                shares = [self._share(part, "V" if series else "I") for part in parts]
                self._add(voltage if series else current, sp.Add(*shares))
                branches = [
                    self._branch(part, *((share, current) if series else (voltage, share)))
                    for part, share in zip(parts, shares, strict=True)
                ]
                if not series:
                    return 1 / sp.Add(*(1 / r for r, _ in branches)), sp.Add(
                        *(noise for _, noise in branches)
                    )
                total = sp.Add(*(_bounded(r) for r, _ in branches))
                noise = sp.Add(*(density * (_bounded(r) / total) ** 2 for r, density in branches))
                return sp.Add(*(r for r, _ in branches)), noise
        message = "a topology is element names within series(a, b, ...) and parallel(a, b, ...)."
        raise self.origin.error(message, "topology")

    def _share(self, node: ast.expr, kind: str) -> Any:
        if isinstance(node, ast.Name):
            return sp.Symbol(f"{kind}_{node.id}")
        self.groups += 1
        return sp.Symbol(f"_{kind}{self.groups}")

    def _element(self, name: str, voltage: Any, current: Any) -> tuple[Any, Any]:
        if name not in self.circuit.elements:
            raise self.origin.error(
                f"'{name}' is not an element. {suggest(name, self.circuit.elements)}", "topology"
            )
        if name in self.placed or name == "total" or not NAME.fullmatch(name):
            raise self.origin.error(f"the element '{name}' needs a name of its own, used once.", "topology")
        self.placed.add(name)
        own = {kind: sp.Symbol(f"{kind}_{name}") for kind in "VIrS"}
        for kind, value in (("V", voltage), ("I", current)):
            if own[kind] != value:
                self._add(own[kind], value)
        try:
            self._laws(name, own, {"V": voltage, "I": current, "r": _bounded(own["r"])})
        except StudioError as error:
            raise self.origin.error(f"in the element '{name}', {error}", "elements", name) from None
        return own["r"], own["S"]

    def _laws(self, name: str, own: dict[str, Any], local: dict[str, Any]) -> None:
        entry = dict(self.circuit.elements[name])
        label, path = f"the element '{name}'", ("elements", name)
        kind = entry.pop("type", None)
        if kind is None:
            texts, scope = _own_laws(entry, self.noisy), {**self.names, **local}
        elif kind in _KINDS:
            if "T" not in self.names and (kind == "diode" or self.noisy):
                raise StudioError(
                    'the temperature is needed. Declare the input T = { unit = "K", default = 300 }.'
                )
            texts = _KINDS[str(kind)].laws
            scope = {key: sp.Symbol(key) for key in (*CONSTANTS, "T")} | local
            for key, (value, unit) in _settings(_KINDS[str(kind)], entry, self.names).items():
                scope[key] = value
                self.demands.append((Equation(sp.Symbol(key), value, label, path), unit))
        else:
            raise StudioError(f"'{kind}' is not a type. {suggest(kind, _KINDS)}")
        laws = {key: parse_expression(text, scope) for key, text in texts.items()}
        given, free = ("I", "V") if "current" in laws else ("V", "I")
        law = laws["current" if given == "I" else "voltage"]
        if "resistance" not in laws:
            if law.has(local[given], own["r"]) or not law.has(local[free]):
                raise StudioError(f"the law must give {given} from {free}.")
            slope = law.diff(local[free])
            laws["resistance"] = 1 / slope if given == "I" else slope
        sides = [(local[given], law), (own["r"], laws["resistance"])]
        if self.noisy:
            sides.append((own["S"], laws["noise"]))
        self.equations += [Equation(left, right, label, path, checked=kind is None) for left, right in sides]


def _own_laws(entry: dict[str, str | float], noisy: bool) -> dict[str, str]:
    for key in entry.keys() - {"current", "voltage", "noise"}:
        raise StudioError(
            f"'{key}' is not a known key. {suggest(key, ['type', 'current', 'voltage', 'noise'])}"
        )
    if ("current" in entry) == ("voltage" in entry):
        raise StudioError(f"give a type ({', '.join(_KINDS)}), or one law: current or voltage.")
    if noisy and "noise" not in entry:
        raise StudioError(f'{NOISE_OUTPUT} needs its noise density, such as noise = "4*k_B*T/r".')
    return {key: str(value) for key, value in entry.items()}


def _settings(
    kind: _Kind, entry: dict[str, str | float], names: Mapping[str, Any]
) -> dict[str, tuple[Any, str]]:
    for key in entry.keys() - kind.keys.keys():
        raise StudioError(f"'{key}' is not a known key. {suggest(key, kind.keys)}")
    for key, (default, _) in kind.keys.items():
        if default is None and key not in entry:
            raise StudioError(f"'{key}' is required.")
    return {
        key: (parse_expression(str(entry.get(key, default)), names), unit)
        for key, (default, unit) in kind.keys.items()
    }

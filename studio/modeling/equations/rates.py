"""diff(w, t) of a state is not a derivative to be taken: it is an unknown, the state's rate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import sympy as sp

from studio.modeling.equations.declaration import Declaration, Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.steps import Differentiate, Evolve, Step


def rate_name(state: str) -> str:
    return f"_rate_{state}"


def name_rates(
    equations: list[Equation], declaration: Declaration, origin: Origin
) -> tuple[list[Equation], str]:
    """The equations with a name for each rate, and the input along which the states move."""
    rates: dict[Any, Any] = {}
    for equation in equations:
        for derivative in sorted(
            equation.left.atoms(sp.Derivative) | equation.right.atoms(sp.Derivative), key=str
        ):
            of, by = str(derivative.expr), derivative.variables
            if of not in declaration.states or by[0].name not in declaration.inputs:
                continue
            if len(by) > 1:
                message = f"a state takes one derivative only. Make diff({of}, {by[0]}) a state of its own."
                raise equation.error(message, origin)
            if any(other.variables != by for other in rates):
                raise equation.error("all states must move along one input.", origin)
            rates[derivative] = sp.Symbol(rate_name(of))
    for state in declaration.states:
        if sp.Symbol(rate_name(state)) not in rates.values():
            message = (
                f"the state '{state}' needs an equation such as diff({state}, t) = ..., where t is an input."
            )
            raise origin.error(message, "states", state)
    named = [
        replace(item, left=item.left.xreplace(rates), right=item.right.xreplace(rates)) for item in equations
    ]
    return named, next(iter(rates)).variables[0].name


def evolution(
    steps: Mapping[str, Step],
    depends: Mapping[str, frozenset[str]],
    initial: Mapping[str, str],
    time: str,
    declaration: Declaration,
    origin: Origin,
) -> Evolve:
    """The step for all states. In `depends`, they still count as given."""
    states = set(initial)
    for state, name in initial.items():
        if depends[name] & states:
            raise origin.error(f"the initial value of '{state}' cannot depend on a state.", "states", state)
    for step in steps.values():
        if isinstance(step, Differentiate) and step.by not in declaration.parameters:
            follows = depends.get(step.of, frozenset())
            if follows & states or (step.by == time and follows & declaration.inputs.keys() - {time}):
                message = (
                    f"only a state has a derivative along the curve, and what follows a state has none by {step.by}. "
                    f"Write diff(..., {step.by}) out in terms of the states' own, or make it a state."
                )
                raise origin.error(message, "equations")
    rates = tuple(map(rate_name, initial))
    used = frozenset([time]).union(*(depends[name] for name in (*rates, *initial.values()))) - states
    return Evolve(tuple(initial), tuple(sorted(used)), time, rates, tuple(initial.values()))

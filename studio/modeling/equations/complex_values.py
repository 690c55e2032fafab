"""Which quantities are complex. Outside the equations each is known by its two real parts."""

from collections.abc import Set
from typing import Any

import sympy as sp

from studio.modeling.equations.declaration import Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.functions import (
    IMAGINARY_UNIT,
    Abs,
    Max,
    Min,
    Modulus,
    arg,
    atan2,
    floor,
    im,
    re,
    sign,
)
from studio.modeling.equations.special import Special
from studio.modeling.equations.tables import Lookup

PARTS = (re, im, arg, Abs, Modulus)


def is_complex(node: Any, names: Set[Any]) -> bool:
    """`names` holds the symbols that are complex."""
    if node.is_Symbol:
        return node in names or node == IMAGINARY_UNIT
    return not isinstance(node, PARTS) and any(is_complex(part, names) for part in node.args)


def with_moduli(expression: Any, names: Set[Any]) -> Any:
    """Abs has another derivative where its argument is complex."""
    return expression.replace(
        lambda node: isinstance(node, Abs) and is_complex(node.args[0], names),
        lambda node: Modulus(*node.args),
    )


def require_real_use(expression: Any, names: Set[Any], equation: Equation, origin: Origin) -> None:
    for node in expression.atoms(
        sp.Rel, Max, Min, sign, floor, atan2, Special, Lookup, sp.LambertW, sp.erf, sp.erfc
    ):
        if not getattr(node, "takes_complex", False) and any(is_complex(part, names) for part in node.args):
            what = "a comparison" if isinstance(node, sp.Rel) else type(node).__name__
            raise equation.error(f"{what} cannot take a complex value. Use re, im, Abs or arg of it.", origin)

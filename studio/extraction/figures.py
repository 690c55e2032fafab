"""The figures that engineers quote: their units, and how closely two estimates of one should agree."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from studio.findings import with_error
from studio.units import parse_unit


@dataclass(frozen=True)
class Quoted:
    """How a figure is quoted.

    unit: in SI. customary: the unit in which it is printed, if that differs.
    agree: the share by which sound methods may differ before the figure is doubted; None if their
        definitions differ, so that the spread is only an error.
    follows: the figure whose method gives this one too, as the two have a meaning only together.
    fitted: a model's parameter of this name is the same quantity.
    essential: a doubt about it makes the analysis doubtful. Another figure is left out instead.
    missed: a note explains its absence.
    rules_out: a figure that a device with this one cannot have, so that no model with it is fitted.
    allows: a parameter that is fitted only where this figure is found.
    definitions_agree: the distance, in `unit`, from which the other methods' values are named too.
    """

    unit: str
    customary: str = ""
    agree: float | None = None
    follows: str = ""
    fitted: bool = False
    essential: bool = False
    missed: bool = True
    rules_out: str = ""
    allows: str = ""
    definitions_agree: float = math.inf


# The code of a caution about a value whose premise is unlikely. Its method gives it, and an analysis does not.
UNFOUNDED = "unfounded"
_MOBILITY = Quoted("m^2/(V*s)", "cm^2/(V*s)", follows="Vt")
FIGURES = {
    "n": Quoted("", agree=0.15, fitted=True, essential=True),
    "Is": Quoted("A", follows="n", fitted=True, essential=True),
    "Rs": Quoted("ohm", agree=0.6, fitted=True),
    "Rsh": Quoted("ohm", fitted=True),
    "phi_b": Quoted("eV", follows="n"),
    "rectification": Quoted("", essential=True),
    "BV": Quoted("V"),
    "I_leak": Quoted("A", missed=False),
    "Voc": Quoted("V", essential=True),
    "Isc": Quoted("A", essential=True),
    "Jsc": Quoted("A/m^2", "mA/cm^2", essential=True),
    "FF": Quoted("", "%", essential=True),
    "Pmax": Quoted("W"),
    "PCE": Quoted("", "%"),
    "Vt": Quoted("V", essential=True, definitions_agree=0.25),
    "SS": Quoted("V/dec", "mV/dec"),
    "on_off": Quoted(""),
    "gm_max": Quoted("S"),
    "mu_lin": _MOBILITY,
    "mu_sat": _MOBILITY,
    "DIBL": Quoted("V/V", "mV/V"),
    "gamma": Quoted("V^0.5"),
    "hysteresis": Quoted(""),  # A transistor's is in V.
    "Ron": Quoted("ohm"),
    "gds": Quoted("S"),
    "Vkink": Quoted("V", allows="chi"),
    "beta_max": Quoted("", essential=True),
    "n_c": Quoted("", essential=True),
    "n_b": Quoted(""),
    "VA": Quoted("V"),
    "C_max": Quoted("F", essential=True),
    "C_min": Quoted("F"),
    "tox": Quoted("m"),
    "Vfb": Quoted("V"),
    "N": Quoted("1/m^3", "1/cm^3"),
    "Cj0": Quoted("F", rules_out="Vfb"),
    "Vj": Quoted("V"),
    "M": Quoted(""),
    "R": Quoted("ohm", essential=True),
    "Rsheet": Quoted("ohm", essential=True),
    "Rc": Quoted("ohm", essential=True),
    "L_T": Quoted("m"),
}
# The values of the built-in methods that each condition enters, so that a doubt about it spares the others.
ENTERS = {
    "T": {"n", "n_c", "n_b", "n_cells", "eta", "phi_b", "A_star", "area_A_star", "Nt"},
    "area": {"phi_b", "A_star", "Jsc", "PCE", "tox", "N", "Vfb"},
    "W": {"mu0", "mu_lin", "mu_sat", "Rsheet", "rho_c", "Rsd_W", "I_crit", "Nt"},
    "L": {"mu0", "mu_lin", "mu_sat", "Rsheet", "Rc", "L_T", "delta_L", "I_crit", "Nt"},
    "Cox": {"mu0", "mu_lin", "mu_sat", "Nt"},
    "irradiance": {"PCE"},
}
# By the unit in SI, for what is per area where a file gives only a current density.
_PER_AREA = {"ohm*m^2": "ohm*cm^2", "W/m^2": "mW/cm^2"}
_FACTORS = {"%": 0.01, "mV/dec": 1e-3, "mV/V": 1e-3}


def ruled_out(found: Collection[str]) -> frozenset[str]:
    """The parameters that no model of a device with these figures may have."""
    return frozenset(one.rules_out if name in found else one.allows for name, one in FIGURES.items())


def customary_unit(name: str, unit: str) -> tuple[str, float]:
    """The unit in which engineers quote a value that is in `unit`, and what to divide the value by."""
    quoted = FIGURES.get(name)
    wanted = quoted.customary if quoted and quoted.unit == unit else _PER_AREA.get(unit, "")
    return (wanted, _FACTORS.get(wanted) or parse_unit(wanted).factor) if wanted else (unit, 1.0)


def customary(name: str, value: float, error: float, unit: str) -> str:
    """A value with its error, in the unit in which engineers quote it."""
    wanted, factor = customary_unit(name, unit)
    if wanted == unit:
        return with_error(value, error, unit)
    value, error = value / factor, error / factor
    if not math.isfinite(error) or error == 0:
        return f"{value:.4g} {wanted}"
    return f"{value:.4g} ± {float(f'{error:.2g}'):g} {wanted}"

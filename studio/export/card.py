"""A fit as a SPICE model card: a compact model's own card with the new values, or a plain diode or bipolar one."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

from studio import __version__
from studio.errors import Remedy, StudioError, fix, suggest
from studio.export.device import SAME_CONDITION, check_curve, on_curve, provenance
from studio.export.names import Names, comment
from studio.fitting.settings import tied_to
from studio.modeling.cards.card import ZERO_CELSIUS
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.units import parse_value

if TYPE_CHECKING:
    from studio.fitting.result import Result
    from studio.modeling.verilog_a.model import CompactModel

Values = Mapping[str, float]  # In the units that the model declares.

_BOLTZMANN = 8.617333262e-5  # eV/K
_LEAST_CURRENT = 1e-28  # A. ngspice raises a smaller saturation current to this, its option EPSMIN.
_AS_IN_SPICE = (
    "NF",
    "BF",
    "ISE",
    "NE",
    "IKF",
    "VAF",
    "NR",
    "BR",
    "ISC",
    "NC",
    "IKR",
    "VAR",
    "RB",
    "RE",
    "RC",
)


def _junction(own: Values, number: str = "") -> dict[str, float]:
    return {"IS": own[f"Is{number}"], "N": own[f"n{number}"]}


def _activated(own: Values, current: float, energy: float, power: float, kelvin: float) -> dict[str, float]:
    """SPICE divides both exponents of Is(T) by N."""
    laws = {"EG": own["n"] * energy, "XTI": own["n"] * power, "TNOM": kelvin - ZERO_CELSIUS}
    return {"IS": current, "N": own["n"], "RS": own["Rs"], **laws}


def _schottky(own: Values) -> dict[str, float]:
    current = own["area"] * own["A_star"] * own["T"] ** 2 * math.exp(-own["phi_b"] / (_BOLTZMANN * own["T"]))
    return _activated(own, current, own["phi_b"], 2, own["T"])


def _breakdown(own: Values) -> dict[str, float]:
    if own["M"] != 0:
        raise StudioError(
            f"SPICE's diode has no leakage that grows with the reverse voltage, as M = {own['M']:.3g} asks. "
            "A card needs M fixed at 0.",
            remedy=Remedy("Or keep M in a subcircuit", "to", value="spice"),
        )
    return _junction(own) | {"BV": own["BV"], "IBV": own["IBV"], "NBV": own["n_bv"]}


def _bipolar(own: Values) -> dict[str, float]:
    gains = {"BF": own["beta_F"], "BR": own["beta_R"]}
    return {"IS": own["Is"], "NF": own["n"], "NR": own["n"], **gains, "VAF": own["VA"]}


def _gummel_poon(own: Values) -> list[dict[str, float]]:
    return [{"IS": own["Is"], **{name: own[name] for name in _AS_IN_SPICE}}]


# The .model of each junction or transistor, for the built-in models whose equations are SPICE's own.
_PLAIN: dict[str, Callable[[Values], list[dict[str, float]]]] = {
    "diode": lambda own: [_junction(own) | {"RS": own["Rs"]}],
    "schottky": lambda own: [_schottky(own)],
    "diode_temperature": lambda own: [_activated(own, own["Is0"], own["Ea"], own["xti"], own["T0"])],
    "diode_shunt": lambda own: [_junction(own)],
    "diode_double": lambda own: [_junction(own, "1"), _junction(own, "2")],
    "diode_breakdown": lambda own: [_breakdown(own)],
    "bipolar": lambda own: [_bipolar(own)],
    "gummel_poon": _gummel_poon,
    "gummel_poon_forced": _gummel_poon,
}
_FOLLOWS_TEMPERATURE = ("schottky", "diode_temperature")


def _plain_card(model: Model, values: Values, polarity: int) -> list[str]:
    kind = "D" if model.device == "diode" else "NPN" if polarity > 0 else "PNP"
    cards = [{"TNOM": values["T"] - ZERO_CELSIUS} | own for own in _PLAIN[model.name](values)]
    remarks = ["DC only."]
    if model.name not in _FOLLOWS_TEMPERATURE:
        remarks.append("It holds at TNOM. At any other temperature the simulator applies its own laws.")
    if kind == "D" and polarity < 0:
        remarks.append("The diode was measured reversed: its anode is the measurement's low terminal.")
    if (least := min(card["IS"] for card in cards)) < _LEAST_CURRENT:
        remarks.append(f"IS is below what ngspice takes by default. Add .option epsmin={least / 10:.1e}")
    lines, name = comment(" ".join(remarks), "*"), Names().claim(model.name)
    names = [f"{name}_{number}" for number in range(1, len(cards) + 1)] if "Rsh" in values else [name]
    models = []
    for own, card in zip(names, cards, strict=True):
        models += [
            f".model {own} {kind}",
            *(f"+ {key}={v:.12g}" for key, v in card.items() if math.isfinite(v)),
        ]
    if "Rsh" not in values:
        return lines + models
    # SPICE's diode has no shunt, so plain resistors stand around it.
    inner = "junction" if values["Rs"] > 0 else "anode"
    lines.append(f".subckt {name} anode cathode")
    if values["Rs"] > 0:
        lines.append(f"Rs anode junction {values['Rs']:.12g}")
    if math.isfinite(values["Rsh"]):
        lines.append(f"Rsh {inner} cathode {values['Rsh']:.12g}")
    lines += [f"D{number} {inner} cathode {own}" for number, own in enumerate(names, 1)]
    return [*lines, *models, f".ends {name}"]


def _what_changed(model: "CompactModel", changed: Values, errors: Values) -> list[str]:
    lines = comment("Changed, with all else as it was:" if changed else "Nothing is changed.", "*")
    for name, value in changed.items():
        error = errors.get(name, 0.0)
        if error == 0:
            margin = "(set, not fitted)"
        else:
            margin = f"+/- {error:.2g}" if math.isfinite(error) else "(not determined)"
        lines += comment(f"  {name}: {model.parameters[name].value:.6g} -> {value:.6g} {margin}", "*")
    return lines


def _values(model: Model, result: "Result | None", curve: int | None, fixed: Values) -> dict[str, float]:
    values = {name: entry.value for name, entry in model.parameters.items()}
    if model.traceable:
        values["T"] = model.inputs["T"].default
    if result is not None:
        check_curve(result, curve)
        if following := [name for name in result.settings.get("ties", ()) if name not in result.values]:
            raise StudioError(f"{following[0]} is tied to what is swept, which a card cannot say.")
        if following := tied_to(result.settings.get("ties", {}), fixed):
            raise StudioError(f"{following[0]} is tied to a value that you change.", remedy=fix(following[0]))
        known = [name for name in model.parameters if name in result.values and name not in fixed]
        values |= {name: on_curve(result, name, curve) for name in known}
        if model.traceable and "T" not in fixed:
            values["T"] = _temperature(result, curve)
    values |= fixed
    if missing := [name for name, value in values.items() if value is None]:
        raise StudioError(f"{model.name} needs a value for {', '.join(missing)}.", remedy=fix(missing[0]))
    return cast(dict[str, float], values)


def _temperature(result: "Result", curve: int | None) -> float:
    problem = result._analysis.problem
    kelvin = problem.inputs[list(problem.model.inputs).index("T")]
    kelvin = kelvin if curve is None else kelvin[problem.curve == problem.curves.index(curve)]
    if kelvin.max() > (1 + SAME_CONDITION) * kelvin.min() and result.model.name not in _FOLLOWS_TEMPERATURE:
        raise StudioError("The fit spans several temperatures, and a card holds at one.", remedy=fix("T"))
    return float(kelvin.mean())


def card_text(
    model: Model, result: "Result | None", curve: int | None, fixed: Mapping[str, Any], polarity: int
) -> str:
    """`fixed` overrides the result's values, and those the model's."""
    is_compact = model.kind == "verilog-a"
    if not is_compact and not (model.name in _PLAIN and load_model(model.name).to_dict() == model.to_dict()):
        raise StudioError(
            f"No SPICE card has the equations of {model.name}, so export it to spice, as a subcircuit. Cards are "
            f"written for Verilog-A models, and for {', '.join(name for name in built_in_names() if name in _PLAIN)}."
        )
    settable = [*model.parameters, *([] if is_compact else ["T"])]
    typed = {}
    for key, value in fixed.items():
        if (name := model.spelling(key)) not in settable:
            raise StudioError(f"The card of {model.name} has no parameter '{key}'. {suggest(key, settable)}")
        typed[name] = parse_value(value, model.quantities[name].symbol, name)
    values = _values(model, result, curve, typed)
    remarks = [f"{model.name}: {model.description}.", f"Written by device-studio {__version__}."]
    errors = {}
    if result is not None:
        remarks += provenance(result, curve, typed)
        errors = {name: result.stderr[name] for name in result.free if name in values and name not in typed}
    lines = [line for remark in remarks for line in comment(remark, "*")]
    if not is_compact:
        return "\n".join([*lines, *_plain_card(model, values, polarity), ""])
    compact = cast("CompactModel", model)
    changed, home = compact.changed(values), compact.card.home
    if home and not compact.card.wrapped:
        lines += comment(
            f"Only the .model was loaded. Put it in place of the one in the subcircuit {home.name}.", "*"
        )
    for name, value in changed.items():
        compact.setup.check(name, value)
    return "\n".join(
        [*lines, *_what_changed(compact, changed, errors), "", compact.setup.card_with(changed).text()]
    )

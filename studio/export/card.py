"""A fit as a SPICE model card: a compact model's own card with the new values, or a plain diode or bipolar one."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from studio import __version__
from studio.errors import StudioError, suggest
from studio.export.device import Device, on_curve
from studio.export.names import plain_name
from studio.modeling.cards.card import ZERO_CELSIUS, comment
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.units import parse_value

if TYPE_CHECKING:
    from studio.fitting.result import Result
    from studio.modeling.verilog_a.model import CompactModel

_GUMMEL_POON = {
    "IS": "Is",
    **{name: name for name in ("NF", "BF", "ISE", "NE", "IKF", "VAF", "NR", "BR", "ISC", "NC", "IKR", "VAR")},
    **{name: name for name in ("RB", "RE", "RC")},
}
_DIODE = {"IS": "Is", "N": "n", "RS": "Rs"}
# SPICE's parameter for each of a built-in model's quantities, where SPICE's equations are the same.
_PLAIN_CARDS = {
    "diode": _DIODE,
    "schottky": _DIODE,
    "diode_temperature": _DIODE,
    "gummel_poon": _GUMMEL_POON,
    "gummel_poon_forced": _GUMMEL_POON,
    "bipolar": {"IS": "Is", "NF": "n", "NR": "n", "BF": "beta_F", "BR": "beta_R", "VAF": "VA"},
}


def compact_card(model: "CompactModel", result: "Result | None", fixed: Mapping[str, Any], curve: int | None) -> str:
    """The card that was loaded, alone in a file, with a list of what changed at its head."""
    values: dict[str, float] = {}
    remarks = [f"Written by device-studio {__version__} for the Verilog-A module {model.module.name}."]
    if result is not None:
        values = {name: on_curve(result, name, curve) for name in model.parameters if name in result.values}
        remarks += [f"Fitted to {result.data.name}. {result.quality()}", f"Verdict: {result.verdict}."]
        remarks += [f"Warning: {warning}" for warning in result.warnings]
        if following := [name for name in result.settings.get("ties", ()) if name not in result.values]:
            raise StudioError(f"{following[0]} is tied to a bias or a size, which a card cannot say.")
    for typed, value in fixed.items():
        name = model.spelling(typed)
        if name not in model.parameters:
            raise StudioError(f"The card of {model.name} has no parameter '{typed}'. {suggest(typed, model.parameters)}")
        values[name] = parse_value(value, model.quantities[name].symbol, name)
        model.setup.check(name, values[name])
    changed = model.changed(values)
    remarks.append("Changed, with all else as it was:" if changed else "Nothing is changed.")
    for name, value in changed.items():
        error = np.max(result.stderr[name]) if result is not None and name not in map(model.spelling, fixed) else 0.0
        margin = f" +- {error:.2g}" if 0 < error < math.inf else " (not determined)" if error else " (set by hand)"
        remarks.append(f"  {name}: {model.parameters[name].value:.6g} -> {value:.6g}{margin}")
    head = "".join(f"{line}\n" for remark in remarks for line in comment(remark))
    return f"{head}\n{model.card_with(changed).text()}"


def _plain_names(model: Model) -> Mapping[str, str]:
    built_in = model.name in built_in_names() and load_model(model.name).to_dict() == model.to_dict()
    if not (built_in and model.name in _PLAIN_CARDS):
        offered = ", ".join(name for name in _PLAIN_CARDS if name in built_in_names())
        raise StudioError(
            f"No SPICE card has the equations of {model.name}. Export it as a subcircuit, to spice. "
            f"Cards are written for Verilog-A models and for {offered}."
        )
    return _PLAIN_CARDS[model.name]


def plain_card(declared: Model, device: Device) -> str:
    """A .model line for SPICE's own diode or bipolar transistor, with TNOM at the temperature of the values."""
    names, model = _plain_names(declared), device.model
    at = device.probe()
    values = {key: float(np.ravel(at.value(name))[0]) for key, name in names.items()}
    values["TNOM"] = float(at.value("T")) - ZERO_CELSIUS
    remarks = [remark for remark in device.remarks if not remark.startswith(("DC only", "Parameters, each"))]
    remarks.append("DC only. It holds at TNOM: at any other temperature the simulator applies its own laws.")
    kind = "D" if model.device == "diode" else "NPN" if device.polarity > 0 else "PNP"
    if kind == "D" and device.polarity < 0:
        remarks.append("The diode was measured reversed: the card's anode is the measurement's low terminal.")
    lines = [line for remark in remarks for line in comment(remark)]
    lines.append(f".model {plain_name(model.name)} {kind}")
    lines += [f"+ {key}={value:.12g}" for key, value in values.items() if math.isfinite(value)]
    return "\n".join(lines) + "\n"

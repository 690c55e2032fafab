"""A fit, or a model with values, as the text of a simulator's file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from studio.errors import Remedy, StudioError, suggest
from studio.export.card import card_text
from studio.export.device import fitted_device, make_device
from studio.export.program import Program
from studio.export.spice import RESERVED, Subcircuit
from studio.export.verilog_a import Module
from studio.modeling.model import Model

if TYPE_CHECKING:
    from studio.extraction.result import Extraction
    from studio.fitting.result import Result

LANGUAGES = ("spice", "verilog-a", "card")


def export_text(
    source: "Result | Extraction | Model",
    to: str,
    *,
    curve: int | None = None,
    fixed: Mapping[str, Any] | None = None,
    ports: Mapping[str, str] | None = None,
    polarity: int = 1,
) -> str:
    """One ngspice `.subckt` (to="spice") or Verilog-A module (to="verilog-a"), named after the model.

    Or a model card (to="card"): a compact model's own with the new values, or a plain diode or bipolar `.model`.

    curve: whose values to use, where a fit's curves differ.
    fixed: values of parameters or of inputs such as T, in place of the fit's or the declaration's.
    ports: the terminal of an input or output, as {"u": "gate"}, where neither its name nor the data tell.
    polarity: -1 for a p-type device. Only for a Model: a fit knows its own.
    """
    if to not in LANGUAGES:
        raise StudioError(f"Cannot export to '{to}'. {suggest(to, LANGUAGES)}")
    if to != "card" and getattr(getattr(source, "model", source), "kind", "") == "verilog-a":
        raise StudioError(
            "A compact model is already Verilog-A. Export its card.",
            remedy=Remedy("Do that", "to", value="card"),
        )
    if isinstance(source, Model):
        if curve is not None:
            raise StudioError("A model has no curves to choose from. Export a saved fit.")
        if to == "card":
            return card_text(source, None, None, fixed or {}, polarity)
        device = make_device(source, {}, fixed or {}, ports or {}, polarity, {}, [])
    elif hasattr(source, "method"):
        raise StudioError(
            f"The method {source.method} gives values but no model, so it cannot go to a simulator. "
            "Export a fit, or a model.",
            remedy=Remedy("Give a model these values", "fixed", "NAME", "VALUE"),
        )
    elif to == "card":
        return card_text(source.model, source, curve, fixed or {}, source.polarity)
    else:
        device = fitted_device(source, curve, fixed or {}, ports or {})
    if to == "spice":
        return Subcircuit(Program(device, RESERVED)).text()
    return Module(Program(device)).text()

"""What a source says about itself: which module is meant, and the units and descriptions of its quantities."""

from functools import cache

from studio.errors import Remedy, StudioError
from studio.modeling.cards.card import Card
from studio.modeling.verilog_a.syntax import Declared, Module
from studio.units import parse_unit


def module_for(modules: list[Module], card: Card) -> Module:
    """The only module, or the one that the card's type names."""
    types = {model.type.lower() for model in card.models}
    named = [module for module in modules if module.name.lower() in types]
    if len(modules) > 1 and not named:
        names = ", ".join(module.name for module in modules)
        raise StudioError(f"The source holds the modules {names}.", remedy=Remedy("Choose one", "entry"))
    return (named or modules)[0]


@cache
def _symbol(text: str) -> str:
    """Sources write units freely. "" stands for one that we cannot read."""
    symbol = text.replace("Ohms", "ohm").replace("Ohm", "ohm").strip()
    try:
        return "" if parse_unit(symbol).offset else symbol
    except StudioError:
        return ""


def described(declared: Declared) -> tuple[str, str, str]:
    """The unit as the source writes it, as we can work with it, and the description."""
    attributes = declared.attributes
    unit = attributes.get("units", attributes.get("unit", ""))[:60]
    description = attributes.get("desc", attributes.get("info", ""))[:300]
    symbol = "" if unit == "C" and "temp" in description.lower() else _symbol(unit)
    if not symbol and unit.strip(" -"):
        description = f"{description} [{unit}]".strip()
    return unit, symbol, description

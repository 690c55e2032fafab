"""What a column's name says: its quantity, terminal and unit."""

import re
import unicodedata
from dataclasses import dataclass, replace

from studio.data.column_units import column_unit
from studio.data.table import Column
from studio.devices.table import cached_with_table, current_terminals, terminal_names, voltage_terminals

CURRENTS = ("current", "current density", "current per width")
ELECTRICAL = ("voltage", *CURRENTS)


def _words(table: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in table.items() for word in words.split()}


_QUANTITY_WORDS = _words(
    {
        "voltage": "v u volt volts voltage voltages spannung tension tensão tensao tensión tensione voltaje "
        "potential napięcie напряжение 电压 電圧 전압",
        "current": "i curr cur current currents amp amps ampere amperes strom stromstärke courant corriente "
        "corrente intensité prąd ток 电流 電流 전류",
        "current density": "j stromdichte",
    }
)
# Besides these abbreviations, every terminal in the table of devices is known by its own name.
_TERMINAL_WORDS = _words(
    {
        "gate": "g gate bg tg fg lg backgate topgate grille",
        "drain": "d drain",
        "source": "s source",
        "bulk": "b bulk body sub subs substrate well",  # B is the base where there is a collector or emitter.
        "anode": "a an anode p",
        "cathode": "k cath cathode kathode n",
        "base": "base basis",
        "collector": "c coll collector kollektor",
        "emitter": "e emitter",
    }
)
_PAIRS = {
    **dict.fromkeys(("gs", "bgs", "tgs"), ("gate", "source")),
    "sg": ("source", "gate"),
    "gd": ("gate", "drain"),
    "gb": ("gate", "bulk"),
    "ds": ("drain", "source"),
    "sd": ("source", "drain"),
    "bs": ("bulk", "source"),
    "sb": ("source", "bulk"),
    "be": ("base", "emitter"),
    "eb": ("emitter", "base"),
    "ce": ("collector", "emitter"),
    "ec": ("emitter", "collector"),
    "cb": ("collector", "base"),
    "bc": ("base", "collector"),
    "ak": ("anode", "cathode"),
}
_PROGRAMMED = {"set", "setpoint", "programmed", "prog", "force", "forced", "target", "sourced", "src"}
_FILLER = {
    *(
        "meas",
        "measured",
        "measure",
        "measurement",
        "read",
        "reading",
        "sense",
        "applied",
        "app",
        "bias",
        "dc",
    ),
    *("smu", "smua", "smub", "ch", "channel", "back", "top", "to", "diode", "device", "dut", "f", "forward"),
    *("fwd", "sweep", "value", "data", "cell", "avg", "mean", "keithley", "dark", "light", "out", "output"),
}
_DERIVED = {"abs", "absolute", "sqrt", "log", "ln", "lg10", "norm", "normalized", "per", "range", "limit"}
_DERIVED |= {"compliance", "err", "error", "std", "stdev", "sigma", "fit", "noise", "step", "unit", "gain"}
_OTHER_NAMES = {
    "frequency": r"f|freq|frequency|frequenz|fréquence|frequence|frecuencia",
    "time": r"(?:.* )?(?:time|zeit|temps|tiempo)(?: \d+)?|timestamp|seconds",
    "temperature": r"(?:(?:sample|chuck|stage|device) )?(?:temp|temp[eé]ratur[ea]?)(?: \d+)?",
    "length": r"[wl]|[wl] ?g|(?:(?:gate|channel) )?(?:width|length)",
    "area": r"(?:(?:device|diode|cell|active) )?area",
    "resistance": r"r|res \d|(?:.* )?resistance",
    "capacitance": r"c ?(?:[ps]|[gdsb]{1,4}|bc|be|j|ox|m|meas)?(?: ab)?|cap|(?:.* )?capacit(?:ance|y)(?: .*)?",
    "conductance": r"gp(?: ab)?|(?:.* )?conductance",
    "irradiance": r"(?:.* )?irradiance",
    "power": r"(?:.* )?power",
    "spectrum": r"s ?(?:i|v|id|vg|ids)|(?:.* )?(?:psd|asd)(?: .*)?",
}
_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_LOOSE_UNIT = re.compile(
    r"(?:[mµunp][VA]|(?i:(?<=current)[mun]a|(?<=voltage)mv|(?<![a-z])(?:m[va]|ua)))(?![a-zA-Z])"
)
_TOKEN = re.compile(r"[A-Z]+(?![a-zß-ÿ])|[A-Z]?[^\W\d_A-Z]+|\d+")


@cached_with_table
def _terminal_words() -> dict[str, str]:
    return _TERMINAL_WORDS | {name.lower(): name for name in terminal_names()}


@dataclass(frozen=True)
class Meaning:
    """What a name says. `against` is the second terminal of a difference such as Vgs."""

    stem: str
    unit: str = ""
    quantity: str = "other"
    role: str | None = None
    against: str | None = None
    rank: int = 0  # Among columns of one terminal the lowest is used: 0 measured, 1 programmed, 2 the rest.
    aside: str = ""  # Brackets that hold no known unit.


@cached_with_table
def meaning(name: str) -> Meaning:
    """Read a name such as "Id (mA)", "V_gate", "DrainI" or "Strom / µA"."""
    name = unicodedata.normalize("NFKC", name[:200]).replace("μ", "µ").strip()
    for match in reversed(list(_BRACKETS.finditer(name))):
        bare = _bare(f"{name[: match.start()].rstrip()} {name[match.end() :].lstrip()}".strip(" _/,"))
        if bare.stem.lower() in ("v", "i") and match[1].lower() in _terminal_words():
            unit = column_unit(match[1], bare.quantity)
            if not unit or unit.quantity != bare.quantity:  # SPICE's V(gate) and I(d)
                return replace(_bare(f"{bare.stem}_{match[1]}"), stem=name)
        if column_unit(match[1], bare.quantity):
            return _with_unit(bare, match[1])
    for match in re.finditer(r"\s+in\s+|\s*[/,]\s*|[_\s-]+", name):
        bare, text = _bare(name[: match.start()]), name[match.end() :]
        unit = column_unit(re.sub("_per_|_(?=cm|Hz|um)", "/", text), bare.quantity)
        if unit and _is_unit_of(bare, unit.quantity, text):
            return _with_unit(bare, re.sub("_per_|_(?=cm|Hz|um)", "/", text))
    for match in _LOOSE_UNIT.finditer(name):  # "ImA", "Current mA measured"
        bare = _bare(f"{name[: match.start()]} {name[match.end() :]}".strip(" _"))
        if (unit := column_unit(match[0], bare.quantity)) and unit.quantity == bare.quantity:
            return _with_unit(bare, match[0])
    return _bare(name)


def _is_unit_of(bare: Meaning, quantity: str, text: str) -> bool:
    """Without brackets, the end of a name is a unit only if the rest agrees: V_S is not in siemens."""
    if bare.quantity in CURRENTS:
        return quantity in CURRENTS
    if bare.quantity == "other":
        return bool(bare.stem) and (quantity == "spectrum" or text in ("mV", "mA", "uA", "µA", "nA", "pA"))
    return quantity == bare.quantity


def _with_unit(bare: Meaning, text: str) -> Meaning:
    unit = column_unit(text, bare.quantity)
    assert unit is not None
    found = replace(bare, unit=text.strip(), quantity=unit.quantity)
    if unit.quantity not in ELECTRICAL:
        return replace(found, role=None, against=None)
    if bare.quantity == "other":  # "Gate (V)"
        tokens = _tokens(bare.stem)
        terminal = _electrical(["v" if unit.quantity == "voltage" else "i", *tokens], bare.stem)
        if terminal:
            return replace(found, role=terminal.role, against=terminal.against, rank=terminal.rank)
        return replace(found, rank=3 if _DERIVED.intersection(tokens) else 2)
    if (bare.quantity == "voltage") != (unit.quantity == "voltage"):  # A current amplifier's output
        return replace(found, role=None, against=None, rank=2)
    return found


def _tokens(stem: str) -> list[str]:
    return [token.lower() for token in _TOKEN.findall(stem)]


def _bare(stem: str) -> Meaning:
    aside = " ".join(_BRACKETS.findall(stem))
    plain = _BRACKETS.sub(" ", stem).strip()
    tokens = _tokens(plain)
    if plain in ("T", "t"):
        return Meaning(stem, quantity="temperature" if plain == "T" else "time", aside=aside)
    if plain not in ("V", "I", "Ib"):  # These three belong to more than one terminal.
        if plain in voltage_terminals():
            role, against = voltage_terminals()[plain]
            return Meaning(stem, quantity="voltage", role=role, against=against, aside=aside)
        if plain in current_terminals():
            return Meaning(stem, quantity="current", role=current_terminals()[plain], aside=aside)
    for quantity, pattern in _OTHER_NAMES.items():
        if re.fullmatch(pattern, " ".join(tokens)):
            return Meaning(stem, quantity=quantity, aside=aside)
    if re.search(r"[/*^\\]|\d[eE]-?\d", plain):
        return Meaning(stem)
    whole = re.sub(r"[\W_]", "", plain).lower()
    found = _electrical(tokens, stem) or _electrical(_unglued(whole), stem)
    if found:
        return replace(found, aside=aside, rank=2 if "|" in plain else found.rank)
    spelled = {_QUANTITY_WORDS[token] for token in tokens if len(token) > 3 and token in _QUANTITY_WORDS}
    if len(spelled) == 1 and not _DERIVED.intersection(tokens):  # "Leakage current"
        return Meaning(stem, quantity=spelled.pop(), rank=2, aside=aside)
    return Meaning(stem, aside=aside)


def _unglued(word: str) -> list[str]:
    """The parts of a name written as one word: "vgs", "draini", "absid"."""
    match = re.fullmatch(
        r"(abs)?(?:(voltage|current|[viuj])([a-z]+?)|([a-z]{4,}?|[ak])(voltage|current|[vi]))(\d*)", word
    )
    return [part for part in match.groups() if part] if match else []


def _electrical(tokens: list[str], stem: str) -> Meaning | None:
    """A voltage or current, if every word of the name is accounted for."""
    if len(tokens) > 1 and not any(token in _QUANTITY_WORDS for token in tokens):  # "Vg set"
        tokens = [part for token in tokens for part in (token not in _FILLER and _unglued(token)) or [token]]
    quantities = {_QUANTITY_WORDS[token] for token in tokens if token in _QUANTITY_WORDS}
    if len(quantities) != 1:
        return None
    quantity, rank = quantities.pop(), 0
    terminals: list[str] = []
    for token in tokens:
        if token in _terminal_words():
            terminals.append(_terminal_words()[token])
        elif token in _PAIRS:
            terminals.extend(_PAIRS[token])
        elif token in _PROGRAMMED:
            rank = max(rank, 1)
        elif token in ("abs", "absolute"):
            rank = 2
        elif token == "density" and quantity == "current":
            quantity = "current density"
        elif not (token in _QUANTITY_WORDS or token in _FILLER or token.isdigit()):
            return None
    if len(terminals) > 2:
        return None
    role, against = (*terminals, None, None)[:2]
    return Meaning(
        stem, quantity=quantity, role=role, against=None if against == role else against, rank=rank
    )


def si_name(column: Column) -> str:
    """The column's name, with the unit that its stored values have if the name gives another."""
    named = meaning(column.name)
    written = column_unit(named.unit, column.quantity)
    if written and column.unit and (written.rescales or written.symbol != column.unit):
        return f"{named.stem} ({column.unit})"
    return column.name


def unique(names: list[str]) -> list[str]:
    """The names, with repeats numbered as pandas does: Unit, Unit.1."""
    taken: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for name in names:
        candidate = name
        while candidate in taken:
            repeats[name] = repeats.get(name, 0) + 1
            candidate = f"{name}.{repeats[name]}"
        taken[candidate] = None
    return list(taken)


def find_column(name: str, names: list[str]) -> str | None:
    """`name` among `names`: exactly, else less its unit, else in another case; None unless it is unique."""
    if name in names:
        return name
    for fold in (str, str.lower):
        found = [known for known in names if fold(name) in (fold(known), fold(meaning(known).stem))]
        # T is a temperature and t a time, in whatever case the rest is written.
        found = [known for known in found if {name, meaning(known).stem} != {"T", "t"}]
        if found:
            return found[0] if len(found) == 1 else None
    return None

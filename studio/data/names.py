"""What a column's name says: its quantity, terminal and unit."""

import re
import unicodedata
from dataclasses import dataclass, replace

from studio.data.column_units import column_unit
from studio.data.table import Column
from studio.data.vocabulary import (
    DERIVED,
    FILLER,
    OTHER_NAMES,
    PAIRS,
    PROGRAMMED,
    QUANTITY_WORDS,
    TERMINAL_WORDS,
    TRANSLATIONS,
)
from studio.devices.table import cached_with_table, current_terminals, terminal_names, voltage_terminals

CURRENTS = ("current", "current density", "current per width")
ELECTRICAL = ("voltage", *CURRENTS)


_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_LOOSE_UNIT = re.compile(
    r"(?:[mµunp][VA]|(?i:(?:(?<=temp)|(?<=temperature))[ckf])|(?i:(?<=current)[mun]a|(?<=voltage)mv|(?<![a-z])(?:m[va]|ua)))(?![a-zA-Z])"
)
_FACTOR = re.compile(r"[ _]?[x×*] ?(?:1[eE][-+]?(\d\d?)|10\^[-+]?(\d\d?)|1(000+))")
_FUNCTION = re.compile(
    r"(?i:(log10|log|lg|ln|sqrt|abs)[ _]?)(?:\((.+?)\)|([IJ|].*?))( ?[(\[][^()]*[)\]])?|(-) ?([VUIJ].*)"
)
_UNCERTAINTY = re.compile(
    r"[dδΔ∆σ]_?[VUIJ]\w{0,3}|[udsσ]\([VUIJ]\w{0,3}\)|.*(?:±|\+/-).*|(?i:current|voltage)[ _]S[DE]"
)
_PER_DECADE = re.compile(r"/\s*dec")
_TOKEN = re.compile(r"[A-Z]+(?![a-zß-ÿ])|[A-Z]?[^\W\d_A-Z]+|\d+")


@cached_with_table
def _terminal_words() -> dict[str, str]:
    return TERMINAL_WORDS | {name.lower(): name for name in terminal_names()}


@dataclass(frozen=True)
class Meaning:
    """What a name says. `against` is the second terminal of a difference such as Vgs."""

    stem: str
    unit: str = ""
    quantity: str = "other"
    role: str | None = None
    against: str | None = None
    # Among columns of one terminal the lowest is used: 0 measured, 1 programmed, 2 the rest.
    # 3 is never used: an error, a limit, or a function of a reading.
    rank: int = 0
    aside: str = ""  # Brackets that hold no known unit.
    scaled: bool = False  # The name holds a factor, as in "I x1e6", which `unit` includes.


@cached_with_table
def meaning(name: str) -> Meaning:
    """Read a name such as "Id (mA)", "V_gate", "DrainI" or "Strom / µA"."""
    name = unicodedata.normalize("NFKC", name[:200]).replace("μ", "µ").strip()
    if found := _with_factor(name) or _of_function(name):
        return found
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
        slashed = match[0].strip() == "/" and bare.quantity == "other" and len(bare.stem) > 1  # "control/V"
        if unit and (_is_unit_of(bare, unit.quantity, text) or (slashed and bare.rank < 3 and text in "VA")):
            return _with_unit(bare, re.sub("_per_|_(?=cm|Hz|um)", "/", text))
    for match in _LOOSE_UNIT.finditer(name):  # "ImA", "Current mA measured"
        bare = _bare(f"{name[: match.start()]} {name[match.end() :]}".strip(" _"))
        if (unit := column_unit(match[0], bare.quantity)) and unit.quantity == bare.quantity:
            return _with_unit(bare, match[0])
    return _bare(name)


def _with_factor(name: str) -> Meaning | None:
    """Both "I x1e6" and "I x1e-6" mean microamperes, since nobody writes in megaamperes."""
    match = _FACTOR.search(name)
    if not match or name[: match.start()].count("(") > name[: match.start()].count(")"):
        return None
    named = meaning(name[: match.start()] + name[match.end() :])
    base = {"voltage": "V", "current": "A", "current density": "", "capacitance": "F"}.get(named.quantity)
    if base is None or not (named.unit or base):
        return None
    return replace(
        named, unit=f"1e-{match[1] or match[2] or len(match[3])} {named.unit or base}", scaled=True
    )


def _function_of(name: str) -> tuple[str, str] | None:
    match = _FUNCTION.fullmatch(name)
    if not match:
        return None
    function = (match[1] or match[5]).lower()
    inner = (match[2] or match[3] or match[6]).replace("|", "")
    if nested := _function_of(inner):
        inner = nested[1] if nested[0] == "abs" else ""
    if match[4] and not meaning(inner).unit:
        inner += re.sub(r"\^?\(?(?:0?\.5|1/2)\)?(?=[)\]])", "", match[4])  # A root's unit is the root of one.
    return (function, inner) if meaning(inner).quantity in ELECTRICAL else None


def _of_function(name: str) -> Meaning | None:
    found = _function_of(name)
    if found is None:
        return None
    function, named = found[0], meaning(found[1])
    if function == "abs":
        return replace(named, stem=f"abs({named.stem})", rank=2)
    if function == "-":
        return replace(named, stem=f"-{named.stem}", role=None, against=None, rank=3)
    return Meaning(name, rank=3)


@cached_with_table
def unwrapped(name: str) -> tuple[str, str] | None:
    """The function and the reading in "log10(I)", "sqrt(Id)" or "-Id (A)", if the function can be undone."""
    found = _function_of(name[:200].strip())
    return found if found and found[0] != "abs" else None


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
    if _PER_DECADE.search(text):  # A swing, which is worked out from the readings
        return replace(found, role=None, against=None, rank=3)
    if bare.rank == 3:
        return found
    if bare.quantity == "other":  # "Gate (V)"
        tokens = _tokens(bare.stem)
        terminal = _electrical(["v" if unit.quantity == "voltage" else "i", *tokens], bare.stem)
        if terminal:
            return replace(found, role=terminal.role, against=terminal.against, rank=terminal.rank)
        return replace(found, rank=3 if DERIVED.intersection(tokens) else 2)
    if (bare.quantity == "voltage") != (unit.quantity == "voltage"):  # A current amplifier's output
        return replace(found, role=None, against=None, rank=2)
    return found


def _tokens(stem: str) -> list[str]:
    if not stem.isascii():
        for word, spellings in TRANSLATIONS.items():
            stem = re.sub(spellings, f" {word} ", stem)
    return [token.lower() for token in _TOKEN.findall(stem)]


def _bare(stem: str) -> Meaning:
    aside = " ".join(_BRACKETS.findall(stem))
    plain = _BRACKETS.sub(" ", stem).strip()
    tokens = _tokens(plain)
    if _UNCERTAINTY.fullmatch(stem):
        return Meaning(stem, rank=3, aside=aside)
    if tokens == ["bias"]:
        return Meaning(stem, quantity="voltage", rank=1, aside=aside)
    if plain in ("T", "t"):
        return Meaning(stem, quantity="temperature" if plain == "T" else "time", aside=aside)
    if plain not in ("V", "I", "Ib"):  # These three belong to more than one terminal.
        if plain in voltage_terminals():
            role, against = voltage_terminals()[plain]
            return Meaning(stem, quantity="voltage", role=role, against=against, aside=aside)
        if plain in current_terminals():
            return Meaning(stem, quantity="current", role=current_terminals()[plain], aside=aside)
    for quantity, pattern in OTHER_NAMES.items():
        if re.fullmatch(pattern, " ".join(tokens)):
            return Meaning(stem, quantity=quantity, aside=aside)
    if re.search(r"[/*^\\]|\d[eE]-?\d", plain):
        return Meaning(stem)
    whole = re.sub(r"[\W_]", "", plain).lower()
    found = _electrical(tokens, stem) or _electrical(_unglued(whole), stem)
    if found:
        return replace(found, aside=aside, rank=2 if "|" in plain else found.rank)
    spelled = {QUANTITY_WORDS[token] for token in tokens if len(token) > 3 and token in QUANTITY_WORDS}
    if len(spelled) == 1 and not DERIVED.intersection(tokens):  # "Leakage current"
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
    if len(tokens) > 1 and not any(token in QUANTITY_WORDS for token in tokens):  # "Vg set"
        tokens = [part for token in tokens for part in (token not in FILLER and _unglued(token)) or [token]]
    quantities = {QUANTITY_WORDS[token] for token in tokens if token in QUANTITY_WORDS}
    if len(quantities) != 1:
        return None
    quantity, rank = quantities.pop(), 0
    terminals: list[str] = []
    for token in tokens:
        if token in _terminal_words():
            terminals.append(_terminal_words()[token])
        elif token in PAIRS:
            terminals.extend(PAIRS[token])
        elif token in PROGRAMMED:
            rank = max(rank, 1)
        elif token in ("abs", "absolute"):
            rank = 2
        elif token == "density" and quantity == "current":
            quantity = "current density"
        elif not (token in QUANTITY_WORDS or token in FILLER or token.isdigit()):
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

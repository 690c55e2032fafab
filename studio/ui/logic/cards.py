"""A compact model from uploaded files, and its hundreds of parameters in groups. The server's disk is never read."""

import hashlib
import posixpath
import re
from collections.abc import Iterable, Mapping

import pandas as pd

from studio.errors import StudioError
from studio.files import to_json
from studio.modeling.cards.card import entry_names
from studio.modeling.cards.library import Library, section_names
from studio.modeling.library import is_verilog_a
from studio.modeling.sources import MAX_BYTES, MAX_FILES, Sources, decoded
from studio.modeling.verilog_a.loading import compact_model
from studio.modeling.verilog_a.model import CompactModel
from studio.workspace.store import Workspace

Files = Mapping[str, str]
_OF_A_CARD = re.compile(r"^[ \t]*\.(model|lib|subckt)\b", re.IGNORECASE | re.MULTILINE)
_INCLUDE = re.compile(r"""^[ \t]*[.`](?:include|inc|lib)\s+["']?([^"'\s]+)""", re.IGNORECASE | re.MULTILINE)
_MODULE = re.compile(r"^[ \t]*module\s+(\w+)", re.MULTILINE)
_MODEL_TYPE = re.compile(r"\.model\s+\S+\s+(\w+)")
_TYPICAL = re.compile(r"(^|_)(tt|typ|nom)", re.IGNORECASE)
# Verilog-A has no groups, so they are told from the descriptions. The first that matches counts.
_GROUPS = {
    "Switches and limits": r"\bflag|\bswitch|selector|\blevel\b|\bm(in|ax)imum",
    "Noise": r"noise|flicker",
    "Temperature": r"temperature|thermal|\btemp\b|activation",
    "Layout and stress": r"stress|\bsti\b|well prox|\bwpe\b|\blod\b|\bedge",
    "Leakage and breakdown": r"tunnel|gidl|gisl|leak|impact|avalanche|breakdown|gate current",
    "Junctions": r"junction|grading|saturation current|ideality|emission",
    "Capacitance": r"capacit|overlap|fring|\bcharge|transit",
    "Resistance": r"resist",
    "Mobility and saturation": r"mobility|velocity|scattering|saturation|\bbeta|\bgain",
    "Short channel": r"dibl|\bclm\b|length modulation|short.channel|early|drain.induced",
    "Threshold and swing": r"threshold|flat.?band|\bvfb|doping|\bbody|swing|slope|interface|oxide",
    "Geometry": r"length|width|area|geometr|finger",
}
OTHER = "Other"


class _Uploaded(Sources):
    """A browser gives files without their folders, so an include is found by its last part."""

    def __init__(self, main: str, files: Files) -> None:
        super().__init__(main, {main: files[main]})
        self._offered = {posixpath.basename(name): text for name, text in files.items()} | dict(files)

    def _has(self, key: str) -> bool:
        text = self._offered.get(key, self._offered.get(posixpath.basename(key)))
        if text is not None:
            self.texts[key] = text
        return text is not None


def stored_files(workspace: Workspace) -> dict[str, str]:
    return dict(workspace.setting("app.card.files", {}))


def files_version(workspace: Workspace) -> str:
    """Changes whenever the stored files do."""
    return str(workspace.setting("app.card.version", ""))


def store_files(workspace: Workspace, files: Files) -> None:
    if len(files) > MAX_FILES or sum(map(len, files.values())) > MAX_BYTES:
        raise StudioError(f"A source and its cards may be {MAX_FILES} files and {MAX_BYTES // 10**6} MB.")
    workspace.set_setting("app.card.files", dict(files))
    workspace.set_setting("app.card.version", hashlib.sha256(to_json(dict(files)).encode()).hexdigest())


def add_files(workspace: Workspace, files: Iterable[tuple[str, bytes]]) -> None:
    """Compiled models and other files that are not text are passed over."""
    texts = {name: text for name, content in files if "\0" not in (text := decoded(content))}
    store_files(workspace, stored_files(workspace) | texts)


def files_of(model: CompactModel) -> dict[str, str]:
    """Those that make it again."""
    return {**model.sources.texts, f"{model.card.name}.lib": model.card.text()}


def _includes(files: Files) -> dict[str, set[str]]:
    """The other files that each one names in an include."""
    by_last_part = {posixpath.basename(name): name for name in files}
    found = {}
    for name, text in files.items():
        parts = {posixpath.basename(path.replace("\\", "/")) for path in _INCLUDE.findall(text)}
        found[name] = {by_last_part[part] for part in parts & by_last_part.keys()} - {name}
    return found


def _whole_text(name: str, files: Files, includes: Mapping[str, set[str]]) -> str:
    reached = [name]
    for own in reached:
        reached += includes[own] - set(reached)
    return "\n".join(files[own] for own in reached)


def source_names(files: Files) -> list[str]:
    """One that another includes is seldom the one to load, and comes last."""
    included = set[str]().union(*_includes(files).values())
    names = [name for name in files if is_verilog_a(name) and _MODULE.search(files[name])]
    return sorted(names, key=lambda name: (name in included, len(name), name))


def card_names(files: Files, source: str | None) -> list[str]:
    """Likewise, but first come those with a .model of the source's module."""
    includes = _includes(files)
    included = set[str]().union(*includes.values())
    modules = {name.lower() for name in _MODULE.findall(files[source])} if source else set()

    def place(name: str) -> tuple[bool, bool, str]:
        types = _MODEL_TYPE.findall(_whole_text(name, files, includes).lower())
        return modules.isdisjoint(types), name in included, name

    return sorted((name for name, text in files.items() if _OF_A_CARD.search(text)), key=place)


def sections(files: Files, card: str) -> list[str]:
    """The typical corner first."""
    return sorted(section_names(_Uploaded(card, files)), key=lambda name: not _TYPICAL.search(name))


def entries(files: Files, card: str, section: str | None) -> list[str]:
    return entry_names(Library(_Uploaded(card, files), section))


def load(files: Files, source: str, card: str | None, section: str | None, entry: str | None) -> CompactModel:
    return compact_model(_Uploaded(source, files), _Uploaded(card, files) if card else None, section, entry)


def _groups(model: CompactModel) -> dict[str, str]:
    """A parameter such as "Length dependence of VFB" goes with the one that it scales."""

    def by_words(description: str) -> str:
        return next(
            (group for group, words in _GROUPS.items() if re.search(words, description.lower())), OTHER
        )

    groups = {name: by_words(entry.description) for name, entry in model.parameters.items()}
    for name, entry in model.parameters.items():
        scaled = [
            word for word in re.findall(r"\w{2,}", entry.description) if word in groups and word != name
        ]
        if scaled and groups[name] in ("Geometry", OTHER) and groups[scaled[-1]] != OTHER:
            groups[name] = groups[scaled[-1]]
    return groups


def parameter_table(model: CompactModel) -> pd.DataFrame:
    """The parameters that can be fitted; first those that are `Set` by the card, and not left at a default."""
    given = {key.lower() for card in model.card.models for key in card.values}
    groups = _groups(model)
    rows = [
        (name, f"{entry.value:.6g}", entry.unit, groups[name], entry.description, name.lower() in given)
        for name, entry in model.parameters.items()
        if model.module.parameters[name].type != "integer"
    ]
    table = pd.DataFrame(rows, columns=["Name", "Value", "Unit", "Group", "Meaning", "Set"])
    return table.sort_values("Set", ascending=False, kind="stable")


def matching(table: pd.DataFrame, search: str) -> pd.DataFrame:
    """The rows whose name, group or meaning has every word of `search`."""
    words = (table["Name"] + " " + table["Group"] + " " + table["Meaning"]).str.casefold()
    return table.loc[[all(word in own for word in search.casefold().split()) for own in words]]

"""Read a SPICE library, following its includes and one of its sections, into models, subcircuits and parameters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from studio.errors import Remedy, StudioError, suggest
from studio.jobs import checkpoint
from studio.modeling.cards.expressions import Formula, Scope
from studio.modeling.sources import Place, Sources

MAX_NESTING = 32  # of includes and sections
MAX_CHARACTERS = 200_000_000  # read in all, counting each time that a file is included

_COMMENT = re.compile(r"(?:^|\s)(?:\$|//).*|;.*")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"|\{[^{}]*\}")
_ASSIGNED = re.compile(r"(?<![\w.])([A-Za-z_][\w.]*+)\s*+(?:\(([\w\s,]*+)\)\s*+)?=(?!=)")
_CONDITIONALS = (".if", ".elseif", ".elif", ".else", ".endif")


class Line(NamedTuple):
    """With its continuations joined. `keyword` is its first word in lower case."""

    keyword: str
    rest: str
    place: Place

    def split(self) -> tuple[list[str], dict[str, Formula]]:
        """The words before the first assignment, and the assignments by their names in lower case."""
        masked = _QUOTED.sub(lambda quoted: "#" * len(quoted[0]), self.rest)
        heads = list(_ASSIGNED.finditer(masked))
        starts = [*(head.start() for head in heads), len(masked)]
        formulas = {}
        for head, end in zip(heads, starts[1:], strict=True):
            text = self.rest[head.end() : end].strip(" \t,")
            if text.count(")") > text.count("("):  # The bracket around all of a model's parameters.
                text = text.removesuffix(")").strip()
            arguments = None if head[2] is None else tuple(re.findall(r"\w+", head[2].lower()))
            formulas[head[1].lower()] = Formula(head[1], text, self.place, arguments)
        words = re.sub(r"[(),]", " ", self.rest[: starts[0]]).split()
        return [word for word in words if word.lower() not in ("params:", "param:")], formulas


@dataclass(frozen=True)
class ModelCard:
    name: str
    type: str
    values: dict[str, Formula]
    place: Place
    subcircuit: str = ""  # in which it is defined

    def __post_init__(self) -> None:
        """Verilog-A minds case. A card does not, so it would lose one of two such values once it is written."""
        spellings: dict[str, str] = {}
        for formula in self.values.values():
            other = spellings.setdefault(formula.name.lower(), formula.name)
            if other != formula.name:
                raise StudioError(f"A card cannot set both {other} and {formula.name}, as it ignores case.")

    @property
    def family(self) -> str:
        """The name that its bins share: nch.3 is a bin of nch."""
        return re.sub(r"\.\d+$", "", self.name.lower())


@dataclass
class Subcircuit:
    """`offered` are the parameters that an instance may set, and `body` has its elements and conditions."""

    name: str
    ports: list[str]
    offered: dict[str, Formula]
    place: Place
    formulas: dict[str, Formula] = field(default_factory=dict)
    body: list[Line] = field(default_factory=list)


@dataclass
class Conditions:
    """Follows .if, .elseif, .else and .endif."""

    levels: list[tuple[bool, bool]] = field(default_factory=list)  # active, and whether a branch has been

    @property
    def active(self) -> bool:
        return not self.levels or self.levels[-1][0]

    def follow(self, line: Line, scope: Scope) -> bool:
        """Whether `line` was one of those."""
        if line.keyword not in _CONDITIONALS:
            return False
        if line.keyword == ".if":
            self.levels.append((False, not self.active))
        elif not self.levels:
            raise line.place.error(f"{line.keyword} has no .if.")
        _, taken = self.levels.pop()
        if line.keyword != ".endif":
            condition = Formula("the condition", "1" if line.keyword == ".else" else line.rest, line.place)
            holds = not taken and bool(scope.work_out(condition))
            self.levels.append((holds, taken or holds))
        return True


def _lines(text: str, file: str) -> list[Line]:
    joined: list[tuple[list[str], Place]] = []
    for number, raw in enumerate(text.split("\n"), 1):
        content = "" if raw.lstrip().startswith("*") else _COMMENT.sub("", raw).strip()
        if joined and content and (content[0] == "+" or joined[-1][0][-1].endswith("\\")):
            joined[-1][0].append(content.removeprefix("+"))
        elif content:
            joined.append(([content], Place(file, number)))
    lines = []
    for parts, place in joined:
        whole = " ".join(part.rstrip("\\") for part in parts)
        keyword = re.split(r"[\s(]", whole, maxsplit=1)[0]
        lines.append(Line(keyword.lower(), whole[len(keyword) :].strip(), place))
    return lines


def _words(line: Line) -> list[str]:
    return [word.strip("'\"") for word in re.findall(r"'[^']*'|\"[^\"]*\"|\S+", line.rest)]


def section_names(sources: Sources) -> list[str]:
    """Those of the main file."""
    lines = _lines(sources.texts[sources.main], sources.main)
    return [_words(line)[0].lower() for line in lines if line.keyword == ".lib" and len(_words(line)) == 1]


class Library:
    def __init__(self, sources: Sources, section: str | None = None) -> None:
        self.sources, self.name = sources, sources.main
        self.formulas: dict[str, Formula] = {}
        self.models: list[ModelCard] = []
        self.subcircuits: dict[str, Subcircuit] = {}
        self.scale: Formula | None = None
        self._files: dict[str, dict[str | None, list[Line]]] = {}
        self._characters = 0
        sections = [name for name in self._sections(sources.main) if name]
        if section is None and len(sections) == 1:
            section = sections[0]
        if section is not None and section.lower() not in sections:
            raise StudioError(f"{self.name} has no section '{section}'. {suggest(section, sections)}")
        self._gather(self._expanded(sources.main, None, 0))
        if section is not None:
            self._gather(self._expanded(sources.main, section.lower(), 0))
        elif sections and not self.models:
            remedy = Remedy("Choose one", "section")
            raise StudioError(f"{self.name} has the sections {listed(sections)}.", remedy=remedy)

    def heading(self, file: str) -> list[str]:
        """The comment that a file begins with, which usually holds its licence."""
        lines = (line.strip() for line in self.sources.texts[file].split("\n", 100)[:100])
        return [line for line in takewhile(lambda line: line[:1] in ("*", ""), lines) if line]

    def _sections(self, file: str) -> dict[str | None, list[Line]]:
        """The lines of each section, and under None those outside any."""
        if file not in self._files:
            sections: dict[str | None, list[Line]] = {None: []}
            section, skipping = None, False
            for line in _lines(self.sources.texts[file], file):
                if line.keyword == "simulator" and "spectre" in line.rest.lower():
                    raise line.place.error("Spectre's own language is not supported. Use the SPICE library.")
                if line.keyword in (".control", ".endc"):
                    skipping = line.keyword == ".control"
                elif line.keyword == ".lib" and len(_words(line)) == 1:
                    section = _words(line)[0].lower()
                    sections[section] = []
                elif line.keyword == ".endl":
                    section = None
                elif not skipping:
                    sections[section].append(line)
            self._files[file] = sections
        return self._files[file]

    def _expanded(self, file: str, section: str | None, depth: int) -> Iterator[Line]:
        checkpoint()
        for line in self._sections(file)[section]:
            self._characters += len(line.rest) + 100
            if self._characters > MAX_CHARACTERS:
                raise line.place.error("with what it includes, the card grows beyond the limit.")
            if line.keyword not in (".include", ".inc", ".lib"):
                yield line
                continue
            name, wanted = [*_words(line), "", ""][:2]
            key = self.sources.find(name, file)
            if key is None:
                raise line.place.error(f"the included file '{name}' was not found.")
            part = wanted.lower() if line.keyword == ".lib" else None
            if part not in self._sections(key):
                raise line.place.error(f"'{name}' has no section '{wanted}'.")
            if depth >= MAX_NESTING:
                raise line.place.error(
                    f"this {line.keyword} is recursive, or nested more than {MAX_NESTING} deep."
                )
            yield from self._expanded(key, part, depth + 1)

    def _gather(self, lines: Iterator[Line]) -> None:
        inside: list[Subcircuit] = []
        conditions = Conditions()
        for line in lines:
            if (not inside and conditions.follow(line, Scope(self.formulas, {}))) or not conditions.active:
                continue
            if line.keyword in (".subckt", ".macro"):
                words, offered = line.split()
                if not words:
                    raise line.place.error("this .subckt has no name.")
                inside.append(Subcircuit(words[0], words[1:], offered, line.place))
                self.subcircuits[words[0].lower()] = inside[-1]
            elif line.keyword in (".ends", ".eom"):
                del inside[-1:]
            else:
                self._take(line, inside[-1] if inside else None)

    def _take(self, line: Line, subcircuit: Subcircuit | None) -> None:
        if line.keyword == ".func":
            line = Line(".param", re.sub(r"\)\s*=?", ")=", line.rest, count=1), line.place)
        keywords = (
            [earlier.keyword for earlier in subcircuit.body] if subcircuit and line.keyword[:1] == "." else []
        )
        if line.keyword in (".param", ".model") and keywords.count(".if") > keywords.count(".endif"):
            # It makes the subcircuit unusable, but should not stand in the way of the library's others.
            assert subcircuit is not None
            subcircuit.body.append(line)
        elif line.keyword == ".param":
            (subcircuit.formulas if subcircuit else self.formulas).update(line.split()[1])
        elif line.keyword == ".model":
            words, values = line.split()
            if len(words) < 2:
                raise line.place.error("a .model needs a name and a type.")
            if len(words) > 2:
                values = {word.lower(): Formula(word, "1", line.place) for word in words[2:]} | values
            home = subcircuit.name.lower() if subcircuit else ""
            self.models.append(ModelCard(words[0], words[1], values, line.place, home))
        elif line.keyword in (".option", ".options", ".opt"):
            self.scale = line.split()[1].get("scale", self.scale)
        elif subcircuit and (line.keyword in _CONDITIONALS or not line.keyword.startswith(".")):
            subcircuit.body.append(line)


def listed(names: list[str], most: int = 12) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")

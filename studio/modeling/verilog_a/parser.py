"""Tokens to modules: declarations and statements. What is not supported is refused by name and line."""

from studio.errors import StudioError
from studio.modeling.sources import Sources
from studio.modeling.verilog_a.expressions import ExpressionParser
from studio.modeling.verilog_a.preprocessor import preprocess
from studio.modeling.verilog_a.syntax import (
    Access,
    Assignment,
    Block,
    Call,
    Case,
    Contribution,
    Declared,
    Expression,
    Function,
    If,
    Interval,
    Literal,
    Loop,
    Module,
    Name,
    Operation,
    Stop,
    Unsupported,
)

_TYPES = {"real": "real", "integer": "integer", "genvar": "integer", "string": "string"}
_DIRECTIONS = ("input", "output", "inout")
_STANDARD_DISCIPLINES = ("electrical", "thermal", "voltage", "current", "magnetic", "kinematic", "rotational")
_STOPS = ("$finish", "$stop", "$error", "$fatal")
_AT_START = ("initial_step", "initial_model", "initial_instance")
_IN_TIME = {"tran", "ic"}  # The analyses that are never run here.


class _Parser(ExpressionParser):
    def modules(self) -> list[Module]:
        self.disciplines = set(_STANDARD_DISCIPLINES)
        self.access_of: dict[str, str] = {}
        modules = []
        while self.word:
            self._attributes()
            if self.word in ("nature", "discipline"):
                self._nature_or_discipline()
            elif self.accept("module") or self.accept("macromodule"):
                modules.append(self._module())
            elif not self.accept(";"):
                raise self.place.error(f"'{self.word:.40}' is not supported outside a module.")
        return modules

    def _attributes(self) -> dict[str, str]:
        found = {}
        while self.accept("(*"):
            while not self.accept("*)"):
                key = self.take()
                if self.accept("="):
                    found[key] = self.take().strip('"')
        return found

    def _nature_or_discipline(self) -> None:
        kind, name = self.take(), self.identifier()
        if kind == "discipline":
            self.disciplines.add(name)
        while (word := self.take()) != f"end{kind}":
            if word == "access" and self.accept("="):
                self.access_of[name] = self.identifier()
            elif word in ("potential", "flow") and self.word in self.access_of:
                new = {self.access_of[self.word]} - self.potentials - self.flows
                (self.potentials if word == "potential" else self.flows).update(new)

    def _module(self) -> Module:
        module = self.module = Module(place=self.place, name=self.identifier())
        if self.accept("("):
            discipline = ""
            while not self.accept(")"):
                self._attributes()
                name = self.identifier()
                if name in self.disciplines:
                    discipline = name
                elif name not in _DIRECTIONS:
                    module.ports.append(name)
                    module.disciplines[name] = discipline or "electrical"
                    self.accept(",")
        self.expect(";")
        while not self.accept("endmodule"):
            self._item(self._attributes())
        return module

    def _item(self, attributes: dict[str, str]) -> None:
        module, place = self.module, self.place
        if self._declaration(attributes) or self.accept(";"):
            return
        word = self.take()
        if word == "analog" and self.accept("function"):
            self._function()
        elif word == "analog" and self.accept("initial"):
            module.body[:0] = self._statement()
        elif word == "analog":
            module.body += self._statement()
        elif word in _DIRECTIONS or word in self.disciplines or word == "ground":
            self._nodes(word)
        elif word == "branch":
            self.expect("(")
            ends = tuple(self.identifiers())
            self.expect(")")
            module.branches |= dict.fromkeys(self.identifiers(), ends)
            self.expect(";")
        elif word == "aliasparam":
            alias = self.identifier()
            self.expect("=")
            module.aliases[alias] = self.take()
            self.expect(";")
        elif self.word == "#" or (self.word and self.tokens[self.position + 1].text == "("):
            raise place.error(f"an instance of another module ('{word:.40}') is not supported.")
        else:
            raise place.error(f"'{word:.40}' is not supported in a module.")

    def _nodes(self, word: str) -> None:
        discipline = self.take() if self.word in self.disciplines else word
        names = [] if self.word == "[" else self.identifiers()
        if self.word == "[":
            raise self.place.error("a vector of nodes is not supported.")
        self.expect(";")
        if discipline in self.disciplines:
            self.module.disciplines |= dict.fromkeys(names, discipline)
        if word == "ground":
            self.module.grounds.update(names)

    def _local(self, name: str) -> str:
        if self.scopes:
            return self.scopes[-1].setdefault(name, f"{name}.{self.position}")
        return name

    def _span(self) -> tuple[Expression, Expression] | None:
        if not self.accept("["):
            return None
        first = self.expression()
        self.expect(":")
        last = self.expression()
        self.expect("]")
        return first, last

    def _declaration(self, attributes: dict[str, str]) -> bool:
        """Read a declaration of variables or parameters, if one comes next."""
        keyword = self.take() if self.word in ("parameter", "localparam") else ""
        if not keyword and self.word not in _TYPES:
            return False
        stated = _TYPES[self.take()] if self.word in _TYPES else ""
        shared_span = self._span()
        while True:
            place, name = self.place, self._local(self.identifier())
            declared = Declared(
                name, stated or "real", place, dict(attributes), span=self._span() or shared_span
            )
            if keyword:
                self.expect("=")
            if keyword or self.accept("="):
                declared.default = self.expression()
            if keyword:
                if (
                    not stated
                    and isinstance(declared.default, Literal)
                    and isinstance(declared.default.value, str)
                ):
                    declared.type = "string"
                declared.local = keyword == "localparam" or bool(self.scopes)
                self._ranges(declared)
            declared.attributes |= self._attributes()  # Sources written for ADMS put them last.
            (self.module.parameters if keyword else self.module.variables)[name] = declared
            if not self.accept(","):
                self.expect(";")
                return True

    def _ranges(self, declared: Declared) -> None:
        while self.word in ("from", "exclude"):
            intervals = declared.allowed if self.take() == "from" else declared.excluded
            start = self.position
            if self.word in ("[", "("):
                opening, low = self.take(), self.expression()
                if self.accept(":"):
                    high = self.expression()
                    intervals.append(Interval(low, high, opening == "[", self.take() == "]"))
                    continue
            self.position = start
            value = self.expression()
            listed = value.operands if isinstance(value, Operation) and value.operator == "{" else [value]
            intervals += [Interval(item, item) for item in listed]

    def _function(self) -> None:
        stated = _TYPES[self.take()] if self.word in _TYPES else "real"
        place, name = self.place, self.identifier()
        self.expect(";")
        self.scopes.append({})
        known = len(self.module.variables)
        result, arguments, body = self._local(name), {}, []
        self.module.variables[result] = Declared(result, stated, place, {})
        while not self.accept("endfunction"):
            attributes = self._attributes()
            if self.word in _DIRECTIONS:
                direction = self.take()
                own_type = _TYPES[self.take()] if self.word in _TYPES else "real"
                span = self._span()
                for argument in map(self._local, self.identifiers()):
                    arguments[argument] = direction
                    self.module.variables.setdefault(
                        argument, Declared(argument, own_type, place, {}, span=span)
                    )
                self.expect(";")
            elif not self._declaration(attributes):
                body += self._statement()
        self.scopes.pop()
        self.module.functions[name] = Function(result, arguments, list(self.module.variables)[known:], body)

    def _statement(self) -> Block:
        self._attributes()
        word = self.word
        if self.accept(";"):
            return []
        if word in _KEYWORDS:
            self.position += 1
            return _KEYWORDS[word](self)
        if word.startswith("$"):
            return self._task()
        statement = self._assignment()
        self.expect(";")
        return [statement]

    def _assignment(self) -> Assignment | Contribution | Call:
        place, word = self.place, self.word
        target = self.reference()
        if isinstance(target, Access) and self.accept("<+"):
            return Contribution(target, self.expression())
        if isinstance(target, Name) and self.accept("="):
            return Assignment(target, self.expression())
        if isinstance(target, Call) and self.word == ";":  # A function called for its output arguments.
            return target
        if isinstance(target, Access) and self.word == ":":
            raise place.error("an indirect branch assignment is not supported.")
        raise place.error(f"the statement that begins with '{word:.40}' is not supported.")

    def _task(self) -> Block:
        """System tasks print, write files or steer the simulator. None is carried out."""
        place, name = self.place, self.take()
        while self.take() != ";":
            pass
        return [Stop(place)] if name in _STOPS else []

    def _block(self) -> Block:
        if self.accept(":"):
            self.identifier()
        self.scopes.append({})
        body: Block = []
        while not self.accept("end"):
            if not self._declaration(self._attributes()):
                body += self._statement()
        self.scopes.pop()
        return body

    def _bracketed(self) -> Expression:
        self.expect("(")
        inner = self.expression()
        self.expect(")")
        return inner

    def _if(self) -> Block:
        condition, then = self._bracketed(), self._statement()
        return [If(condition, then, self._statement() if self.accept("else") else [])]

    def _case(self) -> Block:
        case = Case(place=self.place, subject=self._bracketed(), choices=[], default=[])
        while not self.accept("endcase"):
            if self.accept("default"):
                self.accept(":")
                case.default = self._statement()
            else:
                case.choices.append((self.expressions(":"), self._statement()))
        return [case]

    def _while(self) -> Block:
        return [Loop(place=self.place, condition=self._bracketed(), body=self._statement())]

    def _for(self) -> Block:
        place = self.place
        self.expect("(")
        first = self._assignment()
        self.expect(";")
        condition = self.expression()
        self.expect(";")
        advance = self._assignment()
        self.expect(")")
        return [first, Loop(condition, [*self._statement(), advance], place)]

    def _repeat(self) -> Block:
        place = self.place
        left = Name(f"repeat.{self.position}", place)
        self.module.variables[left.name] = Declared(left.name, "integer", place, {})
        count, body = self._bracketed(), self._statement()
        count_down = Assignment(left, Operation("-", [left, Literal(1.0)], place))
        return [
            Assignment(left, count),
            Loop(Operation(">", [left, Literal(0.0)], place), [*body, count_down], place),
        ]

    def _event(self) -> Block:
        """At an operating point the first step happens, and the last changes nothing."""
        place, depth = self.place, 0
        events: dict[str, set[str]] = {}  # each with the analyses that it is limited to
        while depth or not events:
            word = self.take()
            depth += (word == "(") - (word == ")")
            if word in ("(", ")", "or", ","):
                continue
            if depth <= 1 or not events:
                analyses = events[word] = set()
            else:
                analyses.add(word.strip('"'))
        body = self._statement()
        others = [event for event in events if event not in (*_AT_START, "final_step")]
        if others:
            return [Unsupported(f"the event @({others[0]:.40})", place)]
        at_start = [analyses for event, analyses in events.items() if event in _AT_START]
        return body if any(not analyses or analyses - _IN_TIME for analyses in at_start) else []


_KEYWORDS = {
    "begin": _Parser._block,
    "if": _Parser._if,
    "case": _Parser._case,
    "while": _Parser._while,
    "for": _Parser._for,
    "repeat": _Parser._repeat,
    "@": _Parser._event,
}


def parse(sources: Sources) -> list[Module]:
    """The modules of a source; at least one."""
    parser = _Parser(preprocess(sources))
    try:
        modules = parser.modules()
    except RecursionError:
        raise parser.place.error("this is nested too deeply.") from None
    if not modules:
        raise StudioError(f"{sources.main} holds no Verilog-A module.")
    return modules

"""The part of the parser that steps through tokens and reads expressions."""

import re

from studio.errors import StudioError
from studio.modeling.sources import Place
from studio.modeling.verilog_a.preprocessor import Token
from studio.modeling.verilog_a.syntax import Access, Call, Expression, Literal, Module, Name, Operation

_BY_PRECEDENCE = (
    "||",
    "&&",
    "|",
    "^",
    "&",
    "== != === !==",
    "< <= > >=",
    "<< >> <<< >>>",
    "+ -",
    "* / %",
    "**",
)
_PRECEDENCE = {operator: level for level, row in enumerate(_BY_PRECEDENCE, 1) for operator in row.split()}
_SCALES = dict(zip("TGMKkmunpfa", (12, 9, 6, 3, 3, -3, -6, -9, -12, -15, -18), strict=True))
_BASES = {"b": 2, "o": 8, "d": 10, "h": 16}
_IDENTIFIER = re.compile(r"[A-Za-z_\\]")


def _number(token: Token) -> Literal:
    text = token.text.replace("_", "")
    try:
        if "'" in text:
            based = text.partition("'")[2].lower().removeprefix("s")
            return Literal(float(int(based[1:], _BASES[based[0]])), integer=True)
        if text[-1] in _SCALES:
            return Literal(float(f"{text[:-1]}e{_SCALES[text[-1]]}"))
        return Literal(float(text), integer=text.isdigit())
    except (ValueError, LookupError, OverflowError):
        raise token.place.error(f"'{token.text:.40}' is not a number.") from None


class ExpressionParser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.position = tokens, 0
        self.module = Module("", tokens[0].place)
        self.scopes: list[dict[str, str]] = []  # from a local name to its unique one
        # The access functions of the standard disciplines. A source may declare more.
        self.potentials = {"V", "Temp", "MMF", "Pos", "Vel", "Theta", "Omega"}
        self.flows = {"I", "Pwr", "Phi", "F", "Tau"}

    @property
    def word(self) -> str:
        return self.tokens[self.position].text

    @property
    def place(self) -> Place:
        return self.tokens[self.position].place

    def take(self) -> str:
        word = self.word
        if not word:
            raise self.place.error("the source ends too early.")
        self.position += 1
        return word

    def accept(self, word: str) -> bool:
        found = self.tokens[self.position].text == word
        self.position += found
        return found

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise self.unexpected(f"'{word}'")

    def unexpected(self, wanted: str) -> StudioError:
        found = f"'{self.word:.40}'" if self.word else "the end of the source"
        return self.place.error(f"expected {wanted}, but found {found}.")

    def identifier(self) -> str:
        if not _IDENTIFIER.match(self.word):
            raise self.unexpected("a name")
        return self.take().removeprefix("\\")

    def identifiers(self) -> list[str]:
        names: list[str] = []
        while not names or self.accept(","):
            names.append(self.identifier())
        return names

    def unique(self, name: str) -> str:
        for scope in reversed(self.scopes):
            if name in scope:
                return scope[name]
        return name

    def expression(self) -> Expression:
        condition = self._binary(1)
        place = self.place
        if not self.accept("?"):
            return condition
        then = self.expression()
        self.expect(":")
        return Operation("?", [condition, then, self.expression()], place)

    def expressions(self, closing: str) -> list[Expression]:
        found: list[Expression] = []
        while not self.accept(closing):
            if found:
                self.expect(",")
            found.append(self.expression())
        return found

    def _binary(self, least: int) -> Expression:
        left = self._unary()
        while (level := _PRECEDENCE.get(self.word, 0)) >= least:
            place, operator = self.place, self.take()
            left = Operation(operator, [left, self._binary(level + 1)], place)
        return left

    def _unary(self) -> Expression:
        token = self.tokens[self.position]
        word = token.text
        if word in ("-", "+", "!", "~"):
            self.position += 1
            return Operation(word, [self._unary()], token.place)
        if self.accept("("):
            inner = self.expression()
            self.expect(")")
            return inner
        if word in ("{", "'{"):
            self.position += 1
            return Operation("{", self.expressions("}"), token.place)
        if word[:1].isdigit() or (word[:1] in (".", "'") and len(word) > 1):
            self.position += 1
            return _number(token)
        if word.startswith('"') and len(word) > 1:
            return Literal(self.take()[1:-1])
        if word == "inf":
            return Literal(float(self.take()))
        if word.startswith("$") or _IDENTIFIER.match(word):
            return self.reference()
        raise self.unexpected("a value")

    def reference(self) -> Name | Call | Access:
        place = self.place
        name = self.take() if self.word.startswith("$") else self.identifier()
        if self.accept("("):
            if name not in self.module.functions and (name in self.potentials or name in self.flows):
                return self._access(name in self.potentials, place)
            return self._call(name, self.expressions(")"), place)
        if name.startswith("$"):
            return self._call(name, [], place)
        if not self.accept("["):
            return Name(self.unique(name), place)
        index = self.expression()
        self.expect("]")
        return Name(self.unique(name), place, index)

    def _call(self, name: str, arguments: list[Expression], place: Place) -> Call:
        self.module.calls.add(name)
        if name == "$param_given":
            self.module.asked_if_given.update(item.name for item in arguments if isinstance(item, Name))
        return Call(name, arguments, place)

    def _access(self, potential: bool, place: Place) -> Access:
        of_port = self.accept("<")
        names = self.identifiers()
        if of_port:
            self.expect(">")
        self.expect(")")
        return Access(potential, tuple(names), place, of_port)

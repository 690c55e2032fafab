"""The one exception that users can cause, and the remedies that errors and remarks offer."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Remedy:
    """An option that would settle a doubt or an error. Each front end spells it in its own terms.

    `advice` starts the sentence ("Give it"), and `option` is the keyword of `fit`, `extract` or `read`.
    `name` is the key of an option that is a dict. `value` is left empty if only the user knows it.
    """

    advice: str
    option: str
    name: str = ""
    value: str = ""


Wording = Callable[[Remedy], str]


def fix(name: str, advice: str = "Give it", value: str = "") -> Remedy:
    return Remedy(advice, "fixed", name, value)


def choose_column(name: str, advice: str = "Choose it", column: str = "") -> Remedy:
    return Remedy(advice, "columns", name, column)


def choose_points(advice: str, condition: str = "") -> Remedy:
    return Remedy(advice, "where", value=condition)


def in_python(remedy: Remedy) -> str:
    """Such as: Give it with fixed={"T": ...}."""
    value = "True" if remedy.value == "true" else f'"{remedy.value}"' if remedy.value else "..."
    if remedy.value == "false":
        value = "False"
    if remedy.name:
        value = f'{{"{remedy.name}": {value}}}'
    return f"{remedy.advice} with {remedy.option}={value}."


_usual_wording: ContextVar[Wording] = ContextVar("wording", default=in_python)


@contextmanager
def worded_by(wording: Wording) -> Iterator[None]:
    """Within this, a remedy that becomes plain text, as in a table's `status`, has a front end's words."""
    token = _usual_wording.set(wording)
    try:
        yield
    finally:
        _usual_wording.reset(token)


def worded(text: str, remedy: Remedy | None, wording: Wording | None = None) -> str:
    return f"{text} {(wording or _usual_wording.get())(remedy)}" if remedy else text


class StudioError(Exception):
    """Bad input. The message names the cause and, where there is one, the remedy."""

    def __init__(self, *args: object, remedy: Remedy | None = None) -> None:
        super().__init__(*args)
        self.remedy = remedy

    @property
    def cause(self) -> str:
        """The message without its remedy."""
        return super().__str__()

    def worded(self, wording: Wording) -> str:
        return worded(self.cause, self.remedy, wording)

    def __str__(self) -> str:
        return worded(self.cause, self.remedy)


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = list(known)
    folded = {candidate.lower(): candidate for candidate in names}
    close = get_close_matches(str(name).lower()[:100], folded, n=1, cutoff=0.6)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    if not names:
        return "There is nothing to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."

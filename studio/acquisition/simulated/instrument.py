"""What simulated instruments share. They follow the instruments' manuals and never look at a profile."""

import re
from collections.abc import Callable, Mapping

from studio.acquisition.simulated.circuit import Circuit, Output

NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[Ee][-+]?\d+)?)"
Handler = Callable[..., object]


class Refused(Exception):
    """The instrument rejects a command, with this code and text for its error queue."""

    def __init__(self, code: int = -222, text: str = "Parameter data out of range") -> None:
        self.code, self.text = code, text


def within(text: str, least: float, greatest: float) -> float:
    if not least <= float(text) <= greatest:
        raise Refused
    return float(text)


class Instrument:
    """Matches each command against a table of patterns. A handler that returns text has replied."""

    identity = ""
    reply_end = "\n"
    echoes = False
    acknowledgement: str | None = None
    reading = r"(?!)"  # the commands that take a reading
    unknown = (-113, "Undefined header")

    def __init__(self, circuit: Circuit, outputs: Mapping[str, Output]) -> None:
        self.circuit = circuit
        self.outputs = dict(outputs)
        self.queue: list[Refused] = []
        self.refused: list[str] = []
        self.overflow_next = False
        self._table = [(re.compile(pattern), handler) for pattern, handler in self.commands().items()]

    def commands(self) -> dict[str, Handler]:
        raise NotImplementedError

    def split(self, line: str) -> list[str]:
        """The commands on a line, each in the form that the table uses."""
        return [command.strip() for command in line.split(";")]

    def receive(self, line: str) -> str | None:
        replies = []
        try:
            for command in self.split(line):
                replies.append(self._execute(command))
        except Refused as error:
            self.refuse(line, error)
        return ";".join(reply for reply in replies if isinstance(reply, str)) or None

    def _execute(self, command: str) -> object:
        for pattern, handler in self._table:
            if match := pattern.fullmatch(command):
                return handler(*match.groups())
        raise Refused(*self.unknown)

    def refuse(self, line: str, error: Refused) -> None:
        self.refused.append(line)
        self.queue.append(error)

    def event_status(self) -> str:
        """*ESR?, for an instrument with no error queue: bit 5 for an unknown command, and 4 for a refused one."""
        word = sum({32 if error.code == self.unknown[0] else 16 for error in self.queue})
        self.queue.clear()
        return str(word)

    def overflows(self) -> bool:
        """Whether this reading is to be the sentinel."""
        asked, self.overflow_next = self.overflow_next, False
        return asked

    def next_error(self, empty: str, form: str = '{code:+d},"{text}"') -> str:
        if not self.queue:
            return empty
        error = self.queue.pop(0)
        return form.format(code=error.code, text=error.text)


def scpi_commands(line: str) -> list[str]:
    """SCPI in its short form and upper case, without the nodes that may be left out."""

    def short(match: re.Match[str]) -> str:
        return match[0][:3] if match[0][3] in "AEIOU" else match[0][:4]

    commands = []
    for command in line.upper().split(";"):
        header, _, arguments = command.strip().lstrip(":").partition(" ")
        header = re.sub(r":(LEV|IMM|AMPL|STAT|DC|NEXT)\b", "", re.sub(r"[A-Z]{5,}", short, header))
        commands.append(f"{header} {arguments.replace(' ', '')}".strip())
    return commands

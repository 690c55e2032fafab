"""The bytes into and out of a simulated instrument, where faults are injected."""

import re
from collections.abc import Callable
from functools import partial

from studio.acquisition.declaration import Fault
from studio.acquisition.simulated.instrument import Instrument, Refused

_BITS_A_BYTE = 10


class Port:
    """`watchers` are called with every command, after it has been carried out.

    With a `baud_rate`, a command takes effect only once its bytes have had the time to arrive.
    """

    def __init__(self, instrument: Instrument) -> None:
        self.instrument = instrument
        self.faults: list[Fault] = []
        self.watchers: list[Callable[[str], None]] = []
        self.baud_rate: int | None = None
        self._unread = bytearray()
        self._busy_until = 0.0
        self._partial = self._late = b""
        self._commands = self._readings = 0
        self._broken = self._dead = False

    def finish_sending(self) -> None:
        circuit = self.instrument.circuit
        if self._busy_until > circuit.time:
            circuit.advance(self._busy_until - circuit.time)

    @property
    def unread(self) -> bytearray:
        """Whoever waits for a reply waits until all that was sent has arrived."""
        self.finish_sending()
        return self._unread

    def open(self) -> None:
        """A new session mends a lost connection. Unread replies stay, as they do on GPIB."""
        self._broken = self._dead

    def write(self, data: bytes) -> None:
        """Raises TimeoutError or ConnectionError as a bus would."""
        if self._broken:
            raise ConnectionResetError("the connection is lost")
        *lines, self._partial = re.split(rb"[\r\n\0]", self._partial + data)
        for line in filter(None, lines):
            command = line.decode("latin-1")
            fault, circuit = self._due(command), self.instrument.circuit
            if self.baud_rate and fault not in ("disconnect", "dead", "timeout"):
                seconds = _BITS_A_BYTE * (len(line) + 2) / self.baud_rate
                self._busy_until = max(self._busy_until, circuit.time) + seconds
                circuit.later(self._busy_until, partial(self._arrive, command, fault))
            else:
                self._arrive(command, fault)

    def _arrive(self, command: str, fault: str | None) -> None:
        try:
            self._carry_out(command, fault)
        finally:
            for watcher in self.watchers:
                watcher(command)

    def _due(self, command: str) -> str | None:
        is_reading = re.match(self.instrument.reading, command) is not None
        self._commands += 1
        self._readings += is_reading
        for fault in self.faults:
            if fault.command == self._commands or (is_reading and fault.reading == self._readings):
                return fault.kind
        return None

    def _carry_out(self, command: str, fault: str | None) -> None:
        instrument = self.instrument
        self._unread += self._late
        self._late = b""
        if fault in ("disconnect", "dead"):
            self._broken, self._dead = True, fault == "dead"
            raise ConnectionResetError("the connection is lost")
        if fault == "timeout":
            raise TimeoutError
        if fault == "output-off":
            for output in instrument.outputs.values():
                output.on = False
        instrument.overflow_next |= fault == "overflow"
        reply = None
        if fault == "error":
            instrument.refuse(command, Refused(-221, "Settings conflict"))
        else:
            reply = instrument.receive(command)
        if instrument.echoes:
            answer = f"{command}\r\n"
        else:
            reply = reply or instrument.acknowledgement
            answer = "" if reply is None else reply + instrument.reply_end
        if answer and fault == "garbage":
            answer = "\xfe#?" + instrument.reply_end
        if fault == "late":
            self._late = answer.encode("latin-1")
        else:
            self._unread += answer.encode("latin-1")

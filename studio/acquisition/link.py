"""One VISA session, which never hands back the reply to an earlier question."""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

import pyvisa
from pyvisa.constants import Parity, StatusCode, StopBits
from pyvisa.resources import MessageBasedResource

from studio.acquisition.clock import Clock
from studio.acquisition.plan import Wire
from studio.acquisition.profiles.common import Profile, Query, fill
from studio.acquisition.resources import is_serial
from studio.errors import StudioError

_MOST_STALE_LINES = 1000
_LONGEST_REPLY = 1_000_000  # bytes
_LONGEST_ERROR_QUEUE = 100
_NEXT_STALE_LINE = 1.0  # s. What was left unread is there already, so a longer silence means no more.
_NEXT_STALE_READING = 0.2  # s, on top of the integration time.


class InstrumentError(StudioError):
    """An instrument did not answer, or answered wrongly."""


class NoReply(InstrumentError):
    """The wait for an instrument timed out."""


def number(value: float, digits: int = 6) -> str:
    """Exponent notation: a fixed number of decimals would turn 100 nA into zero."""
    return f"{value + 0.0:.{digits}e}"


class Link:
    """Used by one thread only.

    After any failure a reply may still be on its way. The link is then out of step: it still sends, so
    that outputs can be switched off, but answers no question until `resync` has skipped what is stale.
    """

    def __init__(
        self,
        manager: pyvisa.ResourceManager,
        wire: Wire[Profile],
        integration: float,
        clock: Clock,
        transcript: list[str] | None,
    ) -> None:
        self.clock = clock
        self.transcript = transcript  # Gets a line for each message, if it is a list.
        self.profile, self.connection, self.resource = wire.profile, wire.connection, wire.resource
        self.label = f"{wire.instrument} at {wire.resource}"
        self.identity: str | None = None
        self.in_step = True
        self._manager = manager
        self._integration = integration
        self._timeout = wire.connection.timeout + integration
        self._session: MessageBasedResource | None = None

    def close(self) -> None:
        """End the session. The next command opens a new one."""
        session, self._session = self._session, None
        if session is not None:
            with suppress(Exception):  # A broken session must not keep the others open.
                session.close()

    def _open(self) -> MessageBasedResource:
        if self._session is None:
            session = self._manager.open_resource(self.resource, open_timeout=int(1000 * self._timeout))
            if not isinstance(session, MessageBasedResource):
                session.close()
                raise ValueError("it is not a resource that takes commands")
            self._session, settings = session, self.connection
            session.timeout = 1000 * self._timeout
            session.write_termination = settings.write_termination
            session.read_termination = settings.read_termination
            if is_serial(self.resource):
                port = {
                    "baud_rate": settings.baud_rate,
                    "data_bits": settings.data_bits,
                    "stop_bits": StopBits.two if settings.stop_bits == 2 else StopBits.one,
                    "parity": Parity[settings.parity],
                }
                for name, value in port.items():
                    setattr(session, name, value)
        return self._session

    def fault(self, what: str) -> InstrumentError:
        self.in_step = False
        return InstrumentError(f"{self.label} {what}")

    @contextmanager
    def _talking(self, command: str) -> Iterator[MessageBasedResource]:
        try:
            yield self._open()
        except InstrumentError:
            raise
        except Exception as error:  # VISA backends raise anything, down to a bare Exception.
            self.in_step = False
            self._record("!", str(error))
            if getattr(error, "error_code", None) == StatusCode.error_timeout:
                raise NoReply(f"{self.label} timed out at '{command}'.") from error
            reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
            raise InstrumentError(f"{self.label} cannot be reached: {reason}.") from error

    def _record(self, arrow: str, text: str) -> None:
        if self.transcript is not None:
            self.transcript.append(f"{self.clock.now():.3f} {self.resource} {arrow} {ascii(text)[1:-1]}")

    def _line(self, command: str) -> str:
        line = self._read_line(command)
        self._record("<", line)
        return line

    def _read_line(self, command: str) -> str:
        with self._talking(command) as session:
            if not is_serial(self.resource):
                return session.read_raw().decode("latin-1").strip("\0").strip()
            # A serial instrument ends its lines with CR, LF or both, as set on its front panel.
            line = bytearray()
            for _ in range(_LONGEST_REPLY):
                byte = session.read_bytes(1)
                if byte not in b"\r\n":
                    line += byte
                elif line:
                    return line.decode("latin-1").strip()
        raise self.fault("sends without end.")

    def _write(self, command: str) -> None:
        if self.connection.pause:
            self.clock.pause(self.connection.pause)
        self._record(">", command)
        with self._talking(command) as session:
            session.write(command)

    def _skip_to(self, wanted: str, command: str) -> None:
        if not any(self._line(command).endswith(wanted) for _ in range(_MOST_STALE_LINES)):
            raise self.fault(f"never answered '{command}'.")

    @contextmanager
    def waiting(self, seconds: float) -> Iterator[None]:
        """With another timeout."""
        with self._talking("") as session:
            session.timeout = 1000 * seconds
        try:
            yield
        finally:
            with suppress(Exception):  # The session may have gone meanwhile.
                session.timeout = 1000 * self._timeout

    def briefly(self, seconds: float) -> AbstractContextManager[None]:
        return self.waiting(min(seconds, self._timeout))

    def patiently(self, seconds: float) -> AbstractContextManager[None]:
        return self.waiting(seconds + self._timeout)

    def send(self, commands: Iterable[str], **values: str) -> None:
        for template in commands:
            command = fill(template, **values)
            self._write(command)
            if self.connection.echo and self.in_step:
                self._skip_to(command, command)
            elif self.connection.acknowledge and self.in_step:
                self._skip_to(self.connection.acknowledge, command)

    def ask(self, command: str) -> str:
        if not self.in_step:
            raise self.fault("may still owe an earlier reply.")
        self._write(command)
        if self.connection.echo:
            self._skip_to(command, command)
        reply = self._line(command)
        for _ in range(_MOST_STALE_LINES):  # `resync` can leave a second identity behind the first.
            if reply != self.identity:
                break
            reply = self._line(command)
        return reply

    def identify(self) -> str:
        """Check who is there. Replies that an earlier program left unread are skipped."""
        pattern, command = self.profile.identity, self.profile.identify
        if pattern is None:
            self.identity = f"{self.profile.description or self.label} (it cannot identify itself)"
            return self.identity
        self._write(command)
        reply = self._line(command)
        with suppress(NoReply), self.briefly(_NEXT_STALE_LINE):
            for _ in range(_MOST_STALE_LINES):
                if re.search(pattern, reply, re.IGNORECASE):
                    self.identity = reply
                    return reply
                reply = self._line(command)
        raise self.fault(f"is another instrument: it answers {reply!r:.120}.")

    def check_requirements(self) -> None:
        for needed in self.profile.requires:
            reply = self.ask(needed.send)
            if not re.search(needed.reply, reply, re.IGNORECASE):
                raise self.fault(f"answers {reply!r:.60} to '{needed.send}'. {needed.remedy}".strip())

    def drain(self) -> None:
        """Discard the readings that wait in an instrument with no identity to skip to."""
        with suppress(NoReply), self.briefly(_NEXT_STALE_READING + self._integration):
            for _ in range(_MOST_STALE_LINES):
                self._line("")
            raise self.fault("keeps sending readings that were not asked for.")
        self.in_step = True

    def resync(self, harmless: str = "") -> None:
        """Get back in step. Replies come in order, so all before the identity, or before the echo of
        a `harmless` command, are stale."""
        if self.connection.echo:
            self._write(harmless)
            self._skip_to(harmless, harmless)
        elif self.profile.identity and self.identity:
            self._write(self.profile.identify)
            self._skip_to(self.identity, self.profile.identify)
        self.in_step = True

    def _not_understood(self, command: str, reply: str) -> InstrumentError:
        return self.fault(f"answered {reply!r:.80} to '{command}', which was not understood.")

    def parsed(self, query: Query, reply: str, command: str) -> tuple[dict[str, float], str | None]:
        """The numbers in the named groups of a reply, and its status."""
        match = re.search(query.reply, reply)
        groups = match.groupdict() if match else {"value": ""}
        status = groups.pop("status", None)
        try:
            return {name: float(text) for name, text in groups.items()}, status
        except (TypeError, ValueError):
            raise self._not_understood(command, reply) from None

    def readings(self, query: Query, **values: str) -> tuple[dict[str, float], str | None]:
        command = fill(query.send, **values)
        return self.parsed(query, self.ask(command), command)

    def reading(self, query: Query, **values: str) -> tuple[float, str | None]:
        """A number, and the status that came with it."""
        numbers, status = self.readings(query, **values)
        return numbers["value"], status

    def has_bits(self, query: Query | None, bits: Iterable[int]) -> bool:
        """Whether a status word has any of these bits set."""
        word = int(self.value(query)) if query else 0
        return any(word >> bit & 1 for bit in bits)

    def value(self, query: Query, **values: str) -> float:
        """A setting, which is never a sentinel."""
        value, _ = self.reading(query, **values)
        if not abs(value) < self.profile.overflow:
            raise self._not_understood(fill(query.send, **values), str(value))
        return value

    def says_yes(self, query: Query, **values: str) -> bool:
        command = fill(query.send, **values)
        reply = self.ask(command)
        for answer, pattern in ((True, query.yes), (False, query.no)):
            if re.search(fill(pattern, **values), reply, re.IGNORECASE):
                return answer
        raise self._not_understood(command, reply)

    def errors(self, query: Query | None) -> list[str]:
        """Empty the error queue. An entry's `value` starts with its code, which is 0 when there is none."""
        found: list[str] = []
        while query and len(found) < _LONGEST_ERROR_QUEUE:
            reply = self.ask(query.send)
            match = re.search(query.reply, reply)
            try:
                code = float(re.split(r"[,\s]", match["value"] if match else "")[0])
            except ValueError:
                code = math.nan
            if not code.is_integer():
                raise self._not_understood(query.send, reply)
            if code == 0:
                break
            found.append(" ".join(reply.split()))
            self.send(query.clear)
        return found

    def check_errors(self, query: Query | None) -> None:
        if found := self.errors(query):
            raise InstrumentError(f"{self.label} reports an error: {'; '.join(found[:3]):.300}.")

"""A pyvisa backend whose resources are simulated ports. It opens nothing real."""

import itertools
import uuid
from typing import Any

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import ResourceManager, VisaLibraryBase

from studio.acquisition.resources import instrument_key
from studio.acquisition.simulated.port import Port


class _Library(VisaLibraryBase):
    ports: dict[str, Port]

    def _init(self) -> None:
        self._numbers = itertools.count(1)
        self._sessions: dict[int, tuple[Port, dict[Any, Any]]] = {}

    def open_default_resource_manager(self) -> Any:
        return next(self._numbers), StatusCode.success

    def list_resources(self, session: Any, query: str = "") -> tuple[str, ...]:
        return tuple(self.ports)

    def open(self, session: Any, resource_name: str, access_mode: Any = 0, open_timeout: Any = 0) -> Any:
        port = next(
            port for name, port in self.ports.items() if instrument_key(name) == instrument_key(resource_name)
        )
        port.open()
        number = next(self._numbers)
        self._sessions[number] = (port, {})
        return number, StatusCode.success

    def close(self, session: Any) -> StatusCode:
        if session in self._sessions:
            self._sessions.pop(session)[0].finish_sending()
        return StatusCode.success

    def write(self, session: Any, data: bytes) -> tuple[int, StatusCode]:
        try:
            self._sessions[session][0].write(data)
        except TimeoutError:
            self.handle_return_value(session, StatusCode.error_timeout)
        return len(data), StatusCode.success

    def read(self, session: Any, count: int) -> tuple[bytes, StatusCode]:
        port, attributes = self._sessions[session]
        end = port.unread.find(attributes[ResourceAttribute.termchar], 0, count) + 1
        if not end and len(port.unread) < count:
            port.unread.clear()
            self.handle_return_value(session, StatusCode.error_timeout)
        data = bytes(port.unread[: end or count])
        del port.unread[: end or count]
        return (
            data,
            StatusCode.success_termination_character_read if end else StatusCode.success_max_count_read,
        )

    def get_attribute(self, session: Any, attribute: Any) -> tuple[Any, StatusCode]:
        return self._sessions[session][1].get(attribute, 0), StatusCode.success

    def set_attribute(self, session: Any, attribute: Any, attribute_state: Any) -> StatusCode:
        self._sessions[session][1][attribute] = attribute_state
        return StatusCode.success

    def disable_event(self, session: Any, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success

    def discard_events(self, session: Any, event_type: Any, mechanism: Any) -> StatusCode:
        return StatusCode.success


def manager_of(ports: dict[str, Port]) -> ResourceManager:
    """A resource manager of its own, since pyvisa shares one among all libraries of one name."""
    library = _Library(f"simulated-{uuid.uuid4().hex}")
    assert isinstance(library, _Library)
    library.ports = ports
    return ResourceManager(library)

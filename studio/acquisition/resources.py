"""VISA resource names, and the locks that keep an instrument to one run at a time."""

import hashlib
import os
import re
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout
from pyvisa import rname

from studio.errors import StudioError

_simulated_in_use: set[str] = set()
_guard = threading.Lock()


def canonical(resource: str) -> str:
    """The full form of a resource name. Aliases are refused, as two of them could be one instrument."""
    name = re.sub(r"(?i)^COM(\d+)$", r"ASRL\1::INSTR", resource.strip())
    name = re.sub(r"(?i)::(instr|socket)$", lambda match: match[0].upper(), name)
    # pyserial's other URL schemes search for ports or write files.
    harmless = "://" not in name or re.match(r"(?i)ASRL(socket|rfc2217|loop)://[^?]*$", name)
    with suppress(ValueError):
        parsed = rname.parse_resource_name(name)
        board = getattr(parsed, "board", "0")
        addressed = parsed.interface_type == "ASRL" or board.isdigit()
        if parsed.interface_type == "GPIB":
            addressed = addressed and int(getattr(parsed, "primary_address", "")) in range(31)
        if harmless and addressed and re.fullmatch(r"[ -~]+", name):
            return str(parsed)
    raise StudioError(
        f"{resource!r:.80} is not a VISA resource name, such as GPIB0::24::INSTR, ASRL3::INSTR "
        "or TCPIP::<address>::5025::SOCKET."
    )


def is_serial(resource: str) -> bool:
    return resource.startswith("ASRL")


def is_socket(resource: str) -> bool:
    return resource.upper().endswith("::SOCKET")


def instrument_key(resource: str) -> str:
    """One text for the ways of spelling one instrument's canonical name."""
    if resource.startswith("ASRL/"):
        return os.path.realpath(resource.removeprefix("ASRL").removesuffix("::INSTR"))
    key = re.sub(r"^tcpip\d*", "tcpip", resource.lower()).replace("localhost", "127.0.0.1")
    return re.sub(r"\b0+(?=\d)", "", key)


def _lock_folder() -> Path:
    """A folder that every user of this computer shares."""
    shared = platformdirs.site_data_path() if sys.platform == "win32" else Path(tempfile.gettempdir())
    folder = shared / "device-studio-locks"
    folder.mkdir(exist_ok=True)
    with suppress(OSError):  # Only its maker may open it up, and has done so.
        if not folder.is_symlink():
            folder.chmod(0o777)
    return folder


def _in_use(resource: str) -> StudioError:
    return StudioError(f"{resource} is in use by another run. Wait for that run to end, or stop it.")


@contextmanager
def reserved(resources: Iterable[str], *, simulated: bool) -> Iterator[None]:
    """Hold all the instruments, or none. The system frees those of a process that dies.

    Simulated instruments exist only within their process, and never hold up a real one.
    """
    with ExitStack() as held:
        for key, resource in sorted({instrument_key(name): name for name in resources}.items()):
            if simulated:
                with _guard:
                    if key in _simulated_in_use:
                        raise _in_use(f"The simulated {resource}")
                    _simulated_in_use.add(key)
                held.callback(_simulated_in_use.discard, key)
                continue
            try:
                path = _lock_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock"
                held.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
            except Timeout:
                raise _in_use(resource) from None
            except OSError as error:
                raise StudioError(f"Cannot reserve {resource}: {error}.") from None
        yield

"""Starting Streamlit's server, and who can reach it."""

import ipaddress
import os
import socket
import sys
import threading
import time
import tomllib
import webbrowser
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from studio.errors import StudioError

# Streamlit puts the script's folder on sys.path, so the script has a folder to itself.
SCRIPT = Path(__file__).parent / "launch" / "studio_app.py"
SETTINGS = SCRIPT.with_name("config.toml")


@dataclass(frozen=True)
class Access:
    """Where the server listens ("" is everywhere). `asked`: `studio app` chose that, not Streamlit's settings."""

    address: str
    asked: bool = False
    allow_instruments: bool = False

    @property
    def local(self) -> bool:
        try:
            return ipaddress.ip_address(self.address).is_loopback
        except ValueError:
            return self.address.lower() == "localhost"

    @property
    def instruments(self) -> bool:
        return self.local or self.allow_instruments

    @property
    def warning(self) -> str:
        if self.local:
            return ""
        return (
            f"The studio listens on {self.address or 'every address'} and has no login: whoever reaches it can"
            " read, change and delete the workspace. "
            + ("They can also drive real instruments." if self.instruments else "Real instruments are off.")
            + ("" if self.asked else " Start it with 'studio app' to keep it to this computer.")
        )


_served: list[Access] = []


def access() -> Access:
    """Of the server that runs this process."""
    from streamlit import config

    return _served[-1] if _served else Access(config.get_option("server.address") or "")


def _dotted(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        yield from _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def options(access: Access, port: int) -> dict[str, Any]:
    """Given as flags, which win over any Streamlit settings in the user's folders or environment."""
    chosen = dict(_dotted(tomllib.loads(SETTINGS.read_text(encoding="utf-8"))))
    # Checking the host's name keeps a web page from reaching a local server under a name of its own.
    hosts = [*chosen["server.allowedHosts"], access.address] if access.local else ["*"]
    return chosen | {
        "server.address": access.address,
        "server.port": port,
        "server.allowedHosts": hosts,
        "server.headless": True,
        "logger.hideWelcomeMessage": True,
        "global.developmentMode": False,
    }


def _check_free(address: str, port: int) -> None:
    try:
        socket.create_server(
            (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
        ).close()
    except (OSError, ValueError, TypeError) as error:
        code = getattr(error, "errno", None) or 0
        reason = os.strerror(code) if code > 0 else error
        raise StudioError(f"Cannot listen on {address} port {port}: {reason}. Try another --port.") from None


def _announce(host: str, port: int, browser: bool) -> None:
    """Once the server answers."""
    while True:
        try:
            socket.create_connection((host, port), timeout=1).close()
            break
        except OSError:
            time.sleep(0.1)
    url = f"http://{f'[{host}]' if ':' in host else host}:{port}"
    print(f"The studio is at {url}. Ctrl-C ends it.", flush=True)
    # With no screen, a text browser would take over the terminal.
    if browser and (sys.platform != "linux" or os.environ.keys() & {"DISPLAY", "WAYLAND_DISPLAY"}):
        webbrowser.open(url)


def serve(access: Access, port: int, browser: bool) -> None:
    """Returns when the server has been stopped and every source is off."""
    from streamlit.web import bootstrap

    from studio.workflow.measuring import stopping_runs_at_exit

    _check_free(access.address, port)
    _served.append(access)
    flags = options(access, port)
    bootstrap.load_config_options(flags)
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(access.address, access.address)
    threading.Thread(target=_announce, args=(host, port, browser), daemon=True).start()
    with stopping_runs_at_exit():
        bootstrap.run(str(SCRIPT), False, [], flags)

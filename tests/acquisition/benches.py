"""Plans for every bench, a witness of simulated outputs, and real transports to simulated instruments."""

import os
import re
import select
import socket
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from studio.acquisition.plan import load_plan
from studio.acquisition.simulated.lab import Lab
from studio.files import shipped
from studio.workflow.measuring import Run

EXAMPLES = Path(__file__).parents[2] / "examples" / "plans"
SMUS = ["keithley-2400", "keithley-2450", "keithley-2600b", "keysight-b2900", "keysight-b1500"]
SMUS_WITHOUT_READ_BACK = ["hp-4156", "keithley-4200a"]
SOURCES = [*SMUS, *SMUS_WITHOUT_READ_BACK, "sr570"]
THERMOSTAT = {"instrument": "lakeshore-336", "resource": "ASRL3::INSTR", "heater": "low", "end": "off"}
VOLTMETER = {"instrument": "hp-3456a", "resource": "GPIB0::11::INSTR"}
SWITCH = {"instrument": "keysight-34970a", "resource": "GPIB0::9::INSTR"}
ANALYSER = {"instrument": "sr785", "resource": "GPIB0::10::INSTR"}


def plan_for(instrument, device="custom", compliance=4e-3, terminals=None, **rest):
    """A plan with one instrument of a kind, or one channel, for each terminal."""
    terminals = terminals or {"top": {"sweep": [0.1, 0.2, 0.3]}}
    plan = {"device": device, "terminals": {}, **rest}
    for index, (name, job) in enumerate(terminals.items()):
        if instrument == "sr570":
            place = {"resource": f"ASRL{index + 1}::INSTR", "channel": 101 + index}
            plan |= {"voltmeter": dict(VOLTMETER)} | ({"switch": dict(SWITCH)} if index else {})
        elif instrument in ("keithley-2400", "keithley-2450"):
            place = {"resource": f"GPIB0::{20 + index}::INSTR"}
        else:
            place = {"resource": "GPIB0::20::INSTR", "channel": index + 1}
        plan["terminals"][name] = {"instrument": instrument, "compliance": compliance, **place, **job}
    return plan


def capacitance_plan(instrument="keysight-e4980a", job=None, **rest):
    meter = {"instrument": instrument, "resource": "GPIB0::17::INSTR", **(job or {"sweep": [-0.2, -0.3]})}
    return {"device": "capacitor", "terminals": {"anode": meter}, **rest}


def changed_profile(folder, name, old, new):
    text = (shipped("instruments") / f"{name}.toml").read_text(encoding="utf-8")
    assert old in text
    (folder / "mine.toml").write_text(text.replace(old, new), encoding="utf-8")
    return str(folder / "mine.toml")


class Witness:
    """Sees every command that a lab gets, and what the device feels after each."""

    def __init__(self, lab):
        self.lab, self.commands, self.then = lab, [], None
        self.outputs = [o for port in lab.ports.values() for o in port.instrument.outputs.values()]
        self.felt = [[output.applied for output in self.outputs]]
        for port in lab.ports.values():
            port.watchers.append(lambda command, port=port: self._see(port, command))

    def _see(self, port, command):
        self.commands.append((port, command))
        self.felt.append([output.applied for output in self.outputs])
        if self.then:
            self.then(command)

    def sent(self, place):
        return [command for port, command in self.commands if port is self.lab.at[place]]

    @property
    def largest_step(self):
        moves = zip(self.felt, self.felt[1:], strict=False)
        return max((abs(a - b) for old, new in moves for a, b in zip(old, new, strict=True)), default=0)

    @property
    def all_off(self):
        return not any(output.on for output in self.outputs)


def watched(plan, **options):
    run = Run(plan, simulate=True, **options)
    return run, Witness(run.lab)


def finish(run):
    measurement = run.start().wait(60)
    assert measurement is not None
    return measurement


def _pump(port, source, send, done):
    """Carry bytes between a descriptor and a simulated instrument, until either end gives up."""
    while not done.is_set():
        if not select.select([source], [], [], 0.02)[0]:
            continue
        data = source.recv(4096) if isinstance(source, socket.socket) else os.read(source, 4096)
        if not data:
            return
        if isinstance(source, socket.socket) and hasattr(socket, "TCP_QUICKACK"):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        port.instrument.circuit.time = time.monotonic()
        for line in data.splitlines(keepends=True):
            with suppress(TimeoutError):
                port.write(line)
        if port.unread:
            send(bytes(port.unread))
            port.unread.clear()


@contextmanager
def _in_thread(serve):
    done = threading.Event()
    thread = threading.Thread(target=serve, args=(done,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextmanager
def on_socket(port):
    """A resource name for a simulated instrument on a loopback port of our own."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve(done):
            while not done.is_set():
                if select.select([server], [], [], 0.02)[0]:
                    with server.accept()[0] as client, suppress(ConnectionError):
                        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                        port.open()
                        _pump(port, client, client.sendall, done)

        with _in_thread(serve):
            yield f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"


@contextmanager
def on_terminal(port):
    """A resource name for a simulated instrument on a pseudo-terminal of our own, and its descriptor."""
    import tty

    ours, theirs = os.openpty()
    tty.setraw(theirs)
    try:
        with _in_thread(lambda done: _pump(port, ours, lambda data: os.write(ours, data), done)):
            yield f"ASRL{os.ttyname(theirs)}::INSTR", theirs
    finally:
        os.close(ours)
        os.close(theirs)


@contextmanager
def served(plan):
    """A one-terminal plan, rewritten to reach its simulated instrument over a socket; and the witness."""
    lab = Lab(load_plan(plan))
    witness = Witness(lab)
    ((name, terminal),) = plan["terminals"].items()
    with on_socket(lab.at[name]) as resource:
        yield plan | {"terminals": {name: terminal | {"resource": resource}}}, witness


def replying(run, place, pattern, reply):
    """Make an instrument answer some commands with a given text."""
    instrument = run.lab.at[place].instrument
    receive = instrument.receive
    instrument.receive = lambda line: (receive(line), reply)[bool(re.match(pattern, line))]


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)

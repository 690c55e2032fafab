"""Run exported text in ngspice and verilogae. Currents are counted into the ports."""

import re
import subprocess

import numpy as np

from tests.conftest import require


def run_ngspice(ngspice, folder, text, circuit, analysis, vectors, helped=False, mode=""):
    """A column for each of `vectors`. All options are ngspice's defaults, but for the temperature.

    Unless `helped`, plain Newton iteration must do, with no stepping of gmin or of the sources. `mode` is its
    ngbehavior, such as KiCad sets.
    """
    (folder / "device.lib").write_text(text, encoding="ascii")
    result = folder / "result.txt"
    result.unlink(missing_ok=True)
    control = f".control\nset numdgt=12\n{analysis}\nwrdata result.txt {' '.join(vectors)}\nquit\n.endc"
    deck = f"test\n.include device.lib\n.temp 85\n{circuit}\n{control}\n.end\n"
    (folder / "deck.cir").write_text(deck, encoding="ascii")
    (folder / ".spiceinit").write_text(f"set ngbehavior={mode}\n" if mode else "", encoding="ascii")
    done = subprocess.run([ngspice, "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=60)
    log = done.stdout + done.stderr
    trouble = "error|abort" if helped else "error|abort|fail|singular|stepping"
    assert result.exists() and not re.search(trouble, log, re.IGNORECASE), log[-1500:]
    return np.loadtxt(result, ndmin=2)[:, 1::2].T


def forced(ngspice, folder, text, biases, analysis, overrides="", mode=""):
    """With a voltage source on each port: the voltage at, and the current into, each of them."""
    name, *ports = re.search(r"^\.subckt (.*?)(?: params:.*)?$", text, re.MULTILINE)[1].split()
    sources = "".join(f"V{port} {port} 0 {biases.get(port, 0)}\n" for port in ports)
    vectors = [*(f"v({port})" for port in ports), *(f"i(V{port})" for port in ports)]
    circuit = f"{sources}X1 {' '.join(ports)} {name} {overrides}"
    columns = run_ngspice(ngspice, folder, text, circuit, analysis, vectors, mode=mode)
    return dict(zip(ports, columns, strict=False)), dict(zip(ports, -columns[len(ports) :], strict=True))


def verilog_currents(folder, text, voltages):
    try:
        import verilogae
    except ImportError:
        verilogae = None
    require(verilogae, "verilogae")
    (folder / "device.va").write_text(text, encoding="ascii")
    module = verilogae.load(str(folder / "device.va"))
    defaults = {name: parameter.default for name, parameter in module.modelcard.items()}
    branches = {f"br_{a}{b}": voltages[a] - voltages[b] for a in voltages for b in voltages}
    return {
        name.removeprefix("I_"): function.eval(
            temperature=358.0,
            voltages={branch: np.ascontiguousarray(branches[branch]) for branch in function.voltages},
            **{key: defaults[key] for key in function.parameters},
        )
        for name, function in module.functions.items()
    }

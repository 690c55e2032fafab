"""The examples that a workspace gets when the app first opens it."""

from typing import Any

from studio.files import shipped
from studio.ui.logic.choosing import remember_choice, remember_setup
from studio.workspace.store import Workspace

_TATARIDOU = "after Tataridou, Ghibaudo and Theodorou"
# File, notes, and the model and options to open it with. The first is what the app opens on.
_EXAMPLES: tuple[tuple[str, str, str | None, dict[str, Any]], ...] = (
    ("diode.csv", "a pn diode.", "diode", {}),
    ("schottky_temperatures.csv", "a Schottky diode at five temperatures, after Roy.", "schottky", {}),
    ("pin_diode.csv", "an amorphous silicon PIN diode, after the PIN and NIP report.", "pin_sclc", {}),
    ("pin_spectrum.csv", "the current noise of pin_diode.csv at 1 V.", None, {}),
    (
        "pin_nip_measured.csv",
        "measured. Tables 6 and 7 of the report on amorphous silicon PIN and NIP diodes (ICs D545 and D697).",
        "pin_sclc",
        {"where": "chip == 'D697' and diode == 'PIN4'", "fixed": {"Rs": 1000.0, "m": 4.55}},
    ),
    ("mosfet_lengths.csv", f"five lengths, {_TATARIDOU}.", "mosfet_y", {"per_curve": ["beta", "theta1"]}),
    ("mosfet_transfer.csv", f"the MOSFET of mosfet_noise.csv, {_TATARIDOU}.", "mosfet_lambert", {}),
    (
        "mosfet_noise.csv",
        f"drain noise, {_TATARIDOU}. On Extract, join mosfet_transfer.csv and type Rsd = 40.",
        None,
        {},
    ),
    ("opfet.csv", "a GaAs MESFET under light, after Guerraoui and others.", "opfet", {}),
    ("finfet_kink.csv", "a FinFET with a kink, after Yang and Chi.", "finfet_kink", {}),
)


def add_examples_once(workspace: Workspace) -> None:
    """Examples that were deleted stay deleted."""
    if workspace.setting("app.examples") or not workspace.set_setting("app.examples", True):
        return
    folder = shipped("examples/data")
    for path in sorted((folder / "wafer").glob("*.csv"), reverse=True):
        workspace.add_measurement(path.read_bytes(), name=path.name, notes="Example: a diode of a wafer.")
    for name, notes, model, options in reversed(_EXAMPLES):
        item = workspace.add_measurement((folder / name).read_bytes(), name=name, notes=f"Example: {notes}")
        if model:
            remember_setup(workspace, [item.id], model, options)
    remember_choice(workspace, [item.id])

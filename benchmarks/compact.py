"""Compact models: agreement with an independent simulator, and a whole-set PSP extraction with its times.

    python -m tests.compact.download
    python -m benchmarks.compact [survey] [fit] [left-out] [cv]

All but the survey need ../shared/data/ihp_dc. Times are CPU seconds, the simulator's included.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import studio
from studio.fitting.solvers import stepwise
from tests.compact import ihp, survey
from tests.compact.vacask import PSP, Vacask

FOLDER = Path(__file__).parents[2] / "shared/data/ihp_dc"
CARD = FOLDER / "card/sg13g2_lv_nmos_tt_flat.lib"
FILES = sorted((FOLDER / "nmos").glob("*.mdm"))


def seconds():
    return sum(os.times()[:4])


def agreement():
    print("The worst relative difference from VACASK. Its capacitance and noise are at 1 kHz.")
    for name in survey.MODELS:
        with tempfile.TemporaryDirectory() as folder:
            found = survey.compare(name, folder)
        print(f"  {name:11}", *(f"{key} {value:.0e}" for key, value in found.items()), sep="  ", flush=True)


def simulator_seconds():
    """For one set of currents at the scored points, with one run a temperature, from a compiled model."""
    card, by_temperature = ihp.flat_values(CARD.read_text(encoding="utf-8")), {}
    for biases, _ in map(ihp.scored_points, FILES):
        by_temperature.setdefault(biases["T"], []).extend(ihp.as_points(biases))
    with tempfile.TemporaryDirectory() as folder:
        simulator, begun = Vacask(PSP, "psp103va", "DGSB", folder), sum(os.times()[2:4])
        for kelvin, points in by_temperature.items():
            simulator.currents(card, points, "D", kelvin - 273.15)
        return sum(os.times()[2:4]) - begun


def whole_set():
    import resource

    begun = seconds()
    model = studio.load_model(PSP, card=CARD)
    rows, _ = model.rows(ihp.scored_points(FILES[1])[0], ["Ids"], 1)
    names = [name for name in model.parameters if name in model.setup.settings and name.endswith("O")]
    model.compute(["Ids"], rows, names)
    print(f"Source and card to a first Jacobian, of {len(names)} parameters: {seconds() - begun:.1f} s")

    columns, compute = [], stepwise.Stepwise._weighted
    stepwise.Stepwise._weighted = lambda self, p, by, owner: (
        columns.append(len(by) + 1) or compute(self, p, by, owner)
    )
    begun = seconds()
    result = studio.fit(model, FILES, free="auto")
    taken, memory = seconds() - begun, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    stepwise.Stepwise._weighted = compute
    print(
        f"{len(FILES)} files, {len(result.free)} parameters chosen: {taken:.0f} s, {memory:.1f} GB, {result.verdict}"
    )
    once = simulator_seconds()
    print(
        f"Finite differences for the same {len(columns)} Jacobians, at {once:.1f} s a simulation: "
        f"{once * sum(columns):.0f} s, {once * sum(columns) / taken:.0f} times as long (extrapolated)"
    )
    for label, values in (("card", {}), ("fitted", result.values)):
        print(
            "  {:7} pooled {:.4f}, median file {:.4f} decades".format(
                label, *ihp.errors(model, FILES, values)
            )
        )


def sizes_left_out():
    """Real refits, unlike the one step that a result's own figure rests on."""
    model = studio.load_model(PSP, card=CARD)
    sizes = sorted({file.name.split("~")[1] for file in FILES})
    print("The median file's error on sizes left out, with the card and refitted:")
    for chosen in (ihp.LEFT_OUT, *(sizes[k::4] for k in range(4))):
        left_out = [file for file in FILES if any(size in file.name for size in chosen)]
        result = studio.fit(model, [file for file in FILES if file not in left_out], free="auto")
        before, after = (ihp.errors(model, left_out, values)[1] for values in ({}, result.values))
        print(
            f"  {before:.3f} -> {after:.3f}  {', '.join(size.split('_S')[0].rstrip('_') for size in chosen)}",
            flush=True,
        )


def with_capacitance():
    model = studio.load_model(PSP, card=CARD)
    files = [
        *(file for file in FILES if "W10u0" in file.name and "300K" in file.name),
        *FOLDER.glob("cv/*c_g_ds*"),
    ]
    begun = seconds()
    result = studio.fit(model, files, free=["VFBO", "UO", "TOXO", "LOV", "CFRW", "DLQ", "NSUBO"])
    print(f"I-V and C-V together, {len(files)} files: {seconds() - begun:.0f} s, {result.verdict}")
    for name, residuals in result.residuals.items():
        print(f"  {name}: median miss {np.nanmedian(np.abs(residuals / result.fitted[name])):.1%}")


PARTS = {"survey": agreement, "fit": whole_set, "left-out": sizes_left_out, "cv": with_capacitance}

if __name__ == "__main__":
    for part in sys.argv[1:] or (PARTS if FOLDER.is_dir() else ["survey"]):
        PARTS[part]()

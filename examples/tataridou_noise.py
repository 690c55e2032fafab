"""Tataridou, Ghibaudo and Theodorou (2020), noise parameters free of series resistance: figures 1 to 4, 6 and 7.

Everything is simulated, on the paper's own simulated device: its FinFET data are not public.
Usage: python examples/tataridou_noise.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import studio

out = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
out.mkdir(parents=True, exist_ok=True)
model, random = studio.load_model("mosfet_lambert"), np.random.default_rng(0)
sizes = {"W": 1e-7, "L": 1e-7, "Cox": 2.878e-6}  # m, m, F/cm^2: 1.2 nm of oxide
vgs, f = np.linspace(0, 1.2, 121), np.geomspace(1, 1e3, 61)
biased = slice(30, None, 10)


def device(resistance, length=1e-7):
    beta = 100 * sizes["Cox"] * sizes["W"] / length
    return model.evaluate(
        {
            "Vgs": vgs,
            "Vds": 0.03,
            "Vt": 0.2,
            "beta": beta,
            "theta1": 1 + beta * resistance,
            "theta2": 0.5,
            "eta": 1,
        }
    )


def transfer(resistance, length=1e-7):
    return {"Vgs": vgs, "Vds": 0.03, "Ids": device(resistance, length)["Ids"], "L": length}


ideal = device(0)
gain = 1 + 5 * ideal["Ids"] / ideal["gm"]  # Omega = 5 /V


def spectra(resistance, scatter=1.0):
    density = scatter * np.outer(1e-10 * (device(resistance)["gm"] * gain)[biased] ** 2, 10 / f)
    return {"Vgs": np.repeat(vgs[biased], len(f)), "f": np.tile(f, len(density)), "S_Id": density.ravel()}


figure = Figure(figsize=(13, 4), layout="constrained")
first, second, third = figure.subplots(1, 3)
print("Rsd (ohm)   Omega  classic   S_Vfb (true: 5 /V, 1e-10 V^2/Hz)")
for resistance in (0, 1e3, 1e4):
    result = studio.extract(
        "noise-cnf-cmf", [transfer(resistance), spectra(resistance)], fixed={"theta1_0": 1, **sizes}
    )
    values, own, label = result.values, device(resistance), f"Rsd = {resistance:g} Ω"
    print(f"{resistance:9g} {values['Omega']:7.2f} {values['Omega_classic']:8.2f}   {values['S_Vfb']:.3g}")
    first.semilogy(vgs, values["dVfb_trap"] * gain * own["gm"] / own["Ids"], label=label)
    second.plot(own["Ids"] / own["gm"], 1e3 * values["dVfb_trap"] * gain, label=label)
    third.plot([row["Vgs"] for row in result.table], [row["r0"] for row in result.table], "o", label=label)
third.plot(vgs, ideal["Ids"] / ideal["gm"], "k", label="true")
first.set(title="Figure 1: one trap", xlabel="Vgs (V)", ylabel="ΔIds/Ids")
second.set(title="Figure 2", xlabel="Measured Ids/gm (V)", ylabel="ΔVg (mV)")
third.set(title="Figure 3", xlabel="Vgs (V)", ylabel="Ids/gm of the channel (V)")
for axes in (first, second, third):
    axes.legend()
figure.savefig(out / "tataridou_figures_1_2_3.png")

# The paper's experiment: three lengths, and 41 devices of the shortest, here with 8 averages each.
lengths = [transfer(1e3, length) for length in (1e-7, 1.6e-7, 2e-7)]
wafer = [
    spectra(1e3, np.exp(random.normal(0, 0.5)) * random.gamma(8, 1 / 8, (10, len(f)))) for _ in range(41)
]
studio.extract("series-resistance", lengths).plot(out / "tataridou_figure_4.png")
result = studio.extract("noise-cnf-cmf", lengths + wafer, fixed=sizes)
result.plot(out / "tataridou_figures_6_7.png")
print(f"\nAs in Table I:\n{result}")

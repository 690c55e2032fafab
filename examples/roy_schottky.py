"""Roy, "On estimating differential conductance from noisy I-V measurements": Tables 1 and 2, figures 1, 2 and 7.

The curves are simulated, as in the paper. Its figures 3 to 6 are of a digitised measurement, so here that
analysis is done on the simulated diode. Usage: python examples/roy_schottky.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import studio

out = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
out.mkdir(parents=True, exist_ok=True)
random = np.random.default_rng(0)

known = {"area": 0.00384, "A_star": 112, "T": 298.16}
table_1 = {"phi_b": 0.6, "n": 1, "Rs": 50, **known}
table_2 = {"W": 20e-6, "L": 7e-6, "Cox": 157e-9, "mu0": 280, "theta1": 0.02, "theta2": 0.05, "nu": 0.04}
v, overdrive = np.linspace(0, 0.2, 101), np.linspace(0.03, 3, 101)
diode = studio.load_model("schottky").evaluate({"V": v, **table_1}, ["I", "diff(I, V)"])
mosfet = studio.load_model("mosfet_coulomb").evaluate(
    {"Vgs": overdrive, "Vds": 0.2, "Vt": 0, "Rp": 0, **table_2}
)
print(f"Table 1 at 0.2 V: {1e3 * diode['I'][-1]:.5f} mA, {1e3 * diode['diff(I, V)'][-1]:.3f} mS")

cases = [
    ("Diode, 1 %", v, diode["I"], diode["diff(I, V)"], 0.01),
    ("Diode, 2 %", v, diode["I"], diode["diff(I, V)"], 0.02),
    ("MOSFET, 1 %", overdrive, mosfet["Ids"], mosfet["gm"], 0.01),
]
figure = Figure(figsize=(12, 9), layout="constrained")
print("Error of the slope:  differences    Roy's  default")
for (name, x, current, slope, noise), (left, middle, right) in zip(cases, figure.subplots(3, 3), strict=True):
    noisy = current * (1 + noise * random.standard_normal(len(x)))
    roy = studio.differentiate(x, noisy, method="roy")
    slopes = {
        "differences": np.gradient(noisy, x),
        "Roy's rule": roy.dydx,
        "default": studio.differentiate(x, noisy).dydx,
    }
    print(
        f"{name:23}"
        + "".join(f"{np.linalg.norm(s - slope) / np.linalg.norm(slope):9.1%}" for s in slopes.values())
    )
    left.plot(x, 1e3 * noisy, ".")
    left.set(title=name, xlabel="Voltage (V)", ylabel="Current (mA)")
    for (label, values), style in zip(slopes.items(), (".", "-", "-"), strict=True):
        middle.plot(x, 1e3 * values, style, label=label)
    middle.plot(x, 1e3 * slope, "k--", label="true")
    middle.set(xlabel="Voltage (V)", ylabel="Slope (mS)")
    middle.legend()
    right.loglog(*roy.psi, "-", roy.strength, 1, "rx")
    right.set(xlabel="λ", ylabel="Ψ(λ), relative")
figure.savefig(out / "roy_figures_1_2_7.png")

measured = {"V": v, "I": diode["I"] * (1 + 0.01 * random.standard_normal(len(v)))}
for method in ("power-exponent", "cheung", "werner", "norde"):
    result = studio.extract(method, measured, fixed=known)
    print(f"{method:15}", "; ".join(f"{name} = {result.formatted(name)}" for name in ("phi_b", "n", "Rs")))
studio.extract("power-exponent", measured, fixed=known).plot(out / "roy_figures_3_5.png")

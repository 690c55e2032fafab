"""The report on amorphous silicon PIN and NIP diodes: its models and their noise, against its measurements.

The parameters are its Tables 4 and 5, and the measurements its Tables 6 and 7. The exponents are set beside its
Table 8. Usage: python examples/pin_nip_report.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import e

import studio

out = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
out.mkdir(parents=True, exist_ok=True)
measured = studio.read(Path(__file__).parent / "data" / "pin_nip_measured.csv")

# Model, parameters, and the diode that they were fitted to, with its area in cm^2 and the report's r·area at 2 V.
cases = [
    ("pin_sclc", {"Is": 2e-14, "m": 4.55, "K": 6.15, "Rs": 1000}, "D697", "PIN4", 2.88e-4, 1.4),
    ("pin_series_diodes", {"Is_rec": 1.1e-14, "Is_diff": 4e-10, "K": 60}, "D697", "PIN4", 2.88e-4, 1.4),
    ("nip_sclc", {"Is_rec": 2.5e-15, "Is_diff": 2.5e-20, "K": 920}, "D545", "NIP1", 4.9e-5, 21),
]
v = np.linspace(0.3, 2.1, 181)
figure = Figure(figsize=(16, 10), layout="constrained")
for (name, values, chip, diode, area, printed), panels in zip(cases, figure.subplots(3, 4), strict=True):
    rows = (measured.column("chip") == chip) & (measured.column("diode") == diode)
    volts, current, white = (measured.column(column)[rows] for column in ("V", "I", "S_high"))
    model = studio.load_model(name)
    curve = model.evaluate({"V": v, **values})
    noise = np.exp(np.interp(np.log(current), np.log(curve["I"]), np.log(curve["S_I"])))
    print(f"{name}, {diode} of {chip}: V; I of the model and measured; S_I at the measured I and measured")
    for row in zip(volts, np.interp(volts, v, curve["I"]), current, noise, white, strict=True):
        print("{:5.1f} {:10.3e} {:8.1e} {:10.2e} {:8.1e}".format(*row))
    print(f"  r*area at 2 V: {np.interp(2, v, curve['r_total']) * area:.2g} ohm*cm^2 (report {printed})")

    first, second, third, fourth = panels
    first.semilogy(v, curve["I"], label=name)
    first.semilogy(volts, current, "ko", label=f"{diode} of {chip}")
    for element in (key[2:] for key in curve if key.startswith("V_")):
        second.plot(v, curve[f"V_{element}"], label=element)
        third.loglog(curve["I"], curve[f"r_{element}"], label=element)
    third.loglog(curve["I"], curve["r_total"], "k--", label="whole diode")
    fourth.loglog(curve["I"], curve["S_I"], label="model, Gamma2 = 1/2")
    fourth.loglog(curve["I"], 2 * e * curve["I"], "--", label="2qI")
    fourth.loglog(current, white, "ko", label="measured")
    first.set(xlabel="V (V)", ylabel="I (A)")
    second.set(xlabel="V (V)", ylabel="Voltage over the element (V)")
    third.set(xlabel="I (A)", ylabel="Dynamic resistance (Ω)")
    fourth.set(xlabel="I (A)", ylabel="White noise (A²/Hz)")
    for axes in panels:
        axes.legend()
figure.savefig(out / "pin_nip_models.png")

law = studio.extract("noise-power-law", measured)
law.plot(out / "pin_nip_low_frequency_noise.png")
studio.extract("noise-white", measured).plot(out / "pin_nip_white_noise.png")
table_8 = {
    "D697, PIN1": (1.7, 1.4),
    "D697, PIN2": (1.6, 1.3),
    "D545, PIN_PIXEL_13_14": (1.6, 1.3),
    "D545, PIN_PIXEL_18_19": (1.6, 1.4),
}
print("Exponents of the noise at 10 Hz, below and above the break")
for row in law.table:
    if row["device"] in table_8:
        low, high = (row.get(name, row["a"]) for name in ("a_low", "a_high"))
        print(f"{row['device']:22} {low:.2f} {high:.2f}, report", *table_8[row["device"]])

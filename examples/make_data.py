"""Simulate the files in examples/data from the shipped models: `python examples/make_data.py [FOLDER]`.

Every file says in its first lines that it is simulated, and with which parameters. The one measured
example, pin_nip_measured.csv, is not made here.
"""

import sys
import zlib
from pathlib import Path

import numpy as np

import studio

Q, K_B = 1.602176634e-19, 1.380649e-23


def noisy(name, values, share, floor=0.0):
    """Noise that is a share of each reading, plus a floor; seeded by the file's name."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    first, second = random.standard_normal((2, len(values)))
    return values * (1 + share * first) + floor * second


def averaged(name, density, averages):
    """What an analyser shows of a spectral density after some averages."""
    random = np.random.default_rng(zlib.crc32(name.encode()))
    return density * random.gamma(averages, 1 / averages, len(density))


def grid(swept, stepped):
    """Every combination, with the swept values changing fastest."""
    return np.tile(swept, len(stepped)), np.repeat(stepped, len(swept))


def simulate(model, output, **values):
    return studio.load_model(model).evaluate(values)[output]


def table(about, model, truth, conditions, columns):
    """The text of a file. The truth is written in words, so that no reader takes it for a condition."""
    values = ", ".join(f"{name} is {value:.4g}" for name, value in truth.items())
    lines = [f"# Simulated by examples/make_data.py from {model}", f"# {about}", f"# True {values}"]
    lines += [f"# {condition}" for condition in conditions]
    rows = (",".join(f"{value:.6g}" for value in row) for row in zip(*columns.values(), strict=True))
    return "\n".join([*lines, ",".join(columns), *rows, ""])


def diode():
    truth, v = {"Is": 2e-14, "n": 1.08, "Rs": 12}, np.arange(20, 101) / 100
    current = noisy("diode", simulate("diode", "I", V=v, T=300, **truth), 0.01)
    return table(
        "A silicon pn diode", "the model diode", truth, ["T = 300 K"], {"V (V)": v, "I (A)": current}
    )


def schottky_temperatures():
    truth = {"phi_b": 0.6, "n": 1.05, "Rs": 50, "A_star": 112}
    v, kelvin = grid(np.arange(1, 81) / 200, [220, 240, 260, 280, 300])
    current = noisy("schottky", simulate("schottky", "I", V=v, T=kelvin, area=0.00384, **truth), 0.005)
    columns = {"V (V)": v, "I (A)": current, "T (K)": kelvin}
    return table("A Schottky diode, after Roy", "the model schottky", truth, ["area = 0.00384 cm^2"], columns)


PIN = {"Is": 2e-14, "m": 4.55, "K": 6.15, "Rs": 1000}
PIN_ABOUT = "An amorphous silicon PIN diode, after the report on PIN and NIP diodes"


def pin_diode():
    v = np.arange(15, 101) / 50
    current = noisy("pin", simulate("pin_sclc", "I", V=v, **PIN), 0.01)
    return table(PIN_ABOUT, "the model pin_sclc", PIN, ["T = 300 K"], {"V (V)": v, "I (A)": current})


def pin_spectrum():
    """The diode's white noise at 1 V, with flicker noise and one trap."""
    f, at = np.geomspace(1, 1e5, 201), studio.load_model("pin_sclc").evaluate({"V": 1.0, **PIN})
    truth = {"white": float(at["S_I"]), "flicker": 1e-23, "plateau": 1e-24, "corner": 300}
    density = truth["white"] + truth["flicker"] / f + truth["plateau"] / (1 + (f / truth["corner"]) ** 2)
    columns = {"f (Hz)": f, "S_I (A^2/Hz)": averaged("spectrum", density, 100)}
    conditions = ["T = 300 K", "averages = 100", f"I = {float(at['I']):.4g} A"]
    return table(PIN_ABOUT, "the model pin_sclc, flicker noise and a Lorentzian", truth, conditions, columns)


FET = {"Vt": 0.4, "theta1_0": 0.3, "theta2": 0.1, "eta": 1.25, "Rsd": 40, "mu0": 200}
FET_ABOUT = "after Tataridou, Ghibaudo and Theodorou"
COX, WIDTH = 1.5e-6, 10.0  # F/cm^2 and um


def fet(vgs, length, model="mosfet_lambert"):
    """Everything that the model gives for a length in um; series resistance adds beta*Rsd to theta1."""
    beta, declared = FET["mu0"] * COX * WIDTH / length, studio.load_model(model)
    values = {name: value for name, value in FET.items() if name in declared.parameters}
    values |= {"Vgs": vgs, "Vds": 0.05, "beta": beta, "theta1": FET["theta1_0"] + beta * FET["Rsd"]}
    return declared.evaluate(values)


def mosfet_lengths():
    vgs, length = grid(np.arange(81) / 50, [0.2, 0.35, 0.5, 1, 2])
    current = noisy("lengths", fet(vgs, length, "mosfet_y")["Ids"], 0.0005, 1e-9)
    columns = {"Vgs (V)": vgs, "Ids (A)": current, "L (um)": length}
    truth = {name: value for name, value in FET.items() if name != "eta"}
    conditions = ["T = 300 K", "Vds = 0.05 V", f"W = {WIDTH:g} um"]
    return table(f"MOSFETs of five lengths, {FET_ABOUT}", "the model mosfet_y", truth, conditions, columns)


FET_CONDITIONS = ["T = 300 K", "Vds = 0.05 V", f"W = {WIDTH:g} um", "L = 0.2 um"]


def mosfet_transfer():
    vgs = np.arange(81) / 50
    columns = {"Vgs (V)": vgs, "Ids (A)": noisy("transfer", fet(vgs, 0.2)["Ids"], 0.001)}
    about = f"The MOSFET of mosfet_noise.csv, {FET_ABOUT}"
    return table(about, "the model mosfet_lambert", FET, FET_CONDITIONS, columns)


def mosfet_noise():
    """Carrier-number fluctuations with correlated mobility fluctuations; S_Vfb is its value at 10 Hz."""
    truth = {"S_Vfb": 2e-13, "Omega": 2, "theta1_0": FET["theta1_0"]}
    f, vgs = grid(np.geomspace(2, 2000, 31), np.arange(3, 14) / 10)
    at = fet(vgs, 0.2)
    x, bend = at["x"], FET["theta2"] * at["x"] ** 2
    ratio = (x + FET["eta"] * K_B * 300 / Q) * (1 + FET["theta1_0"] * x + bend) / (1 - bend)
    density = truth["S_Vfb"] * 10 / f * (at["gm"] * (1 + truth["Omega"] * ratio)) ** 2
    columns = {"f (Hz)": f, "S_Id (A^2/Hz)": averaged("flicker", density, 100), "Vgs (V)": vgs}
    about = f"Drain noise of the MOSFET of mosfet_transfer.csv, {FET_ABOUT}"
    return table(about, "the model mosfet_lambert", truth, [*FET_CONDITIONS, "averages = 100"], columns)


def opfet():
    truth = {"mu_n": 0.895, "N_D": 5e22, "Vbi": 0.8, "n": 4.6, "Js": 0.0141}
    vds, step = grid(np.arange(21) / 50, np.arange(12))
    vgs, light = np.array([0, -0.15, -0.3])[step % 3], np.array([0, 0.005, 0.02, 0.1])[step // 3]
    current = noisy("opfet", simulate("opfet", "Ids", Vgs=vgs, Vds=vds, P_op=light, **truth), 0, 1e-6)
    columns = {"Vds (V)": vds, "Ids (A)": current, "Vgs (V)": vgs, "P_op (W/m^2)": light}
    about = "A GaAs MESFET in the dark and under light, after Guerraoui and others"
    return table(about, "the model opfet", truth, ["T = 300 K"], columns)


def finfet_kink():
    truth = {"kN": 4e-4, "Vt": 0.3, "lambda": 0.12, "alpha": 6e-6, "beta": 25, "chi": 0.55}
    vds, vgs = grid(np.arange(51) / 50, [0.6, 0.7, 0.8, 0.9, 1.0])
    current = noisy("finfet", simulate("finfet_kink", "Ids", Vgs=vgs, Vds=vds, **truth), 0, 2e-7)
    columns = {"Vds (V)": vds, "Ids (A)": current, "Vgs (V)": vgs}
    return table(
        "A FinFET with a kink, after Yang and Chi", "the model finfet_kink", truth, ["T = 300 K"], columns
    )


def mosfet_sizes():
    """Transfer curves of six sizes at two temperatures, from a die that is off its card."""
    folder = Path(__file__).parent / "compact"
    model = studio.load_model(folder / "simple_mos.va", card=folder / "simple_mos.lib", section="typical")
    truth = {"VT0": 0.48, "VTL": -0.011, "TCV": 0.0009, "U0": 0.032, "THETA": 0.25, "RSW": 320}
    sizes = [(10, 10), (10, 0.5), (10, 0.18), (2, 1), (0.5, 10), (0.5, 0.18)]
    rows = [
        (vgs, vds, width, length, kelvin)
        for width, length in sizes
        for kelvin in (300, 375)
        for vds in (0.05, 1.2)
        for vgs in np.arange(25) * 0.06
    ]
    vgs, vds, width, length, kelvin = np.array(rows).T
    bias = {"Vgs": vgs, "Vds": vds, "W": width * 1e-6, "L": length * 1e-6, "T": kelvin}
    current = noisy("sizes", model.evaluate(bias | truth, "Ids")["Ids"], 0.005, 1e-13)
    columns = {
        "Vgs (V)": vgs,
        "Vds (V)": vds,
        "Ids (A)": current,
        "W (um)": width,
        "L (um)": length,
        "T (K)": kelvin,
    }
    return table("MOSFETs of six sizes", "examples/compact/simple_mos.va", truth, [], columns)


def solar_cell():
    truth, v = {"Iph": 3.5e-3, "Is": 5e-15, "n": 1.6, "Rs": 18, "Rsh": 12000}, np.arange(-10, 117) / 100
    current = noisy("solar", -simulate("solar_cell", "I", V=v, T=300, **truth), 0, 3e-6)
    conditions = ["T = 300 K", "area = 0.16 cm^2", "irradiance = 100 mW/cm^2"]
    columns = {"V (V)": v, "I (mA)": 1e3 * current}
    return table("A thin-film solar cell under one sun", "the model solar_cell", truth, conditions, columns)


def thin_film():
    """beta is that of a mobility of 10 cm^2/(V s)."""
    truth = {"Vt": 2.5, "beta": 3.45e-6, "SS": 0.35, "Ioff": 2e-12}
    vgs, vds = grid(np.arange(-20, 81) / 4, [0.1, 20])
    current = noisy("thin film", simulate("tft", "Ids", Vgs=vgs, Vds=vds, **truth), 0.003, 1e-13)
    conditions = ["T = 300 K", "W = 200 um", "L = 20 um", "Cox = 34.5 nF/cm^2"]
    columns = {"Vgs (V)": vgs, "Ids (A)": current, "Vds (V)": vds}
    return table("An oxide thin-film transistor", "the model tft", truth, conditions, columns)


def gummel():
    truth = {"Is": 2e-16, "BF": 180, "ISE": 3e-15, "NE": 1.8, "IKF": 0.02, "RE": 2, "RB": 60}
    vbe = np.arange(35, 96) / 100
    found = studio.load_model("gummel_poon").evaluate({"Vbe": vbe, "Vce": vbe, **truth})
    currents = {f"{name} (A)": noisy(name, found[name], 0.003, 1e-14) for name in ("Ic", "Ib")}
    columns = {"Vbe (V)": vbe, "Vce (V)": vbe, **currents}
    return table("An npn transistor's Gummel plot", "the model gummel_poon", truth, ["T = 300 K"], columns)


def mos_capacitor():
    """C_ox and gamma are those of 10 nm of oxide on a doping of 1e17 /cm^3."""
    truth, v = {"C_ox": 3.4531e-10, "Vfb": -0.9, "gamma": 0.5276}, np.arange(-80, 61) / 20
    capacitance = noisy("mos", simulate("mos_capacitance", "C", V=v, area=1e-3, **truth), 0.001)
    conditions, columns = ["T = 300 K", "area = 0.001 cm^2"], {"V (V)": v, "C (pF)": 1e12 * capacitance}
    return table("A MOS capacitor on p-type silicon", "the model mos_capacitance", truth, conditions, columns)


def contact_gaps():
    truth, width = {"Rsheet": 400, "Rc": 12}, 100
    v, gap = grid(np.arange(-10, 11) / 100, [5, 10, 20, 40, 80])
    current = noisy("gaps", v / (2 * truth["Rc"] + truth["Rsheet"] * gap / width), 0.002)
    columns = {"V (V)": v, "I (A)": current, "L (um)": gap}
    return table("Contacts at five gaps", "Ohm's law", truth, [f"W = {width} um"], columns)


def wafer():
    """21 dies whose resistance rises towards the edge. The die at (1, -1) has a bad contact."""
    random, v = np.random.default_rng(7), np.arange(12, 37) / 40
    for x, y in ((x, y) for y in range(-2, 3) for x in range(-2, 3) if abs(x * y) < 4):
        name, (a, b, c) = f"die_x{x}_y{y}", random.standard_normal(3)
        truth = {
            "Is": 2e-14 * np.exp(0.06 * a),
            "n": 1.08 + 0.003 * b,
            "Rs": 11 + 0.4 * (x * x + y * y) + 0.2 * c,
        }
        if (x, y) == (1, -1):
            truth["Rs"] = 85
        columns = {"V (V)": v, "I (A)": noisy(name, simulate("diode", "I", V=v, **truth), 0.005)}
        conditions = ["T = 300 K", f"die_x = {x}", f"die_y = {y}"]
        yield f"wafer/{name}", table("A diode of a wafer", "the model diode", truth, conditions, columns)


def main(folder):
    makers = (diode, schottky_temperatures, pin_diode, pin_spectrum, mosfet_lengths, mosfet_transfer)
    makers += (mosfet_noise, opfet, finfet_kink, mosfet_sizes)
    makers += (solar_cell, thin_film, gummel, mos_capacitor, contact_gaps)
    (folder / "wafer").mkdir(parents=True, exist_ok=True)
    for name, text in [*((make.__name__, make()) for make in makers), *wafer()]:
        (folder / f"{name}.csv").write_text(text, encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent / "data")

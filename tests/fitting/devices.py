"""Seeded random devices of each built-in model, for the tests and for benchmarks/search.py."""

import numpy as np

import studio


def _grid(**axes):
    grids = np.meshgrid(*reversed(axes.values()), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(reversed(axes), grids, strict=True)}


# Sweep, fixed values, and (low, high) of each parameter; "log" draws evenly in the logarithm.
# Several ranges are wider than the model's `search`.
_DIODE = {"n": (1, 2.5), "Rs": (0.5, 5e3, "log")}
_TRANSFER = {"Vt": (0.1, 0.6), "beta": (1e-5, 3e-2, "log"), "theta1": (0.02, 2), "theta2": (0.01, 0.6)}
_OUTPUT = {"kN": (1e-5, 1e-2, "log"), "Vt": (0.2, 0.9), "lambda": (0.01, 0.3)}
_AMORPHOUS = {"V": np.linspace(0.2, 2, 61)}
DEVICES = {
    "diode": ({"V": np.linspace(0.01, 1, 101)}, {}, {"Is": (1e-17, 1e-6, "log"), **_DIODE}),
    "diode_temperature": (
        _grid(V=np.linspace(0.1, 1, 30), T=[250.0, 300.0, 350.0]),
        {},
        {"Is0": (1e-15, 1e-8, "log"), "Ea": (0.4, 1.3), **_DIODE},
    ),
    "schottky": ({"V": np.linspace(0.01, 0.8, 80)}, {"area": 1e-3}, {"phi_b": (0.45, 1.0), **_DIODE}),
    "solar_cell": (
        {"V": np.linspace(-0.1, 0.65, 60)},
        {},
        {
            "Iph": (0.03, 3, "log"),
            "Is": (1e-10, 1e-6, "log"),
            "n": (1, 1.8),
            "Rs": (5e-3, 1, "log"),
            "Rsh": (20, 5e3, "log"),
        },
    ),
    "pin_sclc": (
        _AMORPHOUS,
        {},
        {"Is": (1e-16, 1e-12, "log"), "m": (2, 5), "K": (2, 100, "log"), "Rs": (50, 1e4, "log")},
    ),
    "pin_series_diodes": (
        _AMORPHOUS,
        {},
        {"Is_rec": (1e-16, 1e-12, "log"), "Is_diff": (1e-11, 1e-6, "log"), "K": (5, 300, "log")},
    ),
    "nip_sclc": (
        _AMORPHOUS,
        {},
        {"Is_rec": (1e-16, 1e-13, "log"), "Is_diff": (1e-22, 1e-17, "log"), "K": (100, 5e3, "log")},
    ),
    "mosfet_y": ({"Vgs": np.linspace(0.65, 1.5, 50), "Vds": 0.05}, {}, _TRANSFER),
    "mosfet_lambert": ({"Vgs": np.linspace(-0.1, 1.5, 81), "Vds": 0.05}, {}, {**_TRANSFER, "eta": (1, 2.5)}),
    "mosfet_coulomb": (
        {"Vgs": np.linspace(0, 4, 101), "Vds": 0.2},
        {"W": 20e-6, "L": 7e-6, "Cox": 157e-9},
        {
            "Vt": (0.3, 1.2),
            "mu0": (80, 600),
            "theta1": (0.01, 0.3),
            "theta2": (0.005, 0.1),
            "nu": (0.01, 0.3),
            "Rp": (5, 500, "log"),
        },
    ),
    "mosfet": (
        _grid(Vgs=np.linspace(0, 1.5, 31), Vds=[0.05, 0.5, 1.2]),
        {},
        {
            "Vt": (0.2, 0.8),
            "beta": (1e-5, 3e-2, "log"),
            "theta1": (0.02, 1),
            "eta": (1, 2),
            "lambda": (0.01, 0.3),
        },
    ),
    "finfet": ({"Vds": np.linspace(0, 1.5, 61), "Vgs": 1.2}, {}, _OUTPUT),
    "finfet_kink": (
        {"Vds": np.linspace(0, 1.5, 61), "Vgs": 1.2},
        {},
        {**_OUTPUT, "alpha": (-0.15, 0.15), "beta": (3, 100, "log"), "chi": (0.1, 1.3)},
    ),
    "opfet": (
        _grid(Vds=np.linspace(0.05, 0.4, 8), Vgs=[0, -0.15, -0.3], P_op=[0, 0.005, 0.03, 0.1]),
        {},
        {
            "mu_n": (0.2, 1),
            "N_D": (5e22, 2e23, "log"),
            "Vbi": (0.7, 0.9),
            "n": (1, 4),
            "Js": (3e-3, 0.1, "log"),
        },
    ),
    "diode_shunt": (
        {"V": np.linspace(-0.5, 1, 76)},
        {},
        {"Is": (1e-15, 1e-8, "log"), **_DIODE, "Rsh": (1e5, 1e9, "log")},
    ),
    "diode_double": (
        {"V": np.linspace(0.02, 1, 99)},
        {"Rsh": np.inf},
        {
            "Is1": (1e-16, 1e-14, "log"),
            "n1": (1, 1.1),
            "Is2": (1e-11, 1e-9, "log"),
            "n2": (1.9, 3),
            "Rs": (0.5, 20, "log"),
        },
    ),
    "diode_breakdown": (
        {"V": np.linspace(-9, 1, 126)},
        {},
        {
            "Is": (1e-13, 1e-9, "log"),
            "n": (1, 2),
            "Rs": (2, 100, "log"),
            "Rsh": (1e8, 1e10, "log"),
            "BV": (5, 8),
            "n_bv": (1, 6),
            "M": (0, 0.5),
        },
    ),
    "schottky_spread": (
        _grid(V=np.linspace(0.05, 0.7, 27), T=[180.0, 220.0, 260.0, 300.0]),
        {"area": 1e-3},
        {
            "phi_b": (0.7, 1.1),
            "sigma": (0.04, 0.1),
            "rho2": (0, 0.15),
            "rho3": (-0.006, 0),
            "Rs": (5, 500, "log"),
        },
    ),
    "junction_capacitance": (
        {"V": np.linspace(-8, 0.3, 60)},
        {},
        {"Cj0": (1e-13, 1e-8, "log"), "Vj": (0.5, 1.1), "M": (0.28, 0.55)},
    ),
    "mos_capacitance": (
        {"V": np.linspace(-4, 4, 81)},
        {},
        {"C_ox": (1e-12, 1e-9, "log"), "Vfb": (-1.5, 0.5), "gamma": (0.2, 1.2), "stretch": (1, 1.5)},
    ),
    "threshold_drift": (
        {"t": np.geomspace(1, 1e5, 40)},
        {},
        {"Vt0": (0.2, 1), "A": (0.01, 0.1, "log"), "exponent": (0.25, 0.6), "tau": (1e3, 3e4, "log")},
    ),
    "tft": (
        _grid(Vgs=np.linspace(-5, 20, 51), Vds=[1.0, 20.0]),
        {},
        {
            "Vt": (-1, 6),
            "beta": (1e-9, 1e-5, "log"),
            "SS": (0.15, 2, "log"),
            "power": (0, 0.8),
            "Rc": (100, 1e4, "log"),
            "lambda": (0, 0.01),
            "Ioff": (1e-13, 1e-11, "log"),
        },
    ),
    "mosfet_short": (
        _grid(Vgs=np.linspace(-0.2, 1.4, 21), Vds=[0.05, 0.4, 1.2], Vbs=[0, -1.0]),
        {},
        {
            "Vt": (0.25, 0.7),
            "beta": (1e-4, 3e-2, "log"),
            "eta": (1.1, 1.6),
            "theta1": (0.05, 1),
            "gamma": (0.1, 0.7),
            "kappa": (0, 2),
            "DIBL": (0, 0.1),
            "lambda": (0, 0.2),
            "Ioff": (1e-13, 1e-11, "log"),
        },
    ),
    "bipolar": (
        {"Vbe": np.linspace(0.3, 0.8, 51), "Vce": 1.0},
        {},
        {"Is": (1e-18, 1e-13, "log"), "n": (1, 1.2), "beta_F": (5, 800, "log")},
    ),
}


def random_device(name, random):
    """Data with 1 % noise, the fixed values, and the true parameters."""
    sweep, fixed, ranges = DEVICES[name]
    truth = {
        key: np.exp(random.uniform(*np.log(ends[:2]))) if len(ends) == 3 else random.uniform(*ends)
        for key, ends in ranges.items()
    }
    if "alpha" in truth:  # Drawn as a share of the saturation current.
        truth["alpha"] *= truth["kN"] * (1.2 - truth["Vt"]) ** 2 / 2
    model = studio.load_model(name)
    clean = model.evaluate_plain({**sweep, **fixed, **truth})
    measured = [key for key in model.outputs if key[0] == "I" or key in ("C", "Vt")]
    return (
        sweep | {key: clean[key] * (1 + 0.01 * random.standard_normal(clean[key].shape)) for key in measured},
        fixed,
        truth,
    )


def fits_as_well_as_the_truth(model, data, fixed, truth, **options):
    found = studio.fit(model, data, fixed=fixed, **options)
    declared = {name: entry.value for name, entry in found.model.parameters.items() if entry.optional}
    true = studio.fit(model, data, fixed=declared | fixed | truth, **options)
    # Holding an optional parameter that the data cannot show may cost a little.
    leeway = 4.0 if declared else 1e-6
    return found.aic - 2 * len(found.free) <= true.aic + leeway, found

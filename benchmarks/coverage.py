"""How often a default fit's 95 % interval holds the truth, under additive, proportional and mixed noise."""

import sys

import numpy as np
from scipy import stats

import studio
from benchmarks.diodes import current

BOLTZMANN = 8.617333262e-5  # eV/K


def _model(equation, x, y, parameters):
    return studio.Model(
        name="trial", equations=[equation], inputs={x[0]: {"unit": x[1]}}, outputs={y[0]: {"unit": y[1]}},
        parameters=parameters,
    )  # fmt: skip


def cases():
    """By name: the model, its data with no noise, the truth, and the noise as a share of a reading."""
    kelvin, reverse, forward = np.linspace(250, 400, 25), np.linspace(-5, 0.3, 40), np.linspace(0.3, 0.9, 61)
    x = np.linspace(1, 20, 30)
    arrhenius = {"A": {"unit": "1/s", "min": 1, "max": 1e15}, "Ea": {"unit": "eV", "min": 0.01, "max": 3}}
    junction = {
        "Cj0": {"unit": "pF", "min": 0.01, "max": 1e3},
        "Vj": {"unit": "V", "min": 0.31, "max": 2},
        "M": {"min": 0.1, "max": 0.95},
        "Cp": {"unit": "pF", "min": 0, "max": 100},
    }
    return {
        "Arrhenius": (
            _model("rate = A*exp(-Ea/(k_B*T))", ("T", "K"), ("rate", "1/s"), arrhenius),
            {"T": kelvin, "rate": 1e9 * np.exp(-0.4 / (BOLTZMANN * kelvin))},
            {"A": 1e9, "Ea": 0.4},
            0.02,
        ),
        "junction": (
            _model("C = Cp + Cj0/(1 - V/Vj)**M", ("V", "V"), ("C", "pF"), junction),
            {"V": reverse, "C": 1 + 12 / (1 - reverse / 0.75) ** 0.42},
            {"Cj0": 12, "Vj": 0.75, "M": 0.42, "Cp": 1},
            0.002,
        ),
        "diode": (
            studio.load_model("diode"),
            {"V": forward, "I": current(forward, 1e-11, 1.4, 50)},
            {"Is": 1e-11, "n": 1.4, "Rs": 50},
            0.01,
        ),
        "line with no units": (
            _model("y = a*x + b", ("x", ""), ("y", ""), ["a", "b"]),
            {"x": x, "y": 2 * x + 1},
            {"a": 2, "b": 1},
            0.02,
        ),
    }


def coverage(case, noise, trials, seed=0):
    """The least share, over the parameters, of intervals that hold the truth; and the share of good verdicts."""
    model, clean, truth, share = case
    (x, sweep), (y, readings) = clean.items()
    level = np.exp(np.mean(np.log(readings)))
    sigma = share * {"additive": level, "proportional": readings, "mixed": np.hypot(level, readings)}[noise]
    noisy = readings + sigma * np.random.default_rng(seed).standard_normal((trials, len(sweep)))
    table = studio.fit_many(model, {x: sweep, y: noisy})
    reach = stats.t.ppf(0.975, len(sweep) - len(truth))
    covered = [
        (abs(table[name] - true) < reach * table[f"{name}_stderr"]).mean() for name, true in truth.items()
    ]
    return min(covered), (table["verdict"] == "good").mean()


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name, case in cases().items():
        for noise in ("additive", "proportional", "mixed"):
            covered, good = coverage(case, noise, trials)
            print(f"{name:20} {noise:13} covered {covered:.1%}   good {good:.1%}", flush=True)

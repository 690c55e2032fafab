"""Diode curves from the closed form, as arrays and as files."""

import subprocess
import sys

import numpy as np
from scipy.special import wrightomega

from tests.conftest import ROOT

RECIPES = ROOT / "examples" / "recipes"
VOLTS = np.linspace(0.2, 1, 41)


def diode(saturation=1e-12, n=1.4, series=20.0, temperature=300.0, noise=0.0, seed=0):
    slope = n * 8.617333262e-5 * temperature
    drop = saturation * series / slope
    current = slope / series * wrightomega(np.log(drop) + drop + VOLTS / slope) - saturation
    return {"V": VOLTS, "I": current * (1 + noise * np.random.default_rng(seed).standard_normal(len(VOLTS)))}


def write(path, columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(
        path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    return path


def python(code, *arguments, cwd=None):
    """Run code in a new process."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)

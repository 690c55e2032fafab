"""NIST's nonlinear regression problems as studio models."""

import re
from types import SimpleNamespace

import numpy as np

import studio


def load(path):
    text = path.read_text(encoding="ascii")
    formula = re.search(r"^\s*(?:y|log\[y\])\s*=(.*?)\+\s+e\s*$", text, re.DOTALL | re.MULTILINE)[1]
    formula = " ".join(formula.split()).replace("[", "(").replace("]", ")")
    rows = re.findall(r"^\s*(b\d)\s*=\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S+)", text, re.MULTILINE)
    y, *inputs = np.loadtxt(path, skiprows=60).T
    names = ["x"] if len(inputs) == 1 else ["x1", "x2"]
    column = lambda k: {row[0]: float(row[k]) for row in rows}  # noqa: E731
    return SimpleNamespace(
        model=studio.Model(
            name=path.stem,
            equations=[f"y = {formula}"],
            inputs=names,
            outputs=["y"],
            parameters=list(column(1)),
        ),
        data={"y": np.log(y) if "log[y]" in text else y, **dict(zip(names, inputs, strict=True))},
        starts=[column(1), column(2)],
        values=column(3),
        errors=column(4),
    )


def digits(found, certified):
    return min(-np.log10(abs(found[name] / value - 1) + 1e-12) for name, value in certified.items())

"""Yang and Chi (2023), output curves with a kink term: Tables 1 and 2, and figures 2 to 5.

The paper's measurements are not public. The curves here are simulated from its Table 2, with a kink of our
choosing (it prints none) and a little noise, unless a file of output curves is given.
Usage: python examples/yang_kink.py [FOLDER [FILE]]
"""

import sys
from pathlib import Path

import numpy as np

import studio

out = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
out.mkdir(parents=True, exist_ok=True)

# Vgs, kN, Vt and lambda; then delta without and with the kink.
paper = [
    (1, 2.260e-4, 0.5275, 0.082, 5.9311e-7, 2.2803e-7),
    (2, 3.365e-4, 1.1437, 0.040, 1.6219e-6, 6.5269e-7),
    (3, 3.850e-4, 1.9238, 0.030, 2.3925e-6, 6.8806e-7),
    (4, 3.060e-4, 2.5900, 0.044, 2.3448e-6, 7.6246e-7),
    (5, 2.296e-4, 3.2157, 0.065, 3.3145e-6, 8.9941e-7),
]
model, random, vds = studio.load_model("finfet_kink"), np.random.default_rng(0), np.linspace(0, 4, 32)
curves = []
for vgs, gain, threshold, modulation, without, noise in paper:
    kink = {"alpha": 6 * without, "beta": 3, "chi": max(vgs - threshold, 1)}
    current = model.evaluate(
        {"Vgs": vgs, "Vds": vds, "kN": gain, "Vt": threshold, "lambda": modulation, **kink}
    )["Ids"]
    curves.append({"Vgs": vgs, "Vds": vds, "Ids": current + noise * random.standard_normal(len(vds))})

result = studio.extract("kink", sys.argv[2] if len(sys.argv) > 2 else curves)
result.plot(out / "yang_figures_2_to_5.png")
for title, suffix in (("Table 1, without the kink", "_plain"), ("Table 2, with it", "")):
    print(f"{title}\n{'Vgs':>10}{'kN':>11}{'Vt':>11}{'lambda':>11}{'delta':>11}")
    for row in result.table:
        print(
            f"{row['Vgs']:10.3g}"
            + "".join(f"{row[name + suffix]:11.4g}" for name in ("kN", "Vt", "lambda", "delta"))
        )
print("delta falls by", *(f"{row['delta_plain'] / row['delta']:.1f}" for row in result.table))
print("and in the paper by", *(f"{without / with_kink:.1f}" for *_, without, with_kink in paper))
print("BIC falls by", *(f"{row['BIC_gain']:.0f}" for row in result.table))
print(*result.warnings, sep="\n")

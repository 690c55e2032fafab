"""The noise methods on seeded simulated spectra. Run from the checkout: python -m benchmarks.noise"""

from collections import Counter

import numpy as np

from studio import StudioError, extract
from tests.noise.devices import OMEGA, S_VFB, density, scattered, spectra, transfer, wafer


def one_device(seed, **device):
    return [transfer(0.002, seed, **device), spectra(8, seed, **device)]


def traps():
    print("noise-cnf-cmf: median miss, worst miss, share within two standard errors")
    for title, make, charge, trials in (
        ("one device", one_device, "lambert", 40),
        ("one device", one_device, "softplus", 40),
        ("41 devices", lambda seed, **device: wafer(41, seed, **device), "lambert", 4),
        ("41 devices", lambda seed, **device: wafer(41, seed, **device), "softplus", 4),
    ):
        for resistance in (0, 1e3, 1e4):
            results = []
            for seed in range(100, 100 + trials):
                data = make(seed, Rsd=resistance, charge=charge)
                try:
                    results.append(extract("noise-cnf-cmf", data, fixed={"theta1_0": 1, "T": 300}))
                except StudioError as reason:
                    print(f"  refused: {reason}")
            cells = []
            for name, true in (("Omega", OMEGA), ("S_Vfb", S_VFB)):
                miss, error = (
                    np.abs([(one.values[name] - true, one.stderr[name]) for one in results]).T / true
                )
                cells.append(f"{name} {np.median(miss):.1%} {miss.max():.1%} {np.mean(miss < 2 * error):.0%}")
            classic = np.median([one.values["Omega_classic"] for one in results])
            print(f"{title}, {charge}, Rsd {resistance:g}:", *cells, f"classic {classic:.2f}", sep="  ")


def lorentzians(trials=20):
    print("noise-spectrum: how often each number of Lorentzians is chosen")
    f, terms = np.geomspace(1, 1e5, 251), [(2e-21, 4000), (1e-19, 40)]
    for averages in (4, 64):
        for count in range(3):
            true = density(f, lorentzians=terms[:count])
            found = Counter(
                extract("noise-spectrum", {"f": f, "S_I": scattered(true, averages, seed)}).values[
                    "lorentzians"
                ]
                for seed in range(100, 100 + trials)
            )
            print(f"{averages} averages, {count} present: {dict(found)}")


if __name__ == "__main__":
    traps()
    lorentzians()

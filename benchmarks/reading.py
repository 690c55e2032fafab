"""Time and memory of `studio.read` against `pandas.read_csv`. Run: python benchmarks/reading.py"""

import tempfile
import timeit
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import studio
from studio.data.reading.api import as_dataset
from studio.data.writing import write_csv

STYLES = {
    "commas": {},
    "semicolons, decimal commas": {"sep": ";", "decimal": ","},
    "blanks": {"sep": " "},
    "with a text column": {},
}


def transfer_curves(rows: int) -> pd.DataFrame:
    gate = np.tile(np.linspace(0, 2, 1000), rows // 1000)
    drain = np.repeat(np.linspace(0.05, 2, rows // 1000), 1000)
    noise = np.random.default_rng(0).normal(0, 1e-9, rows)
    return pd.DataFrame(
        {"Vg": gate, "Vd": drain, "Id(mA)": drain * np.logaddexp(0, 20 * (gate - 0.5)) + noise}
    )


def seconds(call: Callable[[], object], number: int = 1) -> float:
    return min(timeit.repeat(call, number=number, repeat=3)) / number


def megabytes(call: Callable[[], object]) -> float:
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def compare(label: str, file: Path, frame: pd.DataFrame, style: dict[str, str]) -> None:
    ours = partial(studio.read, file)
    np.testing.assert_allclose(ours().signal("Ids"), frame["Id(mA)"] / 1e3, rtol=1e-7)
    own, peer = seconds(ours), seconds(partial(pd.read_csv, file, **style))
    print(f"{label:28} {len(frame):>9,} {own:8.3f} {peer:8.3f} {own / peer:6.2f} {megabytes(ours):8.0f}")


def small_file(file: Path) -> None:
    """A wafer comes as thousands of these."""
    voltage = np.linspace(0.1, 0.8, 71)
    pd.DataFrame({"V": voltage, "I": 1e-12 * np.exp(voltage / 0.04)}).to_csv(
        file, index=False, float_format="%.6e"
    )
    own, peer = seconds(lambda: studio.read(file).kind, 300), seconds(partial(pd.read_csv, file), 300)
    print(f"71 rows, with the kind of device: {own * 1e6:.0f} us, {own / peer:.2f} times pandas'")


def use(columns: dict[str, np.ndarray]) -> object:
    data = as_dataset(columns)
    return data.signal("V"), data.signal("I"), data.flags, data.polarity


def main() -> None:
    warnings.simplefilter("ignore", pd.errors.DtypeWarning)
    print(f"{'file':28} {'rows':>9} {'studio s':>8} {'pandas s':>8} {'ratio':>6} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data.csv"
        small_file(file)
        for label, rows in [("commas", 100_000), *((label, 1_000_000) for label in STYLES)]:
            frame = transfer_curves(rows)
            if "text" in label:
                frame["device"] = "M1"
            frame.to_csv(file, index=False, float_format="%.8e", **STYLES[label])
            compare(label, file, frame, STYLES[label])
        write_csv(studio.read(file), file, overwrite=True)
        compare("studio's tidy CSV", file, frame, {})
    voltage = np.linspace(0.01, 1, 101)
    took = seconds(partial(use, {"V": voltage, "I": 1e-12 * np.expm1(voltage / 0.05)}), 200)
    print(f"A dict of 101 points to signals, flags and polarity: {took * 1e3:.2f} ms")


if __name__ == "__main__":
    main()

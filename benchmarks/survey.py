"""`studio.analyze` with no options on every measured file of a folder.

python -m benchmarks.survey [FOLDER [PATTERN]] [--quick]

--quick leaves out the fits of transistors, which take most of the time and change no figure's verdict.
"""

import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

import studio
from studio.workflow import analysis

NOT_MEASURED = ("nist", "pvlib", "gf180", "finfet", "card")
NOT_DATA = (
    "LICENSE",
    "SOURCE",
    "README",
    "made_",
    "expected.json",
    "config.json",
    "reference_currents",
    "Irradiation_",
)


def measured_files(folder: Path, pattern: str) -> list[Path]:
    paths = sorted(path for path in folder.glob(pattern) if path.is_file())
    return [
        path for path in paths if not {*path.parts} & {*NOT_MEASURED} and not path.name.startswith(NOT_DATA)
    ]


def without_transistor_fits() -> None:
    choose_model = analysis.choose_model

    def choose(request: Any, device: str, *rest: Any) -> Any:
        return (None, []) if device in ("mosfet", "bipolar") else choose_model(request, device, *rest)

    analysis.choose_model = choose


def main() -> None:
    if "--quick" in sys.argv:
        sys.argv.remove("--quick")
        without_transistor_fits()
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[2] / "shared" / "data"
    counts: dict[str, Counter[str]] = {}
    for path in measured_files(folder, sys.argv[2] if len(sys.argv) > 2 else "**/*"):
        own, started = counts.setdefault(path.relative_to(folder).parts[0], Counter()), time.process_time()
        try:
            found = studio.analyze(path)
        except studio.StudioError as error:
            own["failed"] += 1
            print(f"{path.relative_to(folder)}: failed. {error}")
            continue
        own[found.verdict] += 1
        own["with a fit"] += found.fit is not None
        figures = ", ".join(f"{name} = {found.formatted(name)}" for name in found.values)
        print(
            f"{path.relative_to(folder)} ({found.device}, {time.process_time() - started:.1f} s): {figures}"
        )
        about_fit = [remark.text for remark in found.remarks if remark.code in ("fit", "no-fit")]
        print("   ", found.verdict_lines()[0], *about_fit, flush=True)
    table = pd.DataFrame(counts).T.reindex(columns=["good", "doubtful", "failed", "with a fit"]).fillna(0)
    table.loc["all"] = table.sum()
    print(table.astype(int).to_string())


if __name__ == "__main__":
    main()

"""A known diode, written in random layouts, units and signs, gives its parameters or a verdict that is not good."""

import numpy as np
import pytest

import studio
from studio import StudioError
from tests.data.samples import lines, load

IDEALITY, SATURATION, RESISTANCE = 1.3, 2e-13, 25.0
SCALES = {"": 1, "m": 1e3, "u": 1e6, "µ": 1e6}


def written_diode(rng):
    """The text of a file, and its name."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    celsius = pick(27, 27, 85, -40)
    current = np.logspace(-9, np.log10(0.02), 25)
    voltage = IDEALITY * 8.617333262e-5 * (celsius + 273.15) * np.log1p(current / SATURATION)
    voltage += current * RESISTANCE
    current = current * rng.normal(1, 1e-3, len(current))
    wiring, order = pick((1, 1), (1, 1), (-1, -1), (1, -1)), pick(1, -1)
    volt, ampere = pick("", "", "m"), pick(*SCALES)
    names = list(pick(("V", "I"), ("Voltage", "Current"), ("U", "I"), ("Vd", "Id"), ("V_anode", "I_anode")))
    columns = [wiring[0] * voltage[::order] * SCALES[volt], wiring[1] * current[::order] * SCALES[ampere]]
    units, above, name = [volt + "V", ampere + "A"], [], "diode.csv"

    style = pick("{} ({})", "{} [{}]", "{}/{}", "{}_{}", "row", "title", "none")
    if style == "title":
        above.append(f"# currents in {units[1]} and voltages in {units[0]}")
    elif style == "none":
        columns[0] = columns[0] / SCALES[volt]
    elif style != "row":
        names = [style.format(*pair) for pair in zip(names, units, strict=True)]

    place = pick("celsius", "kelvin", "bare", "header", "bare header", "name")
    if place in ("header", "bare header"):
        above.append(f"# Temperature: {celsius}" + (" °C" if place == "header" else ""))
    elif place == "name":
        name = f"diode_{celsius + 273}K.csv"
    else:
        names.append({"celsius": "TempC", "kelvin": "T (K)", "bare": "T"}[place])
        columns.append(np.full(len(current), celsius + 273.15 * (place == "kelvin")))
        units.append("-")
    if pick(True, False):
        names, columns, units = ([*own[1::-1], *own[2:]] for own in (names, columns, units))

    separator = pick(",", ";", "\t")
    body = lines(*columns, separator=separator)
    body = body.replace(".", ",") if separator != "," and pick(True, False) else body
    header = [separator.join(names), *([separator.join(units)] if style == "row" else [])]
    return "\n".join([*above, *header, body]).replace("\n", pick("\n", "\r\n")), name


@pytest.mark.slow
def test_right_or_not_good():
    rng, good, trials = np.random.default_rng(14), 0, 200
    for _ in range(trials):
        text, name = written_diode(rng)
        try:
            result = studio.fit("diode", load(text, name))
        except StudioError:
            continue
        if result.verdict == "good":
            good += 1
            found = [result.values[key] for key in ("n", "Rs", "Is")]
            assert found == pytest.approx([IDEALITY, RESISTANCE, SATURATION], rel=0.03, abs=0), (
                name,
                text[:300],
            )
    assert good > 0.6 * trials  # The rest hide a unit or a temperature that nothing in the file settles.

import numpy as np
import pytest

from studio import StudioError
from studio.data.reading.api import as_dataset
from studio.data.where import where_mask

DATA = as_dataset(
    {
        "Gate Voltage (V)": [5.6e-17, np.float32(0.2).item(), 0.1 * 3, 0.4],
        "Id (mA)": [1e-15, -1e-9, np.nan, 2],
        "die": ["a", "a", "b", "and"],
        "curve": [0, 0, 1, 1],
    }
)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("Vgs == 0.2", [1]),
        ("Vgs == 0", [0]),
        ("Id == 0", []),
        ("0.2 <= `Gate Voltage (V)` <= 0.3", [1, 2]),
        ("gate_voltage > 0.3", [3]),
        ("abs(Id) > 1e-13 and not curve == 1", [1]),
        ("Id > 1m or Id < 0", [1, 3]),
        ("Id != 0", [0, 1, 3]),
        ("Vgs in [0.2, 0.3]", [1, 2]),
        ("die not in ('a', 'b')", [3]),
        ("(die == 'a') & (x > 1)", [1]),
        ("-x**2 + 2*x/2 - 1 == -7", [2]),
        ("2^3^2 == 512", [0, 1, 2, 3]),
    ],
)
def test_conditions(text, rows):
    assert np.flatnonzero(where_mask(text, DATA, {"x": np.arange(1, 5)})).tolist() == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Vgz > 1", "Did you mean 'Vgs'"),
        ("Vgs", "comparison"),
        ("Vgs > 0.3 A", "Vgs is in V"),
        ("Vgs >", "ends too soon"),
        ("die > 1", "text"),
        ("open('x') == 1", "not one of the functions"),
        ("Vgs.real > 0", "cannot read"),
        ("(" * 50 + "Vgs > 0" + ")" * 50, "nested"),
        ("-" * 50 + "Vgs > 0", "nested"),
        ("1+" * 3000, "longer"),
    ],
    ids=range(10),
)
def test_refusals(text, message):
    with pytest.raises(StudioError, match=message):
        where_mask(text, DATA)

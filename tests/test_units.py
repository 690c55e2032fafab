import pint
import pytest

from studio import StudioError
from studio.units import engineering, parse_unit, parse_value, si_symbol


@pytest.mark.parametrize("name", ["V", "fA", "kohm", "mS", "pF", "uW", "J", "nC", "MHz", "mK", "um", "ms"])
def test_everyday_units_agree_with_pint(name):
    expected = pint.Quantity(1.0, name).to_base_units()
    unit = parse_unit(name)
    assert unit.factor == pytest.approx(expected.magnitude, rel=1e-14, abs=0)
    assert pint.Quantity(1.0, si_symbol(unit.dimension)).dimensionality == expected.dimensionality


@pytest.mark.parametrize(
    ("text", "factor", "symbol"),
    [
        ("cm²/Vs", 1e-4, "m^2/(V*s)"),
        ("mA/cm2", 10, "A/m^2"),
        ("nV/√Hz", 1e-9, "V/Hz^0.5"),
        ("A^2/Hz", 1, "A^2/Hz"),
        ("eV", 1.602176634e-19, "J"),
        ("kΩ", 1e3, "ohm"),
        ("cm-3", 1e6, "1/m^3"),
    ],
)
def test_spellings(text, factor, symbol):
    unit = parse_unit(text)
    assert unit.factor == pytest.approx(factor, rel=1e-14, abs=0)
    assert si_symbol(unit.dimension) == symbol


@pytest.mark.parametrize("text", ["9**9**9", "m^9^9^9", "furlongz", "(V", "__import__('os')"])
def test_not_units(text):
    with pytest.raises(StudioError, match="not a unit"):
        parse_unit(text)


@pytest.mark.parametrize(
    ("typed", "unit", "expected"),
    [
        ("27 degC", "K", 300.15),
        ("27 °C", "K", 300.15),
        ("300K", "K", 300),
        ("10 um", "m", 1e-5),
        ("10u", "um", 10),
        ("4.7k", "ohm", 4700),
        ("4.7K", "kohm", 4.7),
        ("600 meV", "eV", 0.6),
        ("1 mm^2", "cm^2", 0.01),
        ("inf", "ohm", float("inf")),
    ],
)
def test_typed_values(typed, unit, expected):
    assert parse_value(typed, unit, "x") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("typed", "unit"), [("3 V", "A"), ("1m", "cm^2"), ("1,5", "V"), ("nan", ""), (True, "")]
)
def test_bad_values_name_the_quantity(typed, unit):
    with pytest.raises(StudioError, match="Rs"):
        parse_value(typed, unit, "Rs")


def test_engineering_notation():
    assert engineering(4.409e-15, "A") == "4.409 fA"
    assert engineering(999.99, "ohm") == "1 kΩ"
    assert engineering(1.25e-5, "A/V^2") == "1.25e-5 A/V^2"
    assert engineering(7.651e-25, "A") == "7.651e-25 A"
    assert engineering(0.6, "eV") == "0.6 eV"


def test_everyday_products_agree_with_pint():
    registry = pint.UnitRegistry()
    for text in (
        "mA/V^2",
        "1/V",
        "cm^2/V/s",
        "uF/cm^2",
        "ohm*um",
        "mW/cm^2",
        "A^2/Hz",
        "K*ms",
        "mm^-3",
        "mS/mm",
        "A/(cm^2*K^2)",
        "meV/kg",
        "mV^0.5",
    ):
        in_si = registry.Quantity(1.0, text).to_base_units()
        bases = ("[length]", "[mass]", "[time]", "[current]", "[temperature]")
        assert parse_unit(text).factor == pytest.approx(in_si.magnitude, rel=1e-14, abs=0)
        assert parse_unit(text).dimension == tuple(in_si.dimensionality[base] for base in bases)

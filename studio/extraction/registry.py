"""The methods by name. A new one is a function from a Request to a Finding, and a line here."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from studio.errors import StudioError, suggest

if TYPE_CHECKING:
    from studio.extraction.finding import Finding
    from studio.extraction.request import Request


@dataclass(frozen=True)
class Method:
    """`device` is the `Dataset.device` that it suits; `home` is "module:function" in this package.

    A `series` method needs several temperatures or devices. A `compared` one takes part in "all".
    `window_unit` is that of the quantity along which its window runs.
    """

    name: str
    device: str
    description: str
    home: str
    series: bool = False
    compared: bool = True
    window_unit: str = "V"

    def run(self, request: "Request") -> "Finding":
        module, _, function = self.home.partition(":")
        finding: Finding = getattr(import_module(f"studio.extraction.{module}"), function)(request)
        return finding


# fmt: off
METHODS = {method.name: method for method in (
    Method("ln-iv", "diode", "n and Is from the straight part of ln I against V", "diode.forward:ln_iv"),
    Method("power-exponent", "diode", "n, Rs and Is at the peak of d ln I / d ln V", "diode.forward:power_exponent"),
    Method("cheung", "diode", "n, Rs and Is from dV / d ln I against I", "diode.forward:cheung"),
    Method("werner", "diode", "n, Rs and Is from G/I against G", "diode.forward:werner"),
    Method("norde", "diode", "Rs and Is at the minimum of Norde's function", "diode.forward:norde"),
    Method("richardson", "diode", "Barrier height and A* from several temperatures", "diode.richardson:richardson",
           series=True),
    Method("ideality", "diode", "The local ideality factor, and its lowest plateau", "slopes:ideality"),
    Method("dynamic-resistance", "diode", "dV/dI against the current", "slopes:dynamic_resistance"),
    Method("y-function", "mosfet", "Vt, beta, theta1 and theta2, free of series resistance",
           "mosfet.y_function:y_function"),
    Method("series-resistance", "mosfet", "Rsd, theta1_0 and mobility from a length series",
           "mosfet.length_series:series_resistance", series=True),
    Method("peak-gm", "mosfet", "Vt from the tangent at the peak of gm", "mosfet.thresholds:peak_gm"),
    Method("second-derivative", "mosfet", "Vt at the peak of dgm/dVgs", "mosfet.thresholds:second_derivative"),
    Method("constant-current", "mosfet", "Vt where Ids is 100 nA·W/L", "mosfet.thresholds:constant_current"),
    Method("sqrt-current", "mosfet", "Vt in saturation, from the tangent to √Ids", "mosfet.thresholds:sqrt_current"),
    Method("swing", "mosfet", "The subthreshold swing", "mosfet.switching:swing"),
    Method("on-off", "mosfet", "On current, off current and their ratio", "mosfet.switching:on_off"),
    Method("dibl", "mosfet", "The fall of the threshold with drain voltage", "mosfet.switching:dibl"),
    Method("gm", "mosfet", "The transconductance and its peak", "slopes:transconductance"),
    Method("gds", "mosfet", "Output conductance and on-resistance", "slopes:output_conductance"),
    Method("kink", "mosfet", "Output curves fitted without and with a Gaussian kink", "mosfet.kink:kink",
           compared=False),
    Method("gummel", "bipolar", "Peak gain, and the idealities of Ic and Ib", "bipolar.gummel:gummel"),
    Method("noise-spectrum", "spectrum", "1/f^gamma noise, Lorentzians and the white floor",
           "noise.components:noise_spectrum", window_unit="Hz"),
    Method("noise-white", "spectrum", "The white floor, against the shot noise 2qI",
           "noise.white:noise_white", window_unit="Hz"),
    Method("noise-power-law", "spectrum", "The exponents of S ∝ I^a at low frequency, and their break",
           "noise.power_law:noise_power_law", series=True, window_unit="A"),
    Method("noise-cnf-cmf", "spectrum", "S_Vfb, Omega and trap density, free of series resistance",
           "noise.cnf_cmf:noise_cnf_cmf", series=True),
    Method("all", "any", "Every method that applies, beside the full fit", "comparison:compare",
           compared=False),
)}
# fmt: on


def find_method(name: str) -> Method:
    """A method by name, in any case and with - or _."""
    method = METHODS.get(str(name).strip().lower().replace("_", "-"))
    if method is None:
        raise StudioError(f"'{name}' is not an extraction method. {suggest(name, METHODS)}")
    return method


def methods_for(device: str) -> list[Method]:
    """The methods that suit a `Dataset.device`, without "all"."""
    return [method for method in METHODS.values() if method.device == device]

"""Identifiers that both ngspice and Verilog-A accept, and comments that stay comments."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable

_SPICE = """
    abs acos acosh agauss and arctan asin asinh atan atanh aunif ceil cos cosh ctof ddt defined div dtemp e echarge
    else end ends exp floor func gauss gmin gnd hertz i if int kelvin lambda limit ln log log10 m max min mod nint
    not or param params pi planck pow pwl pwr scale sgn sin sinh sqr sqrt subckt table tan tanh tc tc1 tc2 temp
    temper ternary_fcn time u u2 unif uramp v value var vec boltz eq0 ne0 gt0 lt0 ge0 le0 poly noisy
"""
_VERILOG = """
    above absdelay absdelta abstol ac_stim access aliasparam always analog analysis assert assign atan2 automatic
    begin branch buf bufif0 bufif1 case casex casez cell cmos config connect connectmodule connectrules continuous
    cross ddt_nature ddx deassign default defparam design disable discipline discrete domain driver_update edge
    endcase endconfig endconnectrules enddiscipline endfunction endgenerate endmodule endnature endparamset
    endprimitive endspecify endtable endtask event exclude final_step flicker_noise flow for force forever fork from
    function generate genvar ground highz0 highz1 hypot idt idt_nature idtmod ifnone incdir include inf initial
    initial_step inout input instance integer join laplace_nd laplace_np laplace_zd laplace_zp large last_crossing
    liblist library limexp localparam macromodule medium merged module nand nature negedge net_resolution nmos
    noise_table noise_table_log nor noshowcancelled notif0 notif1 output parameter paramset pmos posedge potential
    primitive pull0 pull1 pulldown pullup rcmos real realtime reg release repeat resolveto rnmos rpmos rtran rtranif0
    rtranif1 scalared showcancelled signed slew small specify specparam split string strong0 strong1 supply0 supply1
    task timer tran tranif0 tranif1 transition tri tri0 tri1 triand trior trireg units unsigned use uwire vectored
    wait wand weak0 weak1 while white_noise wire wor wreal xnor xor zi_nd zi_np zi_zd zi_zp break continue return
    electrical voltage current magnetic thermal kinematic kinematic_v rotational rotational_omega logic ddiscrete
    expm1 ln1p
"""
# The standard disciplines define these natures and access functions, in just this case.
_NATURES = """
    Q Phi MMF Temp Pwr Pos Vel Acc Imp F Theta Omega Alpha Tau Charge Flux Temperature Power Position Velocity
    Acceleration Impulse Force Angle Angular_Velocity Angular_Acceleration Angular_Force Magneto_Motive_Force
"""
_KEYWORDS = frozenset((_SPICE + _VERILOG).split())


def _in_ascii(letter: str) -> str:
    """θ becomes theta, é becomes e, and what has no such spelling becomes _."""
    if letter.isascii():
        return letter if letter.isalnum() else "_"
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        word = greek[2].replace("LAMDA", "LAMBDA")
        return word.lower() if greek[1] == "SMALL" else word.title()
    return "" if unicodedata.combining(letter) else "_"


class Names:
    """Hands out identifiers that differ in more than case, as ngspice ignores it."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self.taken = {*_KEYWORDS, *(name.lower() for name in taken)}

    def claim(self, wanted: str) -> str:
        stem = "".join(map(_in_ascii, unicodedata.normalize("NFKD", wanted))).strip("_")
        stem = stem if stem[:1].isalpha() else f"x{stem}"
        name, number = stem, 0
        while name.lower() in self.taken or name in _NATURES.split():
            number += 1
            name = f"{stem}_{number}"
        self.taken.add(name.lower())
        return name


def comment(text: str, mark: str) -> list[str]:
    """Lines of plain ASCII behind `mark`. No line break or backslash in the text can end or extend them."""
    spelled = "".join(
        letter if letter.isascii() else {"±": "+/-"}.get(letter, _in_ascii(letter))
        for letter in unicodedata.normalize("NFKD", text)
    )
    return [f"{mark} {line}" for line in textwrap.wrap(re.sub(r"[^ -~]|[\\`]", " ", spelled), 108)]

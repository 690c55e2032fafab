"""Guerraoui and others (2016), the GaAs MESFET under light: Table 2 and figures 2 to 6.

Table 1 is the defaults of the model `opfet`. Usage: python examples/guerraoui_opfet.py [FOLDER]
The same figures from the command line:

studio eval opfet P_op=0:0.1:101 Vgs=0,-0.1,-0.2,-0.3 Vds=0.1 --output G_D --plot figure_2a.png
studio eval opfet P_op=0:0.1:101 Vds=0.1,0.2,0.3,0.4 Vgs=0 --output G_D --plot figure_2b.png
studio eval opfet Z=10u:100u:19 P_op=0,0.01,0.1 Vgs=0 Vds=0.1 --output G_D --plot figure_3a.png
studio eval opfet a=0.16u:0.3u:15 P_op=0,0.01,0.1 Vgs=0 Vds=0.1 --output G_D --plot figure_3b.png
studio eval opfet L=0.3u:2u:35 P_op=0,0.01,0.1 Vgs=0 Vds=0.1 --output G_D --plot figure_4.png
studio eval opfet N_D=4e22:2e23:33 P_op=0,0.01,0.1 Vgs=0 Vds=0.1 --output G_D --plot figure_5a.png
studio eval opfet N_T=1e16:1e18:34 P_op=0,0.01,0.1 Vgs=0 Vds=0.1 --output G_D --plot figure_5b.png
studio eval opfet P_op=0:0.1:101 Vgs=0 Vds=0.1 --output V_off --plot figure_6.png
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import studio

out = Path(sys.argv[1] if len(sys.argv) > 1 else Path(__file__).parent / "output")
out.mkdir(parents=True, exist_ok=True)
model = studio.load_model("opfet")
light, lights = np.linspace(0, 0.1, 101), (0, 0.01, 0.1)


def at(name, **values):
    return model.evaluate({"Vgs": 0, "Vds": 0.1, "P_op": 0.1, **values})[name]


print(f"Vp = {at('Vp'):.2f} V (paper 1.53); pinch-off in the dark {at('V_off', P_op=0):.2f} V (paper -0.73)")
for vgs, vds, paper in ((0, 0.1, 5.8), (-0.3, 0.1, 3.7), (0, 0.3, 4.8), (0, 0.4, "none")):
    print(f"G_D at Vgs = {vgs} V, Vds = {vds} V: {1e3 * at('G_D', Vgs=vgs, Vds=vds):.2f} mS (paper {paper})")
print("Table 2, in mS: Vgs, Vds, from Table 1's values, paper")
printed = iter((79.95, 77.41, 74.93, 85.33, 82.79, 80.31))
for vgs in (-0.1, 0):
    for vds in (0.1, 0.2, 0.3):
        conductance = at("G_D", Vgs=vgs, Vds=vds, P_op=0.234, Z=100e-6, a=0.25e-6)
        print(f"{vgs:5} {vds:4} {1e3 * conductance:7.2f} {next(printed):7.2f}")

sweeps = {
    "2a": ("P_op", light, "Vgs", (0, -0.1, -0.2, -0.3)),
    "2b": ("P_op", light, "Vds", (0.1, 0.2, 0.3, 0.4)),
    "3a": ("Z", np.linspace(10e-6, 100e-6, 101), "P_op", lights),
    "3b": ("a", np.linspace(0.16e-6, 0.3e-6, 101), "P_op", lights),
    "4": ("L", np.linspace(0.3e-6, 2e-6, 101), "P_op", lights),
    "5a": ("N_D", np.linspace(4e22, 2e23, 101), "P_op", lights),
    "5b": ("N_T", np.linspace(1e16, 1e18, 101), "P_op", lights),
}
units = {name: spec.unit for name, spec in (model.inputs | model.parameters).items()}
figure = Figure(figsize=(15, 7), layout="constrained")
*panels, last = figure.subplots(2, 4).flat
for axes, (number, (swept, x, stepped, steps)) in zip(panels, sweeps.items(), strict=True):
    for step in steps:
        axes.plot(
            x, 1e3 * at("G_D", **{swept: x, stepped: step}), label=f"{stepped} = {step} {units[stepped]}"
        )
    axes.set(title=f"Figure {number}", xlabel=f"{swept} ({units[swept]})", ylabel="G_D (mS)")
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    axes.legend()
last.plot(1e3 * light, -at("V_off", P_op=light), label="model")
last.plot([0, 10], [0.73, 0.82], "k--", label="the paper's equation 6")
last.set(title="Figure 6", xlabel="P_op (mW/m^2)", ylabel="|Apparent pinch-off| (V)")
last.legend()
figure.savefig(out / "guerraoui_figures_2_to_6.png")

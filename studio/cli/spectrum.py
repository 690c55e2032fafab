"""`studio spectrum`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from studio.cli.common import (
    ColumnOption,
    JsonOption,
    PlotOption,
    WhereOption,
    keep_inputs,
    option,
    pairs,
    print_json,
    print_table,
    say,
)
from studio.cli.reading import read_files, with_reading_options
from studio.units import engineering


@with_reading_options
def command(
    files: Annotated[list[Path], typer.Argument(help="Frequency tables or time traces.")],
    background: Annotated[
        str | None, option("--background", "FILE|LEVEL", "What was recorded without the device, to subtract.")
    ] = None,
    gain: Annotated[
        str | None, option("--gain", "VALUE", "The amplifier's: 1e6 (V/A), 1uA/V or 100V/V.")
    ] = None,
    gm: Annotated[
        str | None,
        option("--gm", "FILE|VALUE", "A transfer curve or transconductance, to refer to the gate."),
    ] = None,
    mains: Annotated[str, option("--mains", "auto|50|60|none", "Which spikes to mask.")] = "auto",
    average: Annotated[
        bool, typer.Option("--average", help="Take the geometric mean of the spectra at each bias.")
    ] = False,
    resolution: Annotated[
        str | None, option("--resolution", "HZ", "The spacing of a time trace's lines.")
    ] = None,
    column: ColumnOption = None,
    where: WhereOption = None,
    plot: PlotOption = None,
    out: Annotated[
        Path | None, option("--out", "FILE", "Write the spectra as CSV, which every command reads.")
    ] = None,
    as_json: JsonOption = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Prepare noise spectra: Welch's method, background, gain, gm, mains spikes and averaging."""
    import numpy as np

    from studio.data.reading.api import read
    from studio.data.writing import write_csv
    from studio.extraction.noise.prepare import spectrum
    from studio.extraction.views import draw_view
    from studio.plotting.save import figure_kind, save_figure

    keep_inputs([out, plot], [Path(text) for text in (background, gm) if text])
    if plot:
        figure_kind(plot)
    data = spectrum(
        read_files(files, reading, [out, plot]),
        # It was recorded like the data, so it is read like them.
        background=read(background, **reading) if background and Path(background).is_file() else background,
        gain=gain,
        gm=gm,
        mains=mains,
        average=average,
        resolution=resolution,
        columns=pairs(column, "--column"),
        where=where,
    )
    if out:
        write_csv(data, out)
    if plot:
        save_figure(draw_view("spectrum", data), plot)
    if as_json:
        values = {name: data.column(name) for name in (*data.columns, "curve")} | {"masked": data.flags != 0}
        units = {name: described.unit for name, described in data.columns.items()}
        print_json({"values": values, "units": units, "notes": data.notes})
        return
    density = list(data.columns.values())[1]
    say(f"{density.name} in {density.unit}: {data.name}")
    rows = []
    for curve in data.curves:
        own = data.column("curve") == curve.index
        band = " to ".join(engineering(end, "Hz") for end in data.column("f")[own][[0, -1]])
        rows.append((curve.label, band, own.sum(), np.count_nonzero(data.flags[own])))
    print_table(("Spectrum", "Band", "Lines", "Masked"), rows)
    for note in data.notes:
        say(note)

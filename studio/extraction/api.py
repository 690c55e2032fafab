"""`studio.extract`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from studio.data.reading.api import as_dataset
from studio.extraction.registry import find_method
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.files import plain
from studio.plotting.figure import Figure


def extract(
    method: str,
    data: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    window: Sequence[float | str | None] | str | None = None,
    polarity: int | None = None,
) -> Extraction:
    """Extract parameters by a classical method, or by "all" that apply beside the full fit.

    data: a path, Dataset, DataFrame, dict of arrays, or a list of them. The method picks the curve it needs.
    fixed: what the data lack or have wrong. Typed values may carry units; bare numbers are T in K,
        area in cm^2, A_star in A/(cm^2*K^2), W and L in m, Cox in F/cm^2, voltages in V and currents in A.
    columns: which column holds a quantity, such as {"V": "vd"}, where that is not clear.
    where: use only these points, such as "Vds == 0.1 and Vbs == 0".
    window: (low, high) of the swept voltage as measured, in place of the one found. None is an open end.
        Noise methods take the frequency or current that they work along.
    polarity: 1, or -1 for a p-type device or a diode that conducts at negative voltage.

    Raises a StudioError that says why when the data do not meet the method's assumptions.
    """
    chosen = find_method(method)
    request = Request(as_dataset(data), fixed, columns, where, window, polarity, chosen.window_unit)
    with np.errstate(all="ignore"):  # Methods check their own numbers.
        found = chosen.run(request)
    return Extraction(
        chosen.name,
        found.values,
        found.stderr,
        found.units,
        list(dict.fromkeys(request.warnings + found.warnings)),
        list(dict.fromkeys(found.notes)),
        found.window,
        plain(found.table),
        request.settings,
        request.data,
        _figure=Figure(f"{chosen.name}: {request.data.name}", found.panels),
    )

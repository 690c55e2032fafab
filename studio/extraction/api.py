"""`studio.extract`."""

from collections.abc import Mapping, Sequence
from typing import Any

from studio.data.reading.api import as_dataset
from studio.extraction.method import Method
from studio.extraction.registry import find_method
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.running import run


def extract(
    method: str | Method,
    data: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    window: Sequence[float | str | None] | str | None = None,
    polarity: int | str | None = None,
    keep_flagged: bool = False,
) -> Extraction:
    """Extract parameters by a classical method, or by "all" that apply beside the full fit.

    method: a name, or a function declared with `studio.method`.
    data: a path, Dataset, DataFrame, dict of arrays, or a list of them. The method picks the curve it needs.
    fixed: what the data lack or have wrong. Typed values may carry units; bare numbers are T in K,
        area in cm^2, A_star in A/(cm^2*K^2), W and L in m, Cox in F/cm^2, voltages in V and currents in A.
    columns: which column holds a quantity, such as {"V": "vd"}, where that is not clear.
    where: use only these points, such as "Vds == 0.1 and Vbs == 0".
    window: (low, high) of the swept voltage as measured, in place of the one found. None is an open end.
        Noise methods take the frequency or current that they work along.
    polarity: 1 or "n"; -1 or "p" for a p-type device or a diode that conducts at negative voltage.
    keep_flagged: use points at compliance, and others that the reader flagged.

    Raises a StudioError that says why when the data do not meet the method's assumptions.
    """
    chosen = find_method(method)
    request = Request(
        as_dataset(data),
        chosen,
        fixed=fixed,
        columns=columns,
        where=where,
        window=window,
        polarity=polarity,
        keep_flagged=keep_flagged,
    )
    return run(request)

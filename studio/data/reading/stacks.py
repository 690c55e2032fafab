"""Tell quickly which of many curves would be read just as one of them was."""

import numpy as np

from studio.data.dataset import Dataset
from studio.data.interpreting.quality import flag_readings, may_have_flat_top
from studio.data.table import Array


def read_alike(data: Dataset, column: str, template: Array, readings: Array) -> Array:
    """The rows of `readings` (devices, points) that, as `column` of `data` in place of `template`,
    would get the same roles and polarity, and no flags. In doubt the answer is no."""
    size, count = np.abs(readings), readings.shape[1]
    peak, typical = size.argmax(1), int(np.abs(template).argmax())
    top = readings[np.arange(len(readings)), peak]
    alike: Array = (np.abs(top) < 1e20) & (top * template[typical] > 0) & ((size == 0).sum(1) < 3)
    swept = data.curves[0].swept
    # Polarity follows from which end of the sweep carries more, unless no voltage is negative.
    if not (data.device == "diode" and swept and swept != column and data.column(swept).min() >= 0):
        third = max(count // 3, 1)
        first, last = size[:, :third].sum(1), size[:, -third:].sum(1)
        rising = np.abs(template[-third:]).sum() > np.abs(template[:third]).sum()
        alike &= (last > 2 * first) if rising else (first > 2 * last)
    level = may_have_flat_top(readings)
    if readings.min() < 0:
        level |= may_have_flat_top(-readings)
    values = dict(data.contents.values)
    for row in np.flatnonzero(alike & level):
        flags = np.zeros(count, dtype=np.uint8)
        values[column] = readings[row]
        flag_readings({**data.columns}, values, data.column("curve"), swept, {}, flags)
        alike[row] = not flags.any()
    return alike

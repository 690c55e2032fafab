"""The stored form of a Result. What a released version wrote must always be readable here."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.files import plain
from studio.fitting.result import Result
from studio.fitting.settings import check_settings
from studio.modeling.model import from_dict

FORMAT_VERSION = 1

# JSON has no infinity or NaN: null stands for them in errors and arrays, and text in values.
Values = dict[str, float | list[float]]
Series = list[float | None]


class _Stored(BaseModel):
    kind: Literal["fit"]
    version: Literal[1]
    made_with: str
    model: dict[str, Any]
    data: dict[str, Any]
    settings: dict[str, Any]
    values: Values
    stderr: dict[str, float | Series | None]
    units: dict[str, str]
    held_inputs: dict[str, float]
    free: list[str]
    derived: list[str]
    groups: dict[str, list[str]]
    covariance: list[Series]
    converged: bool
    status: str
    at_bound: list[str]
    undetermined: list[str]
    warnings: list[str]
    notes: list[str]
    rmse: float
    rmse_unit: str
    rmse_log: float | None
    aic: float
    bic: float
    scale: str
    polarity: Literal[1, -1]
    points: int
    left_out: dict[str, int]
    curves: list[int]
    rows: list[int]
    fitted: dict[str, Series]
    residuals: dict[str, Series]
    loss_scale: float


def _spelled(value: Any) -> Any:
    if isinstance(value, list):
        return [_spelled(item) for item in value]
    return value if np.isfinite(value) else str(value)


def result_to_dict(result: Result) -> dict[str, Any]:
    own = {
        "kind": "fit",
        "version": FORMAT_VERSION,
        "model": result.model.to_dict(),
        "data": result.data.to_dict(),
        "values": {name: _spelled(value) for name, value in result.values.items()},
        **{key: _spelled(getattr(result, key)) for key in ("rmse", "aic", "bic")},
    }
    return {key: own[key] if key in own else plain(getattr(result, key)) for key in _Stored.model_fields}


def fit_from_dict(stored: Mapping[str, Any]) -> Result:
    version = stored.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StudioError(f"This result has format {version}, which needs a newer device-studio.")
    try:
        fields = dict(_Stored.model_validate(stored))
    except ValidationError as error:
        fault = error.errors()[0]
        raise StudioError(f"This saved result is damaged: {fault['loc'][0]}: {fault['msg']}.") from None
    del fields["kind"], fields["version"]
    check_settings(fields["settings"])
    size = len(fields["free"])
    try:
        errors = {name: np.array(error, dtype=float) for name, error in fields["stderr"].items()}
        fields |= {
            "model": from_dict(fields["model"]),
            "data": Dataset.from_dict(fields["data"]),
            "stderr": {
                name: np.where(np.isnan(error), np.inf, error).tolist() for name, error in errors.items()
            },
            "covariance": np.array(fields["covariance"], dtype=float).reshape(size, size),
            "rows": np.array(fields["rows"], dtype=int),
            **{
                key: {n: np.array(v, dtype=float) for n, v in fields[key].items()}
                for key in ("fitted", "residuals")
            },
        }
        result = Result(**fields)
        named = {row.name for row in result.table()}
        if missing := {label.partition("[")[0] for label in result.free} - named:
            raise KeyError(*missing)
    except (LookupError, ValueError, OverflowError) as error:
        raise StudioError(f"This saved result is damaged: its parts do not agree ({error!r:.80}).") from None
    return result

"""Read a stored Result. What a released version wrote must always be readable here."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ValidationError

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.files import newer_release
from studio.findings import stored_remarks
from studio.fitting.result import FORMAT_VERSION, Result
from studio.fitting.settings import check_settings
from studio.modeling.model import from_dict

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
    remarks: list[dict[str, Any]] | None = None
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
    card_fit: dict[str, Any] | None = None


def fit_from_dict(stored: Mapping[str, Any]) -> Result:
    version = stored.get("version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise newer_release("this result", version)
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
        fields["remarks"] = stored_remarks(fields)
        del fields["status"], fields["warnings"], fields["notes"]
        card_fit = fields.pop("card_fit")
        if fields["model"].kind == "verilog-a":
            from studio.fitting.compact.result import CardFit, CardResult

            result: Result = CardResult(card_fit=CardFit.model_validate(card_fit), **fields)
        else:
            result = Result(**fields)
        named = {row.name for row in result.table()}
        if missing := {label.partition("[")[0] for label in result.free} - named:
            raise KeyError(*missing)
    except (LookupError, TypeError, ValueError, OverflowError) as error:
        raise StudioError(f"This saved result is damaged: its parts do not agree ({error!r:.80}).") from None
    return result

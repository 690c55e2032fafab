"""Batches: a row and a status for each device, in chunks, on threads or on a dask cluster."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studio.data.dataset import Dataset
from studio.data.reading import as_dataset, read_content
from studio.data.table import MAX_BYTES
from studio.errors import StudioError
from studio.files import PathLike, read_bytes
from studio.fitting.arrays import Arrays, stack_arrays
from studio.fitting.many import Row, fit_each, fit_stack, value_columns
from studio.fitting.optimiser import tables_per_call
from studio.fitting.settings import Settings, apply_ties, check_settings
from studio.fitting.sharing import check_names
from studio.modeling.library import load_model
from studio.modeling.model import Model
from studio.workflow.recipes import Recipe, run_recipe, stage_settings

Progress = Callable[[int, int | None], None]
DEVICE_KEYS = ("wafer", "die", "die_x", "die_y", "T", "W", "L")
_LAST = ("rmse", "points", "status")
_CHUNK = 128


@dataclass(frozen=True)
class Content:
    """A file's bytes, which a worker on another machine can read."""

    name: str
    content: bytes


@dataclass(frozen=True)
class Job:
    """What is done to each device: a fit, or the stages of a recipe."""

    model: Model | None
    settings: Settings | None
    recipe: Recipe | None = None

    @classmethod
    def of_recipe(cls, recipe: Recipe) -> "Job":
        first = recipe.stages[0]
        single = len(recipe.stages) == 1 and first.model
        return cls(first.model, stage_settings(first, {}, {}), recipe) if single else cls(None, None, recipe)

    def __call__(self, chunk: list[Any] | Arrays) -> pd.DataFrame:
        with np.errstate(all="ignore"):
            if not isinstance(chunk, Arrays):
                return pd.DataFrame(self._rows(chunk))
            stacked = stack_arrays(self.model, self.settings, chunk) if self.model and self.settings else None
            parts = [pd.DataFrame(fit_stack(stacked[0]), index=stacked[1])] if stacked else []
            others = np.setdiff1d(np.arange(len(chunk)), stacked[1] if stacked else [])
            if not len(others):
                return parts[0]
            parts.append(
                pd.DataFrame(self._rows([chunk.device(i) for i in others], described=False), index=others)
            )
            return pd.concat(parts).sort_index()

    def _rows(self, items: list[Any], described: bool = True) -> list[Row]:
        rows: list[Row] = []
        datasets: dict[int, Dataset] = {}
        for i, item in enumerate(items):
            rows.append({"name": item.name} if isinstance(item, Content | Unreadable) else {})
            try:
                data = datasets[i] = self._dataset(item)
            except StudioError as error:
                rows[i]["status"] = str(error)
                continue
            if described and (data.sources or isinstance(item, Dataset)):
                rows[i] = {"name": data.name, **rows[i]} | {
                    k: data.metadata[k] for k in DEVICE_KEYS if k in data.metadata
                }
        if self.model and self.settings:
            found = fit_each(self.model, self.settings, list(datasets.values()))
        else:
            found = [self._staged(data) for data in datasets.values()]
        for i, row in zip(datasets, found, strict=True):
            rows[i] |= row
        return rows

    def _dataset(self, item: Any) -> Dataset:
        if isinstance(item, Unreadable):
            raise StudioError(item.reason)
        if isinstance(item, Content):
            return read_content(
                item.content, Path(item.name).name, **(self.recipe.read if self.recipe else {})
            )
        return as_dataset(item)

    def _staged(self, data: Dataset) -> Row:
        assert self.recipe
        try:
            run = run_recipe(self.recipe, data)
        except StudioError as error:
            return {"status": str(error)}
        values = {name: value for name, value in run.values.items() if np.any(run.stderr[name] != 0)}
        faults = (getattr(result, "status", "ok") for result in run.results)
        status = next((fault for fault in faults if fault != "ok"), "ok")
        rmse = {} if run.rmse is None else {"rmse": run.rmse}
        return (
            value_columns(values, run.stderr) | rmse | {"status": status, "warnings": " ".join(run.warnings)}
        )


@dataclass(frozen=True)
class Unreadable:
    name: str
    reason: str


def _loaded(item: Any) -> Any:
    if not isinstance(item, str | os.PathLike):
        return item
    try:
        return Content(str(item), read_bytes(item, MAX_BYTES))
    except StudioError as error:
        return Unreadable(str(item), str(error))


def _as_arrays(items: list[Any]) -> Arrays | None:
    """Plain dicts of equally long curves are one array, which is much faster to prepare."""
    first = items[0]
    if len(items) < 8 or not all(type(item) is dict and item.keys() == first.keys() for item in items):
        return None
    try:
        stacked = {
            key: np.array([item[key] for item in items], dtype=float).reshape(len(items), -1) for key in first
        }
        return Arrays.from_mapping(stacked)
    except (StudioError, TypeError, ValueError):
        return None


def chunks(datasets: Any, size: int = _CHUNK) -> Iterator[list[Any] | Arrays]:
    """Read only as they are needed, so that memory does not grow with the batch."""
    if isinstance(datasets, Arrays):
        size = (
            tables_per_call(max(np.size(value) for value in datasets.device(0).values()))
            if len(datasets)
            else 1
        )
        yield from (datasets.part(slice(i, i + size)) for i in range(0, len(datasets), size))
        return
    items = iter(datasets)
    while chunk := list(islice(items, size)):
        yield _as_arrays(chunk) or [_loaded(item) for item in chunk]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _workers(scheduler: Any) -> Iterator[tuple[Callable[..., Any], int]]:
    """A function that submits a call and returns its future, and how many to keep under way."""
    if scheduler is None:
        pool = ThreadPoolExecutor(_cores())
        try:
            yield pool.submit, 2 * _cores()
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        from distributed import Client
    except ImportError:
        raise StudioError('A scheduler needs dask. Install device-studio with its extra "cluster".') from None
    try:
        client = (
            scheduler
            if isinstance(scheduler, Client)
            else Client(scheduler, timeout=10, set_as_default=False)
        )  # type: ignore[no-untyped-call]
    except (OSError, ValueError, TypeError) as error:
        raise StudioError(f"Cannot reach the dask scheduler at {scheduler}: {error}") from None
    try:
        threads = sum(client.nthreads().values())  # type: ignore[no-untyped-call]
        yield (lambda job, chunk: client.submit(_work, _Parcel(job, chunk), pure=False)), max(2 * threads, 8)  # type: ignore[no-untyped-call]
    finally:
        if client is not scheduler:
            client.close()  # type: ignore[no-untyped-call]


class _Parcel:
    """Opaque to dask, which would otherwise look for tasks and keys inside the data."""

    def __init__(self, job: Job, chunk: Any) -> None:
        self.job, self.chunk = job, chunk


def _work(parcel: _Parcel) -> pd.DataFrame:
    return parcel.job(parcel.chunk)


def run_chunks(
    job: Job, parts: Iterable[list[Any] | Arrays], scheduler: Any = None
) -> Iterator[pd.DataFrame]:
    """Each chunk's rows, in order."""
    with _workers(scheduler) as (submit, ahead):
        waiting: deque[Any] = deque()
        for part in parts:
            waiting.append(submit(job, part))
            if len(waiting) >= ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def as_table(parts: list[pd.DataFrame], names: Iterable[str] = ()) -> pd.DataFrame:
    """One table, with the same order of columns whichever device came first. `names` always get a column."""
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame({"status": []})
    lacking = [name for name in names if not any(str(column).partition("[")[0] == name for column in table)]
    columns = [*table, *(label for name in lacking for label in (name, f"{name}_stderr"))]
    first = [key for key in ("name", *DEVICE_KEYS) if key in columns and f"{key}_stderr" not in columns]
    last = [key for key in (*_LAST, "warnings") if key in columns or (key == "rmse" and lacking)]
    return table.reindex(
        columns=[*first, *(column for column in columns if column not in (*first, *last)), *last]
    )


def fit_many(
    model: Model | PathLike,
    datasets: Any,
    *,
    scheduler: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit each of many devices as `studio.fit` would, with the same options.

    datasets: a list or iterator of what `fit` takes, or arrays such as {"V": (points,), "I": (devices, points)}.
    scheduler: the address or Client of a dask cluster to run on, in place of this machine's cores.
    progress: called with the number of devices done, and the total if it is known.

    Returns a row a device: each fitted and derived value with its `_stderr`, `rmse`, `points`, and
    `status`, which is "ok" or the reason not to trust the row. A bad device costs only its own row.
    """
    model, settings = load_model(model), check_settings(options)
    tied = apply_ties(model, settings)
    check_names(tied, settings)
    if isinstance(datasets, Mapping):
        datasets = Arrays.from_mapping(datasets)
    elif isinstance(datasets, str | os.PathLike | Dataset | pd.DataFrame) or not isinstance(
        datasets, Iterable
    ):
        raise StudioError(
            "fit_many takes a list with an entry for each device, or arrays of the shape (devices, points)."
        )
    parts, done = [], 0
    for part in run_chunks(Job(model, settings), chunks(datasets), scheduler):
        parts.append(part)
        done += len(part)
        if progress:
            progress(done, len(datasets) if isinstance(datasets, Sized) else None)
    needed = tied.quantities[next(iter(settings.outputs or tied.outputs))].depends
    free = [
        n
        for n, entry in tied.parameters.items()
        if n in needed and not entry.fixed and n not in settings.fixed
    ]
    return as_table(parts, free)

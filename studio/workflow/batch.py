"""Batches: a row and a status for each device, in chunks, on threads or on a dask cluster."""

import logging
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from studio.data.arrays import as_array
from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset, read_content
from studio.data.reading.patterns import values_from_name
from studio.data.table import MAX_BYTES
from studio.errors import StudioError
from studio.files import PathLike, read_bytes
from studio.findings import failure, judgement, refusal
from studio.fitting.arrays import Arrays, stack_arrays
from studio.fitting.many import Row, fit_each, fit_stack
from studio.fitting.optimiser import tables_per_call
from studio.fitting.settings import Settings, apply_ties, check_settings, spelled_for
from studio.fitting.sharing import check_names
from studio.jobs import checkpoint, cores
from studio.modeling.library import load_model
from studio.modeling.model import Model
from studio.workflow.recipes import Recipe
from studio.workflow.stages import run_recipe, stage_settings

Progress = Callable[[int, int | None], None]
DEVICE_KEYS = ("wafer", "die", "die_x", "die_y", "T", "W", "L")
_LAST = ("rmse", "points", "verdict", "status", "warnings")
_CHUNK = 256
_CHUNK_BYTES = 20_000_000
_PATIENCE = 0.2  # s, between looks at whether the batch was cancelled.
UNEXPECTED = "unexpected error"
_log = logging.getLogger("studio")


@dataclass(frozen=True)
class Content:
    """A file's bytes, which a worker on another machine can read, and its own options for `studio.read`."""

    name: str
    content: bytes
    path: tuple[str, ...] = ()
    read: dict[str, Any] = field(default_factory=dict)


def _failure(error: Exception) -> Row:
    """A fault of our own costs one row too. It is named there, and its traceback is logged."""
    if isinstance(error, StudioError):
        return judgement([refusal(error)])
    _log.error("A fault in a batch.", exc_info=error)
    text = f"{UNEXPECTED}: {type(error).__name__}: {error}"[:300]
    return judgement([failure("fault", text, brief=text)])


@dataclass(frozen=True)
class Task:
    """What is done to each device: a fit, or the stages of a recipe."""

    model: Model | None
    settings: Settings | None
    recipe: Recipe | None = None

    @classmethod
    def of_recipe(cls, recipe: Recipe) -> "Task":
        if recipe.analyze:
            return cls(None, None, recipe)
        first = recipe.stages[0]
        single = len(recipe.stages) == 1 and first.model
        return cls(first.model, stage_settings(first, {}, {}), recipe) if single else cls(None, None, recipe)

    def __call__(self, chunk: list[Any] | Arrays) -> pd.DataFrame:
        """A row a device. Where devices came with names, `attrs["units"]` has each value's unit."""
        with np.errstate(all="ignore"):
            if not isinstance(chunk, Arrays):
                units = {n: q.symbol for n, q in self.model.quantities.items()} if self.model else {}
                if self.settings and self.settings.scale == "log":
                    units["rmse"] = "decades"
                elif self.model and len(self.model.outputs) == 1:
                    units["rmse"] = units[next(iter(self.model.outputs))]
                table = pd.DataFrame(self._rows(chunk, units))
                table.attrs["units"] = units
                return table
            parts = self._stacked(chunk)
            others = np.setdiff1d(np.arange(len(chunk)), parts[0].index if parts else [])
            if not len(others):
                return parts[0]
            parts.append(pd.DataFrame(self._rows([chunk.device(i) for i in others], {}), index=others))
            return pd.concat(parts).sort_index()

    def _stacked(self, chunk: Arrays) -> list[pd.DataFrame]:
        """The rows of those devices that can be fitted as one array, if any can."""
        stacked = stack_arrays(self.model, self.settings, chunk) if self.model and self.settings else None
        if stacked is None:
            return []
        columns, alone = fit_stack(stacked[0])
        return [pd.DataFrame(columns, index=stacked[1])[~alone]]

    def _rows(self, items: list[Any], units: dict[str, str]) -> list[Row]:
        rows: list[Row] = []
        datasets: dict[int, Dataset] = {}
        for i, item in enumerate(items):
            checkpoint()
            rows.append({"name": item.name} if isinstance(item, Content | Unreadable) else {})
            try:
                data = datasets[i] = self.dataset(item)
            except Exception as error:
                rows[i] |= self._place(item) | _failure(error)
                continue
            if data.sources or isinstance(item, Dataset):
                rows[i] = {"name": data.name, **rows[i]} | {
                    k: data.metadata[k] for k in DEVICE_KEYS if k in data.metadata
                }
        for i, row in zip(datasets, self._results(list(datasets.values()), units), strict=True):
            rows[i] |= row
        return rows

    def _results(self, datasets: list[Dataset], units: dict[str, str]) -> list[Row]:
        """Together if they can be; whatever goes wrong costs only the row of the device that caused it."""
        try:
            if self.model and self.settings:
                return fit_each(self.model, self.settings, datasets)
            if len(datasets) == 1:
                return [self._staged(datasets[0], units)]
        except Exception as error:
            if len(datasets) == 1:
                return [_failure(error)]
            if not isinstance(error, StudioError):
                _log.error("A fault in a batch; its devices are now taken one by one.", exc_info=error)
        return [row for data in datasets for row in self._results([data], units)]

    def dataset(self, item: Any) -> Dataset:
        if isinstance(item, Unreadable):
            raise StudioError(item.reason)
        if not isinstance(item, Content):
            return as_dataset(item)
        name, options = self._reading(item)
        return read_content(item.content, name, **options)

    def _reading(self, item: Content) -> tuple[str, dict[str, Any]]:
        options = (self.recipe.read if self.recipe else {}) | item.read
        depth = 1 + options.get("pattern", "").count("/")  # A pattern may reach into the folders' names.
        return "/".join((item.path or Path(item.name).parts)[-depth:]), options

    def _place(self, item: Any) -> Row:
        """What the name of a damaged file says of its device, so that a wafer map can mark the die."""
        name, options = self._reading(item) if isinstance(item, Content) else ("", {})
        try:
            found = values_from_name(options["pattern"], name) if "pattern" in options else {}
        except StudioError:
            return {}
        return {key: found[key] for key in DEVICE_KEYS if key in found}

    def _staged(self, data: Dataset, units: dict[str, str]) -> Row:
        assert self.recipe
        run = run_recipe(self.recipe, data)
        units |= run.units
        if run.last_fit:
            units["rmse"] = run.last_fit.rmse_unit
        return run.row()


@dataclass(frozen=True)
class Unreadable:
    name: str
    reason: str


def load_file(path: PathLike, read: Mapping[str, Any] | None = None) -> Content | Unreadable:
    try:
        return Content(str(path), read_bytes(path, MAX_BYTES), Path(path).absolute().parts, dict(read or {}))
    except StudioError as error:
        return Unreadable(str(path), str(error))


def _as_arrays(items: list[Any]) -> Arrays | None:
    """Plain dicts of equally long curves are one array, which is much faster to prepare."""
    first = items[0]
    if len(items) < 8 or not all(type(item) is dict and item.keys() == first.keys() for item in items):
        return None
    try:
        stacked = {
            key: np.array([as_array(item[key]) for item in items], dtype=float).reshape(len(items), -1)
            for key in first
        }
        return Arrays.from_mapping(stacked)
    except (StudioError, TypeError, ValueError):
        return None


def chunks(datasets: Any, size: int = _CHUNK) -> Iterator[list[Any] | Arrays]:
    """Read only as they are needed, so that memory does not grow with the batch."""
    if isinstance(datasets, Arrays):
        points = max(np.size(value) for value in datasets.device(0).values()) if len(datasets) else 1
        size = tables_per_call(points)
        yield from (datasets.part(slice(i, i + size)) for i in range(0, len(datasets), size))
        return
    chunk: list[Any] = []
    weight = 0
    for item in datasets:
        chunk.append(load_file(item) if isinstance(item, str | os.PathLike) else item)
        weight += len(chunk[-1].content) if isinstance(chunk[-1], Content) else 0
        if len(chunk) >= size or weight >= _CHUNK_BYTES:
            yield _as_arrays(chunk) or chunk
            chunk, weight = [], 0
    if chunk:
        yield _as_arrays(chunk) or chunk


@contextmanager
def _workers(scheduler: Any) -> Iterator[tuple[Callable[..., Any], int]]:
    """A function that submits a call and returns its future, and how many to keep under way."""
    if scheduler is None:
        pool = ThreadPoolExecutor(cores())
        try:
            # Each chunk runs within the caller's job, so that Cancel reaches it.
            yield (lambda task, chunk: pool.submit(copy_context().run, task, chunk)), 2 * cores()
        finally:
            pool.shutdown(cancel_futures=True)
        return
    try:
        import distributed
    except ImportError:
        raise StudioError('A scheduler needs dask. Install device-studio with its extra "cluster".') from None
    dask: Any = distributed
    own = not isinstance(scheduler, dask.Client)
    try:
        client = dask.Client(scheduler, timeout=10, set_as_default=False) if own else scheduler
    except (OSError, ValueError, TypeError) as error:
        raise StudioError(f"Cannot reach the dask scheduler at {scheduler}: {error}") from None
    try:
        ahead = max(2 * sum(client.nthreads().values()), 8)
        yield (lambda task, chunk: client.submit(_work, _Parcel(task, chunk), pure=False)), ahead
    except dask.KilledWorker:
        raise StudioError(
            "The same devices ended several dask workers in turn. Is their memory too small?"
        ) from None
    except (CancelledError, dask.comm.CommClosedError):
        raise StudioError("The connection to the dask scheduler was lost.") from None
    finally:
        if own:
            client.close()


class _Parcel:
    """Opaque to dask, which would otherwise look for tasks and keys inside the data."""

    def __init__(self, task: Task, chunk: Any) -> None:
        self.task, self.chunk = task, chunk


def _work(parcel: _Parcel) -> pd.DataFrame:
    return parcel.task(parcel.chunk)


def run_chunks(
    task: Task, parts: Iterable[list[Any] | Arrays], scheduler: Any = None
) -> Iterator[pd.DataFrame]:
    """Each chunk's rows, in order."""
    with _workers(scheduler) as (submit, ahead):
        waiting: deque[Any] = deque()
        for part in parts:
            waiting.append(submit(task, part))
            if len(waiting) >= ahead:
                yield _awaited(waiting.popleft())
        while waiting:
            yield _awaited(waiting.popleft())


def _awaited(future: Any) -> pd.DataFrame:
    """A worker on another machine cannot be told to stop, but nobody need wait for it."""
    while True:
        checkpoint()
        with suppress(TimeoutError):
            return future.result(_PATIENCE)


def as_table(parts: list[pd.DataFrame], names: Iterable[str] = ()) -> pd.DataFrame:
    """One table, with the same order of columns whichever device came first. `names` always get a column."""
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=list(judgement([])))
    lacking = [name for name in names if not any(str(column).partition("[")[0] == name for column in table)]
    columns = [*table, *(label for name in lacking for label in (name, f"{name}_stderr"))]
    first = [key for key in ("name", *DEVICE_KEYS) if key in columns and f"{key}_stderr" not in columns]
    last = [key for key in _LAST if key in columns or (key == "rmse" and lacking)]
    table = table.reindex(columns=[*first, *(c for c in columns if c not in (*first, *last)), *last])
    units = {name: unit for part in parts for name, unit in part.attrs.get("units", {}).items()}
    table.attrs = {"units": units} if units else {}
    return table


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
    `verdict`, `status` ("ok" or the main reason not to trust the row) and `warnings`.
    A bad device costs only its own row.
    """
    model = load_model(model)
    settings = spelled_for(model, check_settings(options))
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
    for part in run_chunks(Task(model, settings), chunks(datasets), scheduler):
        parts.append(part)
        done += len(part)
        checkpoint(done, len(datasets) if isinstance(datasets, Sized) else None)
        if progress:
            progress(done, len(datasets) if isinstance(datasets, Sized) else None)
    needed = tied.quantities[next(iter(settings.outputs or tied.outputs))].depends
    free = [
        n
        for n, entry in tied.parameters.items()
        if n in needed and not entry.fixed and n not in settings.fixed
    ]
    return as_table(parts, free)

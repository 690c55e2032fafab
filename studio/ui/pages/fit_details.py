"""The tabs under the Fit page's plot."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.errors import StudioError
from studio.fitting.compare import compare
from studio.fitting.result import Result
from studio.modeling.equations.model import EquationModel
from studio.modeling.model import Model
from studio.plotting.layout import unit_symbol
from studio.ui import results, series, state, text, waiting, widgets
from studio.ui.logic.fit_session import FIXED, FitSession, Step
from studio.workflow.series import parameter_trend
from studio.workspace.store import Item

_MOST_CORRELATED = 16
_MOST_SAVED = 12
_AUTOMATIC = "automatic"


def tabs(session: FitSession, items: Sequence[Item]) -> None:
    result = session.step.result

    def of_result(draw: Callable[[Result], None]) -> Callable[[], None]:
        return lambda: draw(result) if result else text.plain("Press Fit to see this.", "quiet")

    widgets.tabs(
        "fit-tabs",
        {
            "Values": of_result(results.values_table),
            **({"Series": lambda: _series(session, items)} if series.is_series(session.data) else {}),
            "Correlations": of_result(_correlations),
            "Bounds and ties": lambda: _bounds(session),
            "Options": lambda: _options(session),
            "Compare": lambda: _compare(session, items),
            "About the model": lambda: about(session.step.model),
        },
    )


def _series(session: FitSession, items: Sequence[Item]) -> None:
    step, data = session.step, session.data
    text.plain(f"{step.name} fitted to each device alone, as it is set above.", "quiet")
    inputs = state.version(items), step.model, step.options
    make = partial(parameter_trend, step.model, data, step.options)
    if trend := waiting.outcome("series", inputs, make, "Fitting each device"):
        series.show(trend, "parameter-series", table=True)


def equations(model: Model, most: int | None = None) -> None:
    """Typeset, unless there are more than `most`."""
    if most is None or (isinstance(model, EquationModel) and 0 < len(model.declaration.equations) <= most):
        for line in state.cached("equations", model, model.latex):
            st.latex(line)


def about(model: Model) -> None:
    left, right = st.columns(2, gap="medium")
    with left:
        equations(model)
    with right:
        describe(model)


def describe(model: Model) -> None:
    text.plain(model.description or model.name, "name")
    text.plain("\n".join(filter(None, [model.validity, model.source, *model.notes])), "quiet")
    rows = ((name, kind, unit_symbol(unit), *rest) for name, kind, unit, *rest in model.table())
    text.table(("Name", "Kind", "Unit", "Range or value", "Meaning"), rows)


def _correlations(result: Result) -> None:
    if not result.free:
        text.plain("Every parameter is fixed.", "quiet")
        return
    left, right = st.columns([3, 2], gap="medium")
    names = result.free[:_MOST_CORRELATED]
    with left:
        rows = (
            [name, *(f"{r:+.3f}" if math.isfinite(r) else "" for r in row[: len(names)])]
            for name, row in zip(names, result.correlation, strict=False)
        )
        text.table(["", *names], rows)
        more = (
            f" The first {len(names)} of {len(result.free)} are shown."
            if len(names) < len(result.free)
            else ""
        )
        text.plain(f"Near ±1, the data hardly tell two parameters apart.{more}", "quiet")
    with right:
        name = st.selectbox(
            "95 % interval, by profile likelihood", result.free, None, placeholder="Choose a parameter"
        )
        if name:
            with st.spinner("Profiling"):
                ends = state.awaited("interval", (result, name), lambda: result.interval(name))
            text.plain(" to ".join(text.number(end, result.units[name.partition("[")[0]], 5) for end in ends))


def _bounds(session: FitSession) -> None:
    model, widths = session.step.model, (1, 2, 2, 3, 4)
    titles = ("Name", "Lowest", "Highest", "Tied to an expression, in SI", "Meaning")
    for column, title in zip(st.columns(widths), titles, strict=True):
        with column:
            text.cell(title, "quiet")
    for name in (name for name in model.parameters if session.role(name) != FIXED):
        label, low, high, tie, meaning = st.columns(widths, vertical_alignment="center")
        with label:
            text.cell(name, "name")
        for side, (column, end) in enumerate(zip((low, high), session.bounds(name), strict=True)):
            shown = text.number(end, model.quantities[name].symbol, 6) if math.isfinite(end) else str(end)
            change = partial(session.set_bound, name, side)
            key, title = f"bound-{side}-{name}", f"{titles[1 + side]} {name}"
            widgets.bound(column.text_input, title, key, shown, change, label_visibility="collapsed")
        tied = session.step.options.get("ties", {}).get(name, "")
        change = partial(session.set_tie, name)
        widgets.bound(
            tie.text_input, f"Tie {name}", f"tie-{name}", tied, change, label_visibility="collapsed"
        )
        with meaning:
            text.cell(model.quantities[name].description, "quiet")


def columns(session: FitSession, key: str) -> None:
    """Which column holds each of the model's inputs and outputs."""
    model, chosen = session.step.model, session.step.options.get("columns", {})
    numeric = [name for name, column in session.data.columns.items() if column.quantity != "text"]

    def change(name: str, column: str) -> None:
        session.set_entry("columns", name, None if column == _AUTOMATIC else column)

    with st.container(horizontal=True):
        for name in (*model.inputs, *model.outputs):
            value = chosen.get(name, _AUTOMATIC)
            options = list(
                dict.fromkeys([_AUTOMATIC, *numeric, *(f"-{column}" for column in numeric), value])
            )
            own = f"column-{key}-{name}"
            widgets.bound(
                st.selectbox,
                f"Column of {name}",
                own,
                value,
                partial(change, name),
                options=options,
                width=155,
            )


def _options(session: FitSession) -> None:
    options, model = session.step.options, session.step.model

    def choice(label: str, key: str, values: dict[str, Any], hint: str) -> None:
        shown = next(
            (word for word, value in values.items() if value == options.get(key)), next(iter(values))
        )

        def change(word: str) -> None:
            session.set_option(key, values[word])

        widgets.bound(
            st.selectbox, label, f"option-{key}", shown, change, options=list(values), help=hint, width=155
        )

    with st.container(horizontal=True, vertical_alignment="bottom"):
        losses = {"squares": None, "huber": "huber", "soft_l1": "soft_l1", "cauchy": "cauchy"}
        choice("Loss", "loss", losses, "All but squares resist outliers.")
        solvers = {"Levenberg-Marquardt": None, "L-BFGS": "lbfgs", "Adam": "adam"}
        choice("Solver", "solver", solvers, "The first suits nearly every fit.")
        targets = {"readings": None, "regularized curve": "curve", "its derivative": "derivative"}
        choice("Fit to", "regularize", targets, "The readings, or their regularized curve or derivative.")
        choice("Polarity", "polarity", {"as read": None, "n-type": 1, "p-type": -1}, "For this fit only.")
        flagged = {"left out": None, "used": True}
        choice("Flagged points", "keep_flagged", flagged, "Readings in compliance, overflows and the like.")
        widgets.bound(
            st.text_input,
            "Known sigma",
            "option-sigma",
            str(options.get("sigma", "")),
            lambda typed: session.set_option("sigma", typed.strip() or None),
            placeholder="1%, 2 pA or a column",
            width=170,
        )
        if len(model.outputs) > 1:
            widgets.bound(
                st.multiselect,
                "Outputs to fit",
                "option-outputs",
                [name for name in options.get("outputs", ()) if name in model.outputs],
                lambda names: session.set_option("outputs", names or None),
                options=list(model.outputs),
                placeholder="those in the data",
                width=230,
            )
    columns(session, "options")


def _saved_fits(items: Sequence[Item]) -> list[tuple[Item, Result]]:
    workspace = state.workspace()
    filed = [
        item
        for item in workspace.items("result")
        if item.info.get("measurement") == items[0].id and item.info.get("converged") is not None
    ][:_MOST_SAVED]
    return state.cached("saved fits", filed, lambda: [(item, workspace.result(item)) for item in filed])


def _excess(result: Result, current: Result | None) -> list[str]:
    """How far its AIC and BIC lie above those of the fit on show."""
    if current is None:
        return ["", ""]
    try:
        compare([current, result])
    except StudioError:
        return ["other points", ""]
    if result.scale != current.scale:
        return ["other scale", ""]
    return [f"{result.aic - current.aic:+.1f}", f"{result.bic - current.bic:+.1f}"]


def _brief(result: Result) -> str:
    fitted = [row for row in result.table() if row.role == "fitted" and not row.group]
    return ", ".join(f"{row.name} = {text.number(row.value, row.unit)}" for row in fitted)


def _compare(session: FitSession, items: Sequence[Item]) -> None:
    current = session.step.result
    fits: dict[str, tuple[Result, Step | None]] = {}
    for number, step in reversed(list(enumerate(session.fits, 1))):
        if step.result:
            fits[f"{number}. {step.name}"] = step.result, step
    fits |= {f"{item.name} (saved #{item.id})": (result, None) for item, result in _saved_fits(items)}
    rows = [
        [
            f"{label} (on show)" if result is current else label,
            result.settings.get("where") or "all",
            len(result.free),
            text.number(result.rmse, result.rmse_unit, 3)
            if result.rmse_log is None
            else f"{result.rmse_log:.3g} decades",
            *_excess(result, current),
            result.status,
            _brief(result),
        ]
        for label, (result, _) in fits.items()
    ]
    text.table(("Fit", "Points", "Unknowns", "rms error", "ΔAIC", "ΔBIC", "Status", "Values"), rows)
    text.plain(
        "Choose another model above to add it here. Δ is against the fit on show, and lower is better:"
        " under 2 means nothing, and over 10 is decisive.",
        "quiet",
    )

    def restore(label: str) -> None:
        result, step = fits[label]
        if step:
            session.go_to(step)
        else:  # Fitted again, as the measurement may have been corrected since.
            session.use_model(result.model.name, result.model, result.settings)

    widgets.bound(
        st.selectbox,
        "Go back to",
        "restore",
        None,
        restore,
        options=list(fits),
        placeholder="an earlier fit",
        width=360,
    )

"""`studio.analyze`: recognise the device, build a recipe, run it, and give each figure once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import tomli_w

from studio.data.dataset import Dataset
from studio.data.names import unique
from studio.data.reading.api import as_dataset
from studio.devices.table import devices, find_device
from studio.errors import Remedy, StudioError, choose_points
from studio.export.replay import model_entry
from studio.extraction.analysis.crosscheck import FIT, Figures, Outcome, cross_check, estimates
from studio.extraction.analysis.curves import Branch, each_branch
from studio.extraction.analysis.model_choice import Choice, choose_model, judged
from studio.extraction.analysis.result import Analysis
from studio.extraction.analysis.sheet import sheet_panels
from studio.extraction.figures import FIGURES
from studio.extraction.planning import device_of, is_trace, suitable_methods
from studio.extraction.registry import NOISE, find_method, methods_for
from studio.extraction.request import Request
from studio.extraction.result import Extraction
from studio.extraction.running import lacks_unit, run
from studio.extraction.worksheet import AssumptionError, NoSweepError
from studio.findings import GOOD, Remark, caution, failure, note
from studio.workflow.recipes import AUTOMATIC, Recipe, Stage

_SAID_ONCE = ("curve-chosen", "unused-constant", "unused-column")  # By each method, of itself.
_FEW_POINTS = 30
_MOST_BRANCHES = 500  # Each takes about a tenth of a second.


def analyze(
    data: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
    device: str | None = None,
    polarity: int | str | None = None,
) -> Analysis:
    """The figures that an engineer would quote for a device, checked against each other, with one verdict.

    data: a path, Dataset, DataFrame or dict of arrays; a list of them is a series.
    fixed, columns, where, polarity: as for `studio.extract`.
    device: "diode", "solar-cell", "mosfet", "bipolar", "capacitor" or "resistor", in place of what the data show.

    Data that give no figure have the verdict "failed", with the reason. Only bad input raises a StudioError.
    """
    options = {"fixed": fixed, "columns": columns, "where": where, "polarity": polarity}
    return _analysis(as_dataset(data), device, options, [])


def run_analysis(recipe: Recipe, data: Dataset) -> Analysis:
    """Of a recipe that has the key `analyze`. Without stages, they are chosen for these data."""
    device = None if recipe.analyze == AUTOMATIC else recipe.analyze
    return _analysis(data, device, recipe.shared, recipe.stages)


def _analysis(data: Dataset, device: str | None, options: Mapping[str, Any], stages: list[Stage]) -> Analysis:
    with np.errstate(all="ignore"):
        request = Request(data, **options)
        about_data = request.selection.about_data
        kind = find_device(str(device).lower().replace("_", "-")).name if device else device_of(request)
        request = _as_device(request, kind)
        planned = stages or _plan(request, kind)
        ran = _run_methods(planned, data)
        outcomes = [outcome for outcome, _ in ran]
        branches = each_branch(ran) if len(data.curves) <= _MOST_BRANCHES else {}
        outcomes = _on_the_quoted_curve(outcomes, branches)
        choice, about_fit = _fit(request, kind, stages, cross_check(estimates(outcomes)))
        figures = cross_check(estimates(outcomes, choice))
    found = figures.finding()
    results = {one.stage: one.result for one in outcomes if isinstance(one.result, Extraction)}
    sources = {name: one.stage for name, one in figures.quoted.items()}
    remarks = [remark for remark in found.remarks if remark.code not in _SAID_ONCE]
    remarks = [remark for remark in remarks if not _is_overtaken(remark, found.values)]
    if found.values:
        remarks += [
            *_which_curves(figures, branches),
            *_absent(request, found.values, remarks, kind, outcomes),
            *about_fit,
        ]
    else:
        remarks = [_why_nothing(request, kind, outcomes), *remarks, *about_data]
    if len(data.curves) > _MOST_BRANCHES:
        text = f"There are over {_MOST_BRANCHES} curves, so the table has only the quoted one."
        remarks.append(caution("left-out", text, remedy=choose_points("Choose some")))
    fit = choice if choice and choice.follows else None
    shown = [stage for stage in sources.values() if stage in results]
    if FIT in sources.values():  # The first method's plot shows the curve that the fit is of.
        shown += list(results)[:1]
    return Analysis(
        values=found.values,
        stderr=found.stderr,
        units=found.units,
        remarks=tuple(dict.fromkeys(remarks)),
        device=kind,
        rows=[branch.row() for branch in branches.values()] or [found.row()],
        fit=fit.result if fit else None,
        sources=sources,
        results=results,
        recipe=_recipe_text(request, kind, planned, None if stages else fit),
        data=data,
        panels=sheet_panels({stage: results[stage] for stage in sorted(shown, key=list(results).index)}),
    )


def _is_overtaken(remark: Remark, values: Mapping[str, float]) -> bool:
    """Whether one method misses figures that another, or the fit, has given."""
    return remark.code == "absent" and bool(remark.about) and set(remark.about) <= values.keys()


def _as_device(request: Request, kind: str) -> Request:
    """Where the user names a device for a bare voltage and current, those are its main ones.

    A two-terminal device may also stand between a curve tracer's drain and source.
    """
    methods = methods_for(kind)
    if kind not in devices() or not methods:
        return request
    has_two_terminals = "I" in methods[0].needs
    pairs = [("V", "I"), ("Vds", "Ids")] if has_two_terminals else [("V", "I")]
    present = [pair for pair in pairs if all(request.signal(name) is not None for name in pair)]
    if not present:
        return request
    if any(all(request.signal(name) is not None for name in one.needs) for one in methods):
        return request
    columns = dict(zip(methods[0].needs, present[0], strict=False)) | request.columns
    return request.changed(columns=columns)


def _plan(request: Request, kind: str) -> list[Stage]:
    """The methods that give the device's figures; for noise, all that suit."""
    methods = suitable_methods(request, kind)
    if kind != NOISE and not is_trace(request):
        methods = [one for one in methods if one.figures]
    return [Stage(one.name, one.name, None, request.settings) for one in methods]


def _run_methods(stages: list[Stage], data: Dataset) -> list[tuple[Outcome, Request]]:
    """A method that refuses the data is passed over. A stage without a name goes by its method's."""
    stages = [stage for stage in stages if stage.method]
    names = unique([str(stage.method) if stage.name.startswith("stage ") else stage.name for stage in stages])
    ran = []
    for name, stage in zip(names, stages, strict=True):
        request = Request(data, find_method(str(stage.method)), **stage.options)
        try:
            ran.append((Outcome(name, request.method, run(request)), request))
        except StudioError as reason:
            ran.append((Outcome(name, request.method, reason), request))
    return ran


def _on_the_quoted_curve(
    outcomes: list[Outcome], branches: Mapping[tuple[int, int], Branch]
) -> list[Outcome]:
    """A method that by itself prefers another curve is quoted on the main figure's, if it suits that one too."""
    main = cross_check(estimates(outcomes)).main_sweep
    branch = branches.get((main.index, main.branch)) if main else None
    if main is None or branch is None:
        return outcomes
    there = {one.stage: one for one in branch.outcomes if isinstance(one.result, Extraction)}

    def is_elsewhere(one: Outcome) -> bool:
        sweep = one.result.sweep if isinstance(one.result, Extraction) else None
        return sweep is not None and sweep.index != main.index and one.stage in there

    return [
        there[one.stage]
        if is_elsewhere(one) and getattr(there[one.stage].result, "verdict", "") == GOOD
        else one
        for one in outcomes
    ]


def _fit(
    request: Request, kind: str, stages: list[Stage], figures: Figures
) -> tuple[Choice | None, list[Remark]]:
    """The last fit of a recipe's own, or else the simplest model that follows the data."""
    from studio.fitting.api import fit

    choice, remarks = None, list[Remark]()
    # Where the methods find nothing, a fit can help only if that was for want of points.
    hopeful = bool(figures.quoted.keys() - {"I_leak"}) or len(request.data) < _FEW_POINTS
    if kind == "capacitor" and lacks_unit(request, "C"):  # A model would take the numbers for farads.
        hopeful = False
    if not stages and hopeful and not is_trace(request) and kind != NOISE:
        choice, remarks = choose_model(request, kind, figures.main_sweep, figures.quoted)
    for stage in stages:
        if stage.model is not None:
            try:
                choice = judged(
                    stage.model.name, stage.options, fit(stage.model, request.data, **stage.options)
                )
            except StudioError as reason:
                remarks.append(caution("no-fit", f"{stage.name}: {reason.cause}", remedy=reason.remedy))
    if choice is None:
        return None, [remark for remark in remarks if remark.code == "no-fit"]
    if not choice.follows:
        text = f"No model follows the data: the nearest, {choice.model}, misses by {choice.miss:.2g} decades rms."
        return choice, [note("no-fit", text)]
    text = f"The model {choice.model} follows the data to {choice.miss:.2g} decades rms."
    remarks = [note("fit", text), *remarks]
    apart = [
        name
        for name in figures.quoted
        if name in FIGURES and FIGURES[name].fitted and FIGURES[name].essential
    ]
    if apart and choice.is_exact and apart[0] not in choice.result.values:
        text = f"The data follow {choice.model}, which has no single {apart[0]}: the one given is an effective value."
        remarks.append(caution("effective", text, *apart))
    return choice, remarks


def _which_curves(figures: Figures, branches: Mapping[tuple[int, int], Branch]) -> list[Remark]:
    main = figures.main_sweep
    if main is None or len(branches) < 2:
        return []
    elsewhere: dict[str, list[str]] = {}
    for name, one in figures.quoted.items():
        if one.sweep and one.sweep.index != main.index:
            elsewhere.setdefault(one.sweep.title, []).append(name)
    text = f"The figures are of {main.title}, one of {len(branches)} in the table"
    text += "".join(f"; {' and '.join(names)} of {title}" for title, names in elsewhere.items())
    return [note("curve-chosen", text + ".", remedy=choose_points("Choose another"))]


def _absent(
    request: Request, values: Mapping[str, float], said: list[Remark], kind: str, outcomes: list[Outcome]
) -> list[Remark]:
    """For the figures that are absent and unexplained, what would give them."""
    explained = {*values, *(name for remark in said for name in remark.about)}
    explained |= {name for name, figure in FIGURES.items() if not figure.missed}
    refusals = {one.method.name: one.result for one in outcomes if isinstance(one.result, StudioError)}
    ran = {one.method.name for one in outcomes}
    if any(one.method.device == NOISE for one in outcomes):
        return [note("absent", f"{name} gives nothing. {reason.cause}") for name, reason in refusals.items()]
    remarks, unswept = [], dict[str, list[str]]()
    for result in (one.result for one in outcomes if isinstance(one.result, Extraction)):
        for remark in result.remarks:  # A method that is not quoted may still know what a figure lacks.
            if remark.code == "lacking" and (set(remark.about) & FIGURES.keys()) - explained:
                remarks.append(remark)
                explained |= set(remark.about)
    for method in (one for one in methods_for(kind) if one.device == kind):
        lacking = [name for name in method.figures if name not in explained]
        if not lacking or (method.name in ran and method.name not in refusals):
            continue
        explained |= set(lacking)
        reason = refusals.get(method.name)
        if isinstance(reason, NoSweepError) or (
            reason and any(request.signal(name) is None for name in method.needs)
        ):
            unswept.setdefault(f"a sweep of {method.along}", []).extend(lacking)
        elif reason:
            # The lack of a main figure deserves a look, as the data have the sweep that should give it.
            is_main = method.rank <= 1 and any(FIGURES[name].essential for name in lacking if name in FIGURES)
            say = caution if is_main else note
            remarks.append(
                say("absent", f"No {_listed(lacking)}. {reason.cause}", *lacking, remedy=reason.remedy)
            )
        elif method.series:
            unswept.setdefault(f"curves at several values of {method.series}", []).extend(lacking)
    return remarks + [
        note("absent", f"No {_listed(names)} without {what}.", *names) for what, names in unswept.items()
    ]


def _listed(names: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _why_nothing(request: Request, kind: str, outcomes: list[Outcome]) -> Remark:
    data = request.data
    reasons = [one.result for one in outcomes if isinstance(one.result, StudioError)]
    if not reasons:
        text = f"Cannot tell what device {data.name} is of. Its columns are {', '.join(list(data.columns)[:20])}."
        return failure("unknown-device", text, remedy=Remedy("Name its columns, such as", "columns", "V"))
    # That a sweep is lacking says less than why the one that is there does not suit.
    reason = min(
        reasons, key=lambda one: (isinstance(one, NoSweepError), not isinstance(one, AssumptionError))
    )
    remedy = reason.remedy or Remedy("If it is another kind of device, say so", "device")
    text = f"No figure of a {kind} could be found. {reason.cause}"
    if is_trace(request) and (of_drift := [one.name for one in methods_for(kind) if one.series == "t"]):
        text += f" For a drift under stress, use the method {_listed(of_drift)}."
    return failure("no-figure", text, remedy=remedy)


def _recipe_text(request: Request, kind: str, stages: list[Stage], fit: Choice | None) -> str:
    """What all the methods share stands once, at the top."""
    shared = {key: value for key, value in request.settings.items() if key in ("fixed", "columns", "where")}
    head = {"version": 1, "analyze": kind if kind in devices() else True, **shared}
    if len(options := [source.get("options") for source in request.data.sources]) == 1 and options[0]:
        head["read"] = options[0]
    entries: list[dict[str, Any]] = []
    for stage in stages:
        own = {key: value for key, value in stage.options.items() if value and value != shared.get(key)}
        if stage.model is None:
            entries.append({"method": stage.method, **own})
        else:
            entries.append({"model": model_entry(stage.model), **own})
    if fit:
        entries.append({"model": fit.model, **fit.options})
    blocks = [tomli_w.dumps({"stages": entry}).replace("[stages]", "[[stages]]", 1) for entry in entries]
    return "\n".join([tomli_w.dumps(head), *blocks])

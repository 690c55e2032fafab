"""`studio.fit` for a compact model."""

from collections.abc import Iterator
from dataclasses import fields, replace

import numpy as np

from studio.data.dataset import Dataset
from studio.errors import Remedy, StudioError
from studio.findings import Level, Remark, caution, doubt, note
from studio.fitting.compact.errors import CardAnalysis, size_numbers
from studio.fitting.compact.result import CardFit, CardResult
from studio.fitting.compact.scores import scores
from studio.fitting.compact.selecting import card_problem, select_compact
from studio.fitting.compact.solving import solve_automatic, solve_named
from studio.fitting.linearise import given_rows
from studio.fitting.reporting import build_result
from studio.fitting.settings import AUTO, Settings, apply_ties
from studio.fitting.sharing import check_names
from studio.modeling.verilog_a.model import CompactModel

# Of single values, which matter less where the card is meant to be used whole.
_ABOUT_ONE_VALUE = ("undetermined", "tangled", "correlated", "at-bound", "no-influence")
_SPOILT = 2  # times the card's own miss, on a size that is left out
_WIDE_FOR_A_FILE = 0.3  # decades. Mismatch between devices of one size stays well below this.


def _check_freed(model: CompactModel, settings: Settings) -> None:
    if settings.regularize or settings.solver != "lm":
        raise StudioError(f"{model.name} is fitted to the readings themselves, and only by the solver lm.")
    for name in (*settings.free, *settings.per_curve, *settings.per_group):
        if name in model.inputs:
            raise StudioError(
                f"{name} is an input of {model.name}, which the data give. It cannot be fitted."
            )
        if name in model.parameters and model.module.parameters[name].type == "integer":
            raise StudioError(
                f"{name} is a whole number, so it cannot be fitted. Try its values one at a time."
            )


def _reconsidered(result: CardResult, analysis: CardAnalysis) -> Iterator[Remark]:
    """The remarks of any fit, as they apply to a card."""
    untouched = result.model.parameters.keys() - {line.name for line in result.table()}
    worst = max(score.fitted or 0.0 for score in result.card_fit.files)
    for remark in result.remarks:
        if remark.about and untouched.issuperset(remark.about):
            continue
        if remark.code == "systematic":
            between = ", and for the scatter between sizes" if analysis.without_each_size is not None else ""
            yield note("systematic", f"The misfit is systematic. The errors are widened for that{between}.")
        elif remark.code in _ABOUT_ONE_VALUE and analysis.pull is not None:
            yield remark.at_most(Level.NOTE)
        elif remark.code == "curve-missed" and len(result.card_fit.files) > 1 and worst < _WIDE_FOR_A_FILE:
            yield replace(remark, level=Level.CAUTION, remedy=None)
        else:
            yield remark


def _about_the_card(result: CardResult, analysis: CardAnalysis) -> Iterator[Remark]:
    model, problem, median = result.model, analysis.problem, result.median_file()
    values = dict(
        zip(
            problem.model.given,
            given_rows(problem, analysis.unknowns, problem.inputs, problem.curve),
            strict=True,
        )
    )
    if problem.model is model and (place := model.stop_place([values[name] for name in model.given])):
        text = f"At these values the source ends a simulation, at {place}."
        yield doubt("source-stops", text, brief="a simulator would refuse these values")
    for name in result.undetermined if analysis.pull is None else ():
        if name in model.parameters and result.values[name] == model.parameters[name].min == 0:
            text = f"{name} is 0, where the source leaves its effect out, so the fit could not move it."
            yield doubt("switched-off", text, name, remedy=Remedy("Start it above zero", "start", name))
    if not result.free and analysis.pull is not None:
        yield caution("nothing-chosen", "These data determine no parameter better than the card does.")
    elif not result.free:
        remedy = Remedy("Let the data choose", "free", value=AUTO)
        yield note("nothing-free", "No parameter is free, so this only scores the card.", remedy=remedy)
    elif analysis.pull is not None:
        text = (
            f"{len(result.free)} parameters were chosen by what the data determine, and held near the card. "
            "Use them together: the errors leave out what the parameters that were not chosen could do."
        )
        yield note("chosen", text)
    if median.left_out is not None and median.card is not None and median.left_out > median.card:
        text = (
            f"On a size that is left out, the median file's error is {median.left_out:.3f} decades, against "
            f"{median.card:.3f} with the card as it was. Trust the new values only at the sizes measured."
        )
        if median.left_out > max(_SPOILT * median.card, _WIDE_FOR_A_FILE):
            yield doubt("overfitted", text, remedy=Remedy("Name fewer parameters", "free"))
        else:
            yield caution("overfitted", text)
    if len(model.bins) > 1 and result.free:
        yield note(
            "bins", f"The values are those of the bin {model.setup.model.name}. All bins are shifted alike."
        )


def _wrong_type(model: CompactModel, analysis: CardAnalysis) -> Iterator[Remark]:
    """The likeliest cause of a fit that goes wrong altogether."""
    data, name = analysis.problem.data, model.setup.own_name("type")
    if model.device in ("mosfet", "bipolar") and data.device == model.device and name in model.parameters:
        n_type = (model.setup.n_type(name), model.setup.source_defaults.parameter(name))
        is_usual = model.parameters[name].value in n_type
        if is_usual == (data.polarity < 0):
            found, card = ("a p", "n") if is_usual else ("an n", "p")
            text = f"The data look like those of {found}-type device, but the card's {name} says {card}-type."
            yield doubt("wrong-type", text, brief="the card is of the other type")


def fit_compact(model: CompactModel, data: Dataset, settings: Settings) -> CardResult:
    _check_freed(model, settings)
    tied = apply_ties(model, settings)
    check_names(tied, settings)
    with np.errstate(all="ignore"):
        selection = select_compact(model, data, settings)
        if AUTO in settings.free:
            solution, pull = solve_automatic(model, tied, settings, selection)
        else:
            solution, pull = solve_named(model, card_problem(tied, settings, selection)), None
        analysis = CardAnalysis(
            solution.problem, solution.unknowns, pull, size_numbers(model, solution.problem)
        )
        plain = build_result(model, analysis, solution.outcome)
        pooled, files = scores(model, analysis)
        card_fit = CardFit(pull=pull and tuple(row.tolist() for row in pull), pooled=pooled, files=files)
        result = CardResult(
            card_fit=card_fit, **{field.name: getattr(plain, field.name) for field in fields(plain)}
        )
        causes = [] if result.verdict == "good" else list(_wrong_type(model, analysis))
        result = replace(
            result, remarks=(*causes, *_reconsidered(result, analysis), *_about_the_card(result, analysis))
        )
    vars(result)["_analysis"] = analysis
    return result

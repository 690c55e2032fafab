"""What the residuals say: whether the model follows the data, and whether the errors hold."""

import numpy as np

from studio.data.table import rows_by_curve
from studio.errors import Remedy, choose_points
from studio.findings import Remark, caution, doubt
from studio.fitting.evidence import Evidence, Said, listing, marked
from studio.fitting.problem import Index
from studio.modeling.model import Array

# The limits are from our own trials on measured and simulated devices.
_SYSTEMATIC = 0.6  # Neighbouring residuals that correlate by this much are not noise, however few they are.
_SLIGHTLY_SYSTEMATIC = 0.2
_WIDE_IN_LOGARITHM = 0.2  # An rms miss of 20 %.
_WIDE_SHARE = 0.99  # On a linear scale: an rms miss of a tenth of the data's spread.
_WIDE_FOR_A_CURVE = 0.3  # Of its own size.
_FAINT_CURVE = 0.01  # Of the largest. On a linear scale nobody asks a fit to follow less.
_FEW = 3
_RULING_SHARE = 0.8  # Of the sum of squares, in a few points.
_TELLING_SHIFT = 0.05  # Of a value, and also _TELLING_ERRORS of what its error would be without them.
_TELLING_ERRORS = 3.0
_UNDERSTATED = 1.25
_NARROW_DOWN = choose_points("Try another model, or narrow the window")


def _is_plain(evidence: Evidence) -> bool:
    """Whether a residual's size is a miss in the readings, and its pattern the model's."""
    return evidence.like.settings.loss == "squares" and not evidence.like.smoothers


def _relative_misses(evidence: Evidence, device: int) -> Array | None:
    """(outputs, points) as shares of the readings; None on a linear scale."""
    weight = evidence.weight[device]
    if evidence.floor[device].all():
        return np.where(weight > 0, evidence.residual[device] / weight, 0.0)
    if evidence.like.settings.scale == "relative":
        return np.where(weight > 0, evidence.residual[device] / weight / evidence.measured[device], 0.0)
    return None


def wide_miss(evidence: Evidence) -> Said:
    if not _is_plain(evidence):
        return
    like = evidence.like
    holds_for = f" It holds for: {like.model.validity}" if like.model.validity else ""
    for device in marked(evidence.noisy & (evidence.neighbour_correlation > _SYSTEMATIC)):
        misses = _relative_misses(evidence, device)
        if misses is None:
            wide = evidence.share[device] < _WIDE_SHARE
            size = f"{np.sqrt(abs(1 - evidence.share[device])):.0%} of their spread"
        else:
            rms = np.sqrt(np.square(misses).sum() / evidence.count[device])
            wide, size = rms > _WIDE_IN_LOGARITHM, f"{rms / np.log(10):.2g} decades"
        if wide:
            text = f"The model misses the data widely, by {size} rms.{holds_for}"
            yield (
                device,
                doubt("wide-miss", text, remedy=_NARROW_DOWN, brief="the model misses the data widely"),
            )


def missed_curves(evidence: Evidence) -> Said:
    """A small pooled error must not hide one curve that is missed widely."""
    if not _is_plain(evidence):
        return
    several = (evidence.curve.max(1) > 0) | (len(evidence.like.outputs) > 1)
    for device in marked(evidence.noisy & several):
        problem = evidence.problem(device)
        if not (missed := _curves_missed(evidence, device)):
            continue
        labels = {curve.index: curve.label for curve in problem.data.curves}
        worst = max(missed, key=missed.__getitem__)
        others = f", and {len(missed) - 1} more by over {_WIDE_FOR_A_CURVE:.0%}" if len(missed) > 1 else ""
        text = f"The model misses one curve ({labels[problem.curves[worst]]}) by {missed[worst]:.0%} rms{others}."
        yield (
            device,
            doubt("curve-missed", text, remedy=_NARROW_DOWN, brief="the model misses a curve widely"),
        )


def _curves_missed(evidence: Evidence, device: int) -> dict[int, float]:
    """By the place of each curve with a wide and systematic miss, its rms as a share of the readings."""
    weight, order = evidence.weight[device], evidence.orders[0][device]
    misses = _relative_misses(evidence, device)
    readings = np.where(weight > 0, evidence.measured[device], 0.0)
    absolute = np.where(weight > 0, evidence.residual[device] / weight, 0.0)
    missed: dict[int, float] = {}
    for place, positions in rows_by_curve(evidence.curve[device, order]).items():
        for k in range(len(weight)):
            points = order[positions][weight[k, order[positions]] > 0]
            if len(points) <= _FEW:
                continue
            if misses is not None:
                own = misses[k, points]
            elif (size := np.sqrt(np.mean(readings[k, points] ** 2))) > _FAINT_CURVE * np.abs(
                readings[k]
            ).max():
                own = absolute[k, points] / size
            else:
                continue
            rms = float(np.sqrt(np.mean(own**2)))
            if rms > _WIDE_FOR_A_CURVE and own[1:] @ own[:-1] > _SYSTEMATIC * (own @ own):
                missed[place] = max(rms, missed.get(place, 0.0))
    return missed


def _is_systematic(evidence: Evidence) -> Index:
    correlation, count = evidence.neighbour_correlation, evidence.count
    beyond_chance = correlation > np.maximum(3 / np.sqrt(count), _SLIGHTLY_SYSTEMATIC)
    systematic = beyond_chance | ((correlation > _SYSTEMATIC) & (count >= 10))
    return np.asarray(systematic & evidence.noisy & (not evidence.like.smoothers))


def systematic_residuals(evidence: Evidence) -> Said:
    for device in marked(_is_systematic(evidence)):
        correlation = min(evidence.neighbour_correlation[device], 0.99)
        factor = np.sqrt((1 + correlation) / (1 - correlation))
        text = (
            f"The residuals are systematic (neighbours correlate by {correlation:.2f}), so the standard errors "
            f"understate the uncertainty, by a factor of {factor:.1f} or more. See how the values move with the window."
        )
        yield device, caution("systematic", text)


def unequal_weights(evidence: Evidence) -> Said:
    scatter = evidence.scatter
    for device, factor, applied in zip(scatter.devices, scatter.understated, scatter.applied, strict=True):
        if not applied and factor > _UNDERSTATED:
            text = (
                "The scatter grows with the reading, but all points weigh the same, "
                f"so the errors are too small by a factor of up to {factor:.1f}."
            )
            yield (
                device,
                caution("unequal-scatter", text, remedy=Remedy("Weigh them", "scale", value="relative")),
            )


def outliers(evidence: Evidence) -> Said:
    """A few points that rule the fit are a doubt if leaving them out would move a value."""
    if not _is_plain(evidence):
        return
    squares = np.square(evidence.residual).reshape(len(evidence), -1)
    suspect = squares.max(1) > _RULING_SHARE / _FEW * evidence.squares
    suspect &= evidence.noisy & (evidence.count >= 20) & ~_is_systematic(evidence)
    suspect[evidence.scatter.devices[evidence.scatter.understated < _FEW]] = False
    for device in marked(suspect):
        worst = np.argpartition(squares[device], -_FEW)[-_FEW:]
        share = squares[device, worst].sum() / evidence.squares[device]
        if share > _RULING_SHARE:
            yield device, _outlier_remark(share, _pulled(evidence, device, worst))


def _pulled(evidence: Evidence, device: int, worst: Index) -> list[str]:
    """The unknowns that would move without these points, to first order."""
    if evidence.slopes is None or not evidence.unknowns.size:
        return []
    slopes = (
        np.delete(evidence.slopes(np.array([device]))[0], worst, axis=1).T * evidence.inverse.scale[device]
    )
    residual = np.delete(evidence.residual[device].ravel(), worst)
    step = np.linalg.lstsq(slopes, residual, rcond=1e-8)[0]
    calmer = np.linalg.norm(residual - slopes @ step) / np.sqrt(evidence.squares[device])
    shift = np.abs(step * evidence.inverse.scale[device])
    limit = np.maximum(
        _TELLING_SHIFT * np.abs(evidence.unknowns[device]), _TELLING_ERRORS * calmer * evidence.errors[device]
    )
    return [evidence.like.labels[place] for place in np.flatnonzero(shift > limit)]


def _outlier_remark(share: float, pulled: list[str]) -> Remark:
    text = f"Three points or fewer make up {share:.0%} of the misfit"
    remedy = Remedy("If they are outliers, leave them out, or resist them", "loss", value="huber")
    if not pulled:
        return caution("outliers", f"{text}, and widen the errors.", remedy=remedy)
    text += f", and pull {listing(pulled)} with them."
    return doubt("outliers", text, *pulled, remedy=remedy, brief="a few points rule the fit")


def sigma_too_small(evidence: Evidence) -> Said:
    settings = evidence.like.settings
    if settings.sigma is None or settings.loss != "squares":
        return
    reduced = evidence.squares / evidence.freedom
    # Five standard deviations of chi-squared, beyond a tenth of error in sigma itself.
    for device in marked(evidence.noisy & (reduced > 1.2 + 5 * np.sqrt(2 / evidence.freedom))):
        text = f"The residuals are {np.sqrt(reduced[device]):.2g} times sigma, so the errors are too small by as much."
        if reduced[device] > 2**2:
            yield device, doubt("sigma-too-small", text, brief="the residuals exceed sigma")
        else:
            yield device, caution("sigma-too-small", text)

"""Which parameters the data do not pin down, and whether that puts the others in doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from studio.errors import Remedy, fix
from studio.findings import Remark, caution, doubt, note
from studio.fitting.evidence import Evidence, Said, listing, marked
from studio.units import engineering

_FAINT = (
    3.0  # Standard deviations of the noise. A parameter whose whole effect is less may as well be absent.
)
_PARTNERS = 0.99
_TANGLED = 0.9995
_MOST_PAIRED = 50  # Unknowns, beyond which pairs are not looked through.


def names_of(evidence: Evidence, mask: Any) -> list[str]:
    """The parameters of the unknowns in `mask`, each once."""
    ranges = evidence.like.unknown_ranges
    return list(dict.fromkeys(ranges[place].name for place in np.flatnonzero(mask)))


def _labels(evidence: Evidence, mask: Any) -> str:
    return listing([evidence.like.labels[place] for place in np.flatnonzero(mask)])


def bounds_reached(evidence: Evidence) -> Said:
    doubts, like = evidence.doubts, evidence.like
    for device in marked((doubts.low | doubts.high).any(1)):
        for side, near in (("lower", doubts.low[device]), ("upper", doubts.high[device])):
            for name in names_of(evidence, near):
                here = near & [span.name == name for span in like.unknown_ranges]
                quantity, span = like.model.quantities[name], like.unknown_ranges[int(here.argmax())]
                bound = engineering(
                    quantity.from_equations(getattr(span, side), like.polarity), quantity.symbol
                )
                text = (
                    f"{_labels(evidence, here)} is at its bound of {bound}, or within two errors of it, "
                    "so its error is one-sided."
                )
                if not span.optional and (here & doubts.stuck[device] & ~_is_faint(evidence, device)).any():
                    text += " The model or the range may not suit the data."
                    remedy = Remedy("Widen the range", "bounds", name)
                    yield device, doubt("at-bound", text, name, remedy=remedy, brief=f"at a bound: {name}")
                else:
                    absent = (here & (doubts.vanishing[device] | _is_faint(evidence, device))).any()
                    advice = " The data allow it to be absent." if absent else ""
                    remark = note if absent and span.optional else caution
                    yield device, remark("at-bound", text + advice, name)


def _is_faint(evidence: Evidence, device: int) -> Any:
    """The magnitudes that could double, or go, and leave the curve within its noise."""
    noise = np.sqrt(evidence.noise_variance[device])
    effect = np.abs(evidence.unknowns[device]) / evidence.inverse.scale[device]
    magnitudes = [span.logarithmic for span in evidence.like.unknown_ranges]
    return evidence.inverse.idle[device] | (magnitudes & (effect < _FAINT * noise))


def undetermined(evidence: Evidence) -> Said:
    for device in marked(evidence.doubts.weak.any(1) & (evidence.freedom > 0)):
        for remark in _weak_values(evidence, device):
            yield device, remark


def _weak_values(evidence: Evidence, device: int) -> Iterator[Remark]:
    inverse, errors = evidence.inverse.of_devices(device), evidence.errors[device]
    weak, faint = evidence.doubts.weak[device], _is_faint(evidence, device)
    if inverse.idle.any():
        text = (
            f"Not determined: {_labels(evidence, inverse.idle)}, with no influence on these points. "
            "The value shown is arbitrary."
        )
        yield caution("no-influence", text, *names_of(evidence, inverse.idle))
    tangled = inverse.undetermined & ~inverse.idle
    groups = {tuple(tangled & (np.abs(inverse.flat[place]) > 1e-9)) for place in np.flatnonzero(tangled)}
    for group in sorted(groups, reverse=True)[:5]:
        text = (
            f"{_labels(evidence, group)} cannot be told apart: the data determine only a combination of them."
        )
        yield _weak_remark(evidence, "tangled", text, np.array(group), absent=faint[np.array(group)].all())
    loose = weak & np.isfinite(errors)
    if loose.any():
        sizes = np.where(np.isfinite(errors) & (errors > 0), errors, np.inf)
        partners = (np.abs(evidence.covariance[device, loose] / sizes[loose, None] / sizes) > _PARTNERS).any(
            0
        )
        text = f"Not determined: {_labels(evidence, loose)}, whose error is as large as any likely value."
        if partners.sum() > 1:
            text += f" {_labels(evidence, partners)} can hardly be told apart."
        # One loose value whose range reaches a limit, such as no shunt, says only that its effect is slight.
        telling = [evidence.like.unknown_ranges[place] for place in np.flatnonzero(loose & ~faint)]
        absent = len(telling) <= 1 and all(span.lower <= 0 or span.upper == np.inf for span in telling)
        yield _weak_remark(evidence, "undetermined", text, loose, absent=absent)


def _weak_remark(evidence: Evidence, code: str, text: str, mask: Any, *, absent: bool) -> Remark:
    names = names_of(evidence, mask)
    if absent:
        return caution(code, f"{text} The effect is absent, or too slight to measure here.", *names)
    if all(evidence.like.model.parameters[name].optional for name in names):
        return caution(code, text, *names)
    remedy = fix(names[-1], "Hold one" if len(names) > 1 else "Hold it")
    return doubt(code, text, *names, remedy=remedy, brief=f"not determined: {listing(names)}")


def close_pairs(evidence: Evidence) -> Said:
    if not 1 < evidence.unknowns.shape[1] <= _MOST_PAIRED:
        return
    errors, labels = evidence.errors, evidence.like.labels
    wide = errors > 0.1 * np.abs(evidence.unknowns)
    for device in marked(wide.any(1) & ~evidence.doubts.weak.any(1)):
        correlation = np.abs(evidence.covariance[device] / errors[device] / errors[device, :, None])
        close = (np.triu(np.nan_to_num(correlation), 1) > _TANGLED) & wide[device, :, None]
        for i, j in np.argwhere(close)[:3]:
            text = (
                f"{labels[i]} and {labels[j]} can hardly be told apart (correlation {correlation[i, j]:.4f})."
            )
            yield device, caution("correlated", text, labels[i], labels[j])

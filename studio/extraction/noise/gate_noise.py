"""Drain noise referred to the gate, averaged over devices at each gate voltage."""

from dataclasses import replace
from typing import Any

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import Remedy, choose_points, fix
from studio.extraction.mosfet.transfer import Transfer
from studio.extraction.noise.averaging import log_average
from studio.extraction.noise.channel import operating_points
from studio.extraction.noise.spectrum import CONDUCTANCE, CURRENT, RELATIVE, SAME_SHARE, VOLTAGE, Spectrum
from studio.extraction.noise.statistics import Mask
from studio.extraction.noise.tables import spectra_of
from studio.extraction.request import Request
from studio.extraction.sweep import Array, temperature_ranks
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.findings import Remark, doubt, note

_ONE_KIND = 0.35  # The rms spread of ln Ids that mismatch can give small devices of one size.
_SAME_CURRENT = 0.2  # In ln Ids; drift between two measurements of one device is less.


def gate_spectra(
    request: Request, length: float | None, found: Worksheet
) -> tuple[list[Spectrum], dict[str, float]]:
    """The spectra of one kind of device at one drain and body bias, and those conditions."""
    spectra = [one for one in spectra_of(request) if "Vgs" in one.known]
    if not spectra:
        raise AssumptionError(
            "The spectra do not give their gate voltage.",
            remedy=Remedy("Add a column Vgs, or give it", "metadata", "Vgs"),
        )
    if spectra[0].name == "S_V":
        raise AssumptionError(
            "The spectra are of a voltage. If it is already referred to the gate, name its column as S_Vg.",
            remedy=fix("gain", "If it is an amplifier's output, give the gain in V/A"),
        )
    if spectra[0].unit == CONDUCTANCE:
        raise AssumptionError(
            "The spectra are of a conductance, and the method needs those of the drain current."
        )
    if length is not None:
        spectra = [one for one in spectra if abs(one.known.get("L", length) / length - 1) < SAME_SHARE]
        if not spectra:
            raise AssumptionError(f"No spectrum is of a device with L = {length:.4g} m.")

    ranks = temperature_ranks(one.known.get("T", ROOM_TEMPERATURE) for one in spectra)

    def kind(one: Spectrum) -> tuple[float, ...]:
        known = one.known
        body, drain = (round(known.get(name, 0.0), 2) for name in ("Vbs", "Vds"))
        off_room = ranks[known.get("T", ROOM_TEMPERATURE)]
        return abs(body), body, off_room, abs(drain), known.get("L", 0.0), known.get("W", 0.0)

    kinds = set(map(kind, spectra))
    chosen = [one for one in spectra if kind(one) == min(kinds)]
    known = {name: value for name, value in chosen[0].known.items() if name in ("Vds", "Vbs", "T", "W", "L")}
    if len(kinds) > 1:
        words = ", ".join(f"{name} = {value:.4g}" for name, value in known.items())
        found.note(
            "curves-used",
            f"Used the {len(chosen)} of {len(spectra)} spectra with {words}.",
            remedy=choose_points("Choose others"),
        )
    return chosen, known | ({} if length is None else {"L": length})


class GateNoise:
    """Arrays with a value for each gate voltage in `gate`. `log_root` is ln √S_Vg, and errors are relative.

    The mean of ln S_Vg over devices is that of ln S_Id less twice that of ln gm, so spectra and transfer
    curves need not be paired.
    """

    def __init__(self, spectra: list[Spectrum], curves: list[Transfer], frequency: float) -> None:
        self.groups = _by_gate(spectra)
        self.gate = np.array([np.mean([one.known["Vgs"] for one in group]) for group in self.groups])
        # Each is (devices, gate voltages).
        self._current, self._gm, gm_errors = np.swapaxes(
            [operating_points(one.sweep, self.gate) for one in curves], 0, 1
        )
        self._vds = np.array([[curve.vds] for curve in curves], dtype=float)
        self.current, self.gm = (np.exp(_mean(np.log(values))) for values in (self._current, self._gm))
        told = np.isfinite(gm_errors).sum(axis=0)
        self.gm_error = np.where(told > len(curves) / 2, np.sqrt(_mean(gm_errors**2) / told), np.nan)
        by_unit = {
            CURRENT: self.gm**-2,
            RELATIVE: (self.current / self.gm) ** 2,
            VOLTAGE: np.ones(len(self.gm)),
        }
        self._to_gate = by_unit[spectra[0].unit]
        self._levels = [np.array([one.level(frequency) for one in group]) for group in self.groups]
        self.log_root = self._root([levels[:, 0] for levels in self._levels])
        self.level_error = np.array(
            [np.nan_to_num(np.linalg.norm(one[:, 1])) / len(one) / 2 for one in self._levels]
        )
        self.gamma = np.array([one[:, 2].mean() for one in self._levels])
        self.gamma_error = np.array(
            [
                np.maximum(np.linalg.norm(one[:, 3]) / len(one), one[:, 2].std() / len(one) ** 0.5)
                for one in self._levels
            ]
        )
        self.remarks = self._remarks(len(curves))

    def _root(self, logs: list[Array]) -> Array:
        return np.asarray((np.array([each.mean() for each in logs]) + np.log(self._to_gate)) / 2)

    def intrinsic_ratio(self, resistances: Array) -> Array:
        """Ids/gm of the channels alone, given one Rsd or one a device; with none it is the measured ratio."""
        share = _mean(1 - self._current * resistances[:, None] / self._vds)
        return np.asarray(self.current / self.gm * share)

    def without_each_device(self) -> list[Array]:
        """`log_root` with each device left out in turn, taking the k-th spectrum of every bias as one device's."""
        count = min(map(len, self._levels))
        left_out = range(count) if count >= 3 else ()
        return [self._root([np.delete(levels[:, 0], k) for levels in self._levels]) for k in left_out]

    def referred_spectra(self) -> list[Spectrum]:
        averages = (log_average(group) for group in self.groups)
        return [
            replace(one, density=one.density * factor, name="S_Vg", unit=VOLTAGE, label=f"Vgs = {gate:.3g} V")
            for one, factor, gate in zip(averages, self._to_gate, self.gate, strict=True)
            if np.isfinite(factor)
        ]

    def table(self, ratio: Array, used: Mask) -> list[dict[str, Any]]:
        density = np.exp(2 * self.log_root)
        columns = {"Vgs": self.gate, "Ids": self.current, "gm": self.gm, "S_Vg": density}
        columns |= {"S_Vg_stderr": 2 * density * self.level_error, "gamma": self.gamma}
        columns |= {"r": self.current / self.gm, "r0": ratio, "used": used.astype(float)}
        return [{name: values[row] for name, values in columns.items()} for row in range(len(self.gate))]

    def _remarks(self, curves: int) -> list[Remark]:
        remarks, most = [], max(map(len, self.groups))
        if max(most, curves) > 1:
            text = f"Averaged in the logarithm: up to {most} spectra a gate voltage, and {curves} transfer curves."
            remarks.append(note("averaged", text))
        spread = np.sqrt(_mean(np.log(self._current / self.current) ** 2))
        if np.nanmin(spread, initial=np.inf) > _ONE_KIND:
            text = (
                "The transfer curves differ widely, yet were averaged as devices of one kind. If they are a"
                " length series, give each its L."
            )
            remarks.append(doubt("unlike-devices", text))
        stated = np.array([np.mean([one.current or np.nan for one in group]) for group in self.groups])
        apart = np.abs(np.log(stated / self.current))
        if np.isfinite(apart).any() and np.nanmedian(apart) > _SAME_CURRENT:
            text = (
                "The currents that came with the spectra differ from the transfer curve's by more than 20 %."
                " Check that both are of one device and drain voltage."
            )
            remarks.append(doubt("unlike-currents", text))
        return remarks


def _mean(values: Array) -> Array:
    """Over the devices that have a value."""
    return np.asarray(np.nansum(values, axis=0) / np.isfinite(values).sum(axis=0))


def _by_gate(spectra: list[Spectrum]) -> list[list[Spectrum]]:
    """Spectra within a millivolt of each other, each group in the order of the data."""
    groups: dict[float, list[Spectrum]] = {}
    for one in spectra:
        gate = one.known["Vgs"]
        groups.setdefault(next((near for near in groups if abs(near - gate) < 1e-3), gate), []).append(one)
    return [groups[gate] for gate in sorted(groups)]

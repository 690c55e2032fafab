"""An FFT analyser that takes averaged voltage-noise spectra."""

import math

import numpy as np
from numpy.typing import NDArray

from studio.acquisition.clock import Clock
from studio.acquisition.declaration import Noise
from studio.acquisition.link import InstrumentError, Link
from studio.acquisition.profiles.amplified import AnalyserProfile
from studio.acquisition.resources import is_serial

_MOST_BINS = 100_000
# Averaging may take this many times as long as its records, and some seconds more.
_PATIENCE_FACTOR, _PATIENCE_SECONDS = 3, 30.0
_POLLS = 20  # during the time expected
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 1.0  # s between those


def address(link: Link, profile: AnalyserProfile) -> None:
    """Tell the analyser where to reply, before anything is asked."""
    link.send(profile.commands.address, serial=str(int(is_serial(link.resource))))


class Analyser:
    def __init__(self, link: Link, profile: AnalyserProfile, noise: Noise, clock: Clock) -> None:
        self._link, self._profile, self._noise, self._clock = link, profile, noise, clock
        self._queries = profile.queries
        self._axis: NDArray[np.float64] = np.empty(0)

    def configure(self) -> None:
        link, noise, profile = self._link, self._noise, self._profile
        link.send(profile.commands.reset)
        self._clock.wait(profile.reset_time)
        address(link, profile)
        code = str(profile.lines.index(noise.lines))
        link.has_bits(self._queries.refused, ())  # Reading the word clears it.
        link.send(profile.commands.setup, span=f"{noise.span:g}", code=code, averages=str(noise.averages))
        self._check_refusals()
        self._axis = self._frequencies()

    def _check_refusals(self) -> None:
        """A refused setting leaves the old one, and a spectrum in other units that looks right."""
        if self._link.has_bits(self._queries.refused, self._profile.refusal_bits):
            raise InstrumentError(f"{self._link.label} refused one of its commands.")

    def _frequencies(self) -> NDArray[np.float64]:
        """The analyser's own frequencies: it snaps the span to one that it has."""
        bins = int(self._link.value(self._queries.length))
        if not self._profile.skipped_bins < bins <= _MOST_BINS:
            raise self._link.fault(f"has a spectrum of {bins} lines.")
        first, last = (self._link.value(self._queries.frequency, bin=str(j)) for j in (0, bins - 1))
        if not 0 <= first < last:
            raise self._link.fault(f"has a spectrum from {first:g} to {last:g} Hz.")
        return np.linspace(first, last, bins)

    def spectrum(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Frequencies in Hz and the density in V^2/Hz, NaN for a sentinel or an overload."""
        link, averages = self._link, self._noise.averages
        expected = averages / float(self._axis[1] - self._axis[0])  # One record lasts 1 / resolution.
        self._clock.wait(self._profile.coupling_time)
        link.has_bits(self._queries.overloaded, ())  # The change of bias may have overloaded it for a moment.
        link.send(self._profile.commands.start)
        self._check_refusals()
        deadline = self._clock.now() + _PATIENCE_FACTOR * expected + _PATIENCE_SECONDS
        while not link.says_yes(self._queries.done):
            if self._clock.now() > deadline:
                raise InstrumentError(f"{link.label} never finished averaging.")
            self._clock.wait(min(max(expected / _POLLS, _SHORTEST_PAUSE), _LONGEST_PAUSE))
        if (done := link.value(self._queries.averages)) < averages:
            raise InstrumentError(f"{link.label} stopped after {done:g} of {averages} averages.")
        amplitudes = self._amplitudes()
        amplitudes[~(np.abs(amplitudes) < self._profile.overflow)] = math.nan
        if link.has_bits(self._queries.overloaded, self._profile.overload_bits):
            amplitudes[:] = math.nan
        kept = slice(self._profile.skipped_bins, None)
        return self._axis[kept], amplitudes[kept] ** 2

    def _amplitudes(self) -> NDArray[np.float64]:
        link, whole = self._link, self._queries.spectrum
        if whole is None:
            bins = range(len(self._axis))
            return np.array([link.reading(self._queries.one_bin, bin=str(j))[0] for j in bins])
        try:
            amplitudes = np.array([float(field) for field in link.ask(whole.send).rstrip(",").split(",")])
        except ValueError:
            raise link.fault("sent a spectrum that is not a list of numbers.") from None
        if len(amplitudes) != len(self._axis):
            raise link.fault(f"sent {len(amplitudes)} of its {len(self._axis)} lines.")
        return amplitudes

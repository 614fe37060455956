"""Absolute tolerances that follow each variable's own scale.

The error allowed in y is rtol * |y| + peak_share * (the largest |y| so far) + floor.
"""

from typing import Any

import numpy as np

from sbmlstoch.arguments import Floats

_PEAK_SHARE = 1e-8  # of rtol: a variable is followed over 8 decades of decay at full accuracy
_FLOOR_SHARE = 1e-14  # of rtol times the smallest value in sight, for one that starts from 0
_LOOSEST_SHARE = 1e-4  # of rtol times the largest peak
_ROUND_OFF = 1e-13
_STRAY = 1.0
_LEAST = 1e-140  # weights are squared


class Tolerances:
    """`peaks` and `floors` are shared with the callbacks. An `atol` replaces all adaptation."""

    def __init__(self, rtol: float, atol: float | None, peaks: Floats, floors: Floats) -> None:
        self.rtol, self.peaks, self.floors = rtol, peaks, floors
        self._adaptive = atol is None
        self.peak_share = rtol * _PEAK_SHARE if self._adaptive else 0.0
        self._smallest = 1.0
        floors[:] = rtol * _FLOOR_SHARE if atol is None else atol

    def allowed(self, state: Floats) -> Floats:
        return self.rtol * np.abs(state) + self.peak_share * self.peaks + self.floors

    def is_stray(self, state: Floats, index: int | slice = slice(None)) -> Any:
        """Which values are below 0 by no more than the error."""
        slack = _STRAY * (self.rtol * self.peaks[index] + self.floors[index])
        return (state < 0) & (state > -slack)

    def rescale(self, state: Floats, rates: Floats) -> None:
        """At a restart: give a floor to the variables that have had no size so far."""
        fresh = self.peaks == 0
        np.fmax(self.peaks, np.abs(state), out=self.peaks)
        if self._adaptive and fresh.any():
            sizes = np.concatenate([self.peaks, np.abs(rates[self.peaks == 0])])
            self._smallest = sizes[sizes > 0].min(initial=np.inf if sizes.any() else 1.0)
            scales = np.where(self.peaks > 0, self.peaks, self._smallest)
            self.floors[fresh] = np.maximum(self.rtol * _FLOOR_SHARE * scales[fresh], _LEAST)

    def admit_noise(self, state: Floats, errors: Floats, noise: Floats) -> None:
        """Where round-off in its rate is what limits the step, ask no more of a variable."""
        if self._adaptive:
            allowed = self.allowed(state)
            misses = np.abs(errors) / allowed
            noisy = (misses >= 0.1 * misses.max()) & (noise > 0.01 * allowed)
            self._raise(np.where(noisy, np.minimum(100 * noise, 1e4 * allowed), 0.0))

    def loosen(self) -> bool:
        """After a failure, raise the floors a little. False if they are as high as they may be."""
        scales = np.where(self.peaks > 0, np.maximum(self.peaks, self._smallest), self._smallest)
        wanted = np.minimum(1e3 * self.floors, max(1e-2 * self.rtol, _ROUND_OFF) * scales)
        return self._adaptive and self._raise(wanted)

    def _raise(self, wanted: Floats) -> bool:
        largest = max(self.peaks.max(), self._smallest)
        wanted = np.minimum(wanted, max(_LOOSEST_SHARE * self.rtol, _ROUND_OFF) * largest)
        raised = bool((wanted > self.floors).any())
        np.fmax(self.floors, wanted, out=self.floors)
        return raised

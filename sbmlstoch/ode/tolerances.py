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
_WIDEST_RANGE = 1e-40  # what is this much smaller than the largest value sets no scale
_LEAST = 1e-110  # weights are squared


class Tolerances:
    """`peaks` and `floors` are shared with the callbacks. An `atol` replaces all adaptation."""

    def __init__(self, rtol: float, atol: float | None, peaks: Floats, floors: Floats) -> None:
        self.rtol, self.peaks, self.floors = rtol, peaks, floors
        self._adaptive = atol is None
        self.peak_share = rtol * _PEAK_SHARE if self._adaptive else 0.0
        self._smallest: float | None = None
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
        if not (self._adaptive and fresh.any()):
            return
        sizes = np.where(self.peaks > 0, self.peaks, np.abs(rates))
        if self._smallest is None and sizes.any():
            self._smallest = max(sizes[sizes > 0].min(), _WIDEST_RANGE * sizes.max())
        smallest = self._smallest or 1.0
        scales = np.where(
            self.peaks > 0, sizes, np.where(sizes > 0, sizes, np.inf).clip(0, smallest)
        )
        scales = np.maximum(scales, max(_WIDEST_RANGE * sizes.max(), _LEAST))
        self.floors[fresh] = self.rtol * _FLOOR_SHARE * scales[fresh]

    def admit_noise(self, state: Floats, misses: Floats, noise: Floats) -> None:
        """Where round-off in its rate is what limits the step, ask no more of a variable."""
        allowed = self.allowed(state)
        noisy = (misses >= 0.1 * misses.max()) & (noise > 0.01 * allowed)
        self._raise(np.where(noisy, np.minimum(100 * noise, 1e4 * allowed), 0.0))

    def loosen(self, misses: Floats) -> bool:
        """After a failure, raise the culprits' floors, or else all. False if none can rise."""
        higher = 1e4 * self.floors
        harmless = max(1e-2 * self.rtol, _ROUND_OFF) * np.maximum(self.peaks, self._smallest or 1.0)
        culprits = misses > 0.1 * misses.max()
        return self._raise(np.where(culprits, higher, 0)) or self._raise(np.fmin(higher, harmless))

    def _raise(self, wanted: Floats) -> bool:
        largest = self.peaks.max() or 1.0
        wanted = np.minimum(wanted, max(_LOOSEST_SHARE * self.rtol, _ROUND_OFF) * largest)
        if not (self._adaptive and (wanted > 2 * self.floors).any()):
            return False
        np.fmax(self.floors, wanted, out=self.floors)
        return True

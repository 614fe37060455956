"""What the integrators share that need their states before they start a window."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sbmlstoch.arguments import Floats
from sbmlstoch.master.integrators.budget import Budget, Window, window_end
from sbmlstoch.master.states.space import StateSpace
from sbmlstoch.master.timeline.moving_rates import MovingRates
from sbmlstoch.master.timeline.schedule import Epoch

SHARE_OF_INTEGRATOR = 0.15
"""Of a window's error. It counts twice in the bound."""
_MOST_GROWTH = 2.5
_FEW_STATES = 1000


class Attempt(NamedTuple):
    probabilities: Floats
    estimate: float
    leaks: Floats
    """Roughly the probability that left the set from each state."""


class FixedSets(ABC):
    """Guesses a window's states, integrates, and tries again with more where too much leaked."""

    method: str

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._layers = 4
        self.length = math.inf
        """Of the next window."""
        self.longest = math.inf
        """A cap on that length, which an attempt may set."""

    @abstractmethod
    def _prepare(self, space: StateSpace, start: float, end: float) -> None:
        """Make the space ready for this window."""

    @abstractmethod
    def _attempt(
        self, space: StateSpace, probabilities: Floats, start: float, times: Floats, allowed: float
    ) -> Attempt | None:
        """The solution at `times`, or None if the window is too long for this accuracy."""

    def step(
        self, space: StateSpace, probabilities: Floats, start: float, limit: float, times: Floats
    ) -> Window:
        size, failures = len(probabilities), 0
        leaks = probabilities
        while True:
            end = window_end(start, self.length, limit)
            aim = self._budget.aim(start, end)
            self._prepare(space, start, end)
            self._widen(space, leaks, aim if failures else 0.0)
            outputs = np.append(times[: np.searchsorted(times, end)], end)
            initial = np.pad(probabilities, (0, len(space) - len(probabilities)))
            attempt = self._attempt(space, initial, start, outputs, SHARE_OF_INTEGRATOR * aim)
            crowded = len(space) > _MOST_GROWTH * size + _FEW_STATES
            if attempt is None:
                shorter = 0.7 if math.isfinite(self.longest) else 0.33
                self.length, leaks = min(self.longest, shorter * (end - start)), np.zeros(1)
                continue
            solution = np.maximum(attempt.probabilities, 0.0, out=attempt.probabilities)
            loss = probabilities.sum() - solution[-1].sum() - 1e-15
            if self._budget.allows(loss + 2 * attempt.estimate, start, end):
                self._steer(end - start, failures, crowded, loss / aim)
                return Window(self.method, end, solution, attempt.estimate)
            failures, leaks = failures + 1, attempt.leaks
            if crowded or not leaks.sum() > 0.1 * loss:
                self.length = (end - start) / 2
            else:
                self._layers = min(math.ceil(1.7 * self._layers), 2 * len(space))

    def _widen(self, space: StateSpace, leaks: Floats, aim: float) -> None:
        sources = np.flatnonzero(leaks > 0.02 * aim / (int(np.count_nonzero(leaks)) or 1))
        space.expand(sources, self._layers, _MOST_GROWTH * len(space) + _FEW_STATES)

    def _steer(self, length: float, failures: int, crowded: bool, overshoot: float) -> None:
        if failures:
            self.length = length if crowded else 1.4 * length
        elif length > self.length / 3:
            self.length *= 2 if overshoot > 1e-3 or crowded else 3
        if overshoot < 1e-3 and (crowded or not failures):
            self._layers = max(math.floor(0.7 * self._layers), 2)
        self.length = min(self.length, self.longest)


class MovingSets(FixedSets):
    """The set may hold states that cannot be reached, so their propensities need not be valid."""

    def __init__(self, moving: MovingRates, budget: Budget) -> None:
        super().__init__(budget)
        self._moving = moving

    def step_in(
        self,
        epoch: Epoch,
        space: StateSpace,
        states: Floats,
        probabilities: Floats,
        start: float,
        times: Floats,
    ) -> Window:
        self._epoch, self._states, self._covered = epoch, states, -math.inf
        return self.step(space, probabilities, start, epoch.end, times)

    def _prepare(self, space: StateSpace, start: float, end: float) -> None:
        if end > self._covered:
            self._covered = end
            space.reset(self._states, self._moving.envelope(self._epoch, start, end))
